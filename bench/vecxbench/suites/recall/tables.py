"""The suite's tables, with a row for each family or tenant."""

from collections.abc import Sequence

from ...measure import Trial
from ...report import Report, Row
from .searches import LARGE_LIMIT, Findings, Search, Targets
from .subject import FILTER_SHARE

_COUNTERS = {"lists_probed": "lists", "pages_read": "pages", "rows_reranked": "re-ranked"}


def _milliseconds(trial: Trial) -> float:
    return 1000 / trial.qps


def _by_heading(targets: Targets) -> dict[str, Search]:
    return {str(target): search for target, search in targets.searches.items()}


def _uncalibrated(found: Findings) -> dict[str, Search]:
    return {
        **_by_heading(found.fresh),
        f"{FILTER_SHARE:.0%} filter": found.filtered,
        f"LIMIT {LARGE_LIMIT}": found.large_limit,
        **({"hnsw": found.hnsw} if found.hnsw else {}),
    }


def _worst(searches: dict[str, Search]) -> Row:
    row: Row = {}
    for heading, search in searches.items():
        row |= search.worst.cells(heading)
    return row


def _work(targets: Targets) -> Row:
    counts: Row = {heading: targets.counters[name] for name, heading in _COUNTERS.items()}
    return {**counts, "ms": _milliseconds(targets.default.point)}


def _recall_row(found: Findings) -> Row:
    data, searches = found.subject.data, _uncalibrated(found)
    return {
        "family": data.name,
        **_worst(searches),
        "ivf_recall()": found.estimate,
        "like the rows": "yes" if found.subject.family.like_rows else "",
        "scored": min(search.worst.queries for search in searches.values()),
    }


def _work_row(found: Findings) -> Row:
    data = found.subject.data
    row: Row = {
        "family": data.name,
        "rows": f"{len(data.rows):,} x {data.dimensions}",
        "metric": data.metric.label,
        **_work(found.fresh),
    }
    if found.hnsw:
        row["hnsw ms"] = _milliseconds(found.hnsw.point)
    if found.scan:
        row["scan ms"] = _milliseconds(found.scan)
    return row


def _calibrated_rows(found: Findings) -> list[Row]:
    if not found.calibrated:
        return []
    recall = _worst(_by_heading(found.calibrated))
    return [{"family": found.subject.data.name, **recall, **_work(found.calibrated)}]


def _tenant_rows(found: Findings) -> list[Row]:
    tenants, searches = found.subject.tenants, _uncalibrated(found)
    if tenants is None:
        return []
    if found.calibrated:
        searches["calibrated"] = found.calibrated.default
    return [
        {
            "family": found.subject.data.name,
            "tenant": tenant,
            "rows": int((tenants == tenant).sum()),
            **{heading: search.tenants[tenant].recall for heading, search in searches.items()},
        }
        for tenant in found.fresh.default.tenants
    ]


def write(report: Report, half: str, findings: Sequence[Findings]) -> None:
    tables = {
        "recall": [_recall_row(found) for found in findings],
        "work and time at the default target": [_work_row(found) for found in findings],
        "after ivf_calibrate": [row for found in findings for row in _calibrated_rows(found)],
        "recall of each tenant": [row for found in findings for row in _tenant_rows(found)],
    }
    for heading, rows in tables.items():
        report.table(f"{half} families: {heading}", rows)
