"""What is measured on one family."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ... import plans
from ...curve import DECISIVE_PASSES
from ...engines import HNSW, VECX
from ...lab import Lab
from ...measure import Point, Trial, time_together
from ...table import Table
from ...workload import Workload
from . import scores
from .scores import Score
from .subject import Subject

TARGETS, DEFAULT_TARGET = (0.9, 0.95, 0.99), 0.95
LARGE_LIMIT = 100

# Slow searches are cut short by time, but never below this.
_FEWEST_QUERIES = 50
_EXPLAINED_QUERIES, _SCANNED_QUERIES = 16, 20
_SEQUENTIAL = {"enable_indexscan": "off", "max_parallel_workers_per_gather": 0}
# pgvector filters after the search, and by default would return few of a small tenant's rows.
_ITERATIVE = {"hnsw.iterative_scan": "strict_order"}


@dataclass(frozen=True)
class Search:
    point: Point
    tenants: dict[int, Score]

    @property
    def worst(self) -> Score:
        return scores.worst(self.tenants)


@dataclass(frozen=True)
class Targets:
    """One state of an index: its searches at TARGETS, and ivf_last_scan() at the default."""

    searches: dict[float, Search]
    counters: dict[str, float]

    @property
    def default(self) -> Search:
        return self.searches[DEFAULT_TARGET]


@dataclass(frozen=True)
class Findings:
    subject: Subject
    fresh: Targets
    filtered: Search
    large_limit: Search
    # What ivf_recall() says of the fresh index, given no queries.
    estimate: float
    calibrated: Targets | None
    scan: Trial | None
    hnsw: Search | None


def answered_by_index(plan: plans.Node, index: str) -> bool:
    """Say if vecx's approximate search did it all. Anything else is exact, and would flatter it."""
    return (
        plans.scans_of(plan, [index]) > 0
        and plans.top_k_counter(plan, "Fallbacks") == 0
        and not any("Filter" in node for node in plans.executed_nodes(plan))
    )


def _check_execution(point: Point) -> None:
    for analysis in point.analyses(_EXPLAINED_QUERIES):
        if not answered_by_index(analysis["Plan"], point.table.index):
            raise SystemExit(f"{point.label}: the index alone did not answer: {point.plan}")


class _Family:
    def __init__(self, lab: Lab, subject: Subject) -> None:
        self._lab, self._subject = lab, subject
        self._nearest = subject.nearest()

    def _search(
        self, table: Table, workload: Workload, name: str, settings: Mapping[str, object]
    ) -> Search:
        point = Point(table, workload, f"{self._subject.family.name}, {name}", settings)
        point.score(DECISIVE_PASSES * self._lab.budget.seconds, _FEWEST_QUERIES)
        # pgvector cannot change plans as it runs, so Point's own check is enough for it.
        if table.database.name == VECX.extension:
            _check_execution(point)
        recalls = workload.recalls(point.results)
        return Search(point, scores.by_tenant(recalls, self._subject.asked_tenants))

    def _targets(self, table: Table) -> Targets:
        searches = {
            target: self._search(table, self._nearest, f"target {target}", {VECX.knob: target})
            for target in TARGETS
        }
        return Targets(searches, searches[DEFAULT_TARGET].point.scan_counters())

    def _hnsw(self) -> Search | None:
        if HNSW not in self._lab.engines:
            return None
        table = self._lab.indexed_table(HNSW)
        table.warm()
        settings = {} if self._subject.tenants is None else _ITERATIVE
        return self._search(table, self._nearest, HNSW.name, settings)

    def _scan(self, table: Table) -> Trial | None:
        if not self._subject.family.huge_directions:
            return None
        few = Workload(replace(table.data, queries=table.data.queries[:_SCANNED_QUERIES]))
        point = Point(table, few, "scan", _SEQUENTIAL, planner_is_free=True).score(math.inf)
        if "Seq Scan" not in point.plan or plans.TOP_K in point.plan:
            raise SystemExit(f"this is no sequential scan: {point.plan}")
        return point

    def _time(self, *trials: Trial | None) -> None:
        time_together([trial for trial in trials if trial], self._lab.budget)

    def _calibrated(self, table: Table) -> Targets | None:
        if not table.database.value("SELECT to_regproc('ivf_calibrate')"):
            return None
        queries = [str(query.tolist()) for query in self._subject.calibrating]
        table.database.run("SELECT ivf_calibrate(%s, %s::text[]::vector[])", table.index, queries)
        return self._targets(table)

    def _filtered(self, table: Table) -> Search:
        """The filter's column makes another index, so that the other figures are without it."""
        table.database.run(f"DROP INDEX {table.index}")
        self._lab.build(VECX, table, self._subject.key_columns("bucket"))
        return self._search(table, self._subject.filtered(table.columns.bucket), "filter", {})

    def measure(self) -> Findings:
        lab, subject = self._lab, self._subject
        if subject.tenants is not None:
            lab.columns = replace(lab.columns, tenant=subject.tenants)
        hnsw = self._hnsw()
        table = lab.vecx_table("family", subject.key_columns())
        table.warm()

        fresh, scan = self._targets(table), self._scan(table)
        self._time(fresh.default.point, scan, hnsw.point if hnsw else None)
        large_limit = self._search(table, subject.nearest(LARGE_LIMIT), "large LIMIT", {})
        estimate = table.database.value("SELECT ivf_recall(%s)", table.index)
        if calibrated := self._calibrated(table):
            self._time(calibrated.default.point, scan)
        filtered = self._filtered(table)

        lab.release(table)
        lab.close()
        return Findings(subject, fresh, filtered, large_limit, estimate, calibrated, scan, hnsw)


def measure(lab: Lab, subject: Subject) -> Findings:
    """Measure a family in a lab that has its data."""
    return _Family(lab, subject).measure()
