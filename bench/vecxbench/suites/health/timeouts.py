"""Single-row inserts under a statement_timeout that is shorter than some maintenance is.

An index could pass by doing no maintenance, so the same inserts also run without the timeout.
"""

from dataclasses import dataclass

import numpy as np
from psycopg.errors import QueryCanceled

from ... import engines, wire
from ...datasets import Dataset, Ints
from ...engines import VECX
from ...lab import Lab
from ...report import Row
from ...table import Table
from ...workload import sql_distances
from . import state

TIMEOUT_MS = 20
QUANTIZERS = "binary", "int8", "pq", "none"
MOST_INSERTS, MOST_BUILT = 5_000, 10_000
# Each failure takes the whole timeout, and by then the goal is long missed.
_MOST_FAILURES = 500


@dataclass(frozen=True)
class Load:
    name: str
    built: Ints
    inserted: Ints


def loads(data: Dataset) -> list[Load]:
    """The topic is the rows nearest to a query, which the build lacks, so they crowd few lists."""
    random = np.random.default_rng(8)
    count = min(MOST_INSERTS, len(data.rows) // 2)
    nearest = sql_distances(data.metric, data.rows, data.queries[0]).argsort()
    topic, others = (random.permutation(ids) for ids in np.split(nearest, [count]))
    return [
        Load("from empty", others[:0], random.permutation(len(data.rows))[:count]),
        Load("one topic", others[:MOST_BUILT], topic),
    ]


def _insert(table: Table, ids: Ints, timeout_ms: int) -> tuple[int, int]:
    """Return how many inserts were tried, and how many of them were cancelled."""
    sql = f"INSERT INTO {table.name} VALUES ($1, 0, 0, 0, $2)"
    tried = failed = 0
    with table.database.another({"statement_timeout": timeout_ms}) as writer:
        while tried < len(ids) and failed < _MOST_FAILURES:
            row = int(ids[tried])
            tried += 1
            try:
                writer.timed([wire.integer(row), wire.vector(table.data.rows[row])], sql)
            except QueryCanceled:
                failed += 1
    return tried, failed


def _coded_share(table: Table, quantizer: str) -> float:
    """Lists have other codes until pq's codebook is trained, which is work to be done too."""
    sql = "SELECT rows_by_quantizer FROM ivf_info(%s::regclass)"
    counts: dict[str, int] = table.database.value(sql, table.index)
    return counts.get(quantizer, 0) / max(1, sum(counts.values()))


def _measure(lab: Lab, load: Load, quantizer: str) -> list[Row]:
    name = f"{TIMEOUT_MS} ms timeout, {load.name}, {quantizer}"
    lab.report.progress(name)
    rows: list[Row] = []
    largest = {}
    for timeout_ms in TIMEOUT_MS, 0:
        table = lab.empty_table(VECX, "hurried")
        table.copy(load.built)
        table.build(engines.definition(VECX, lab.data, f"quantizer = '{quantizer}'"))
        table.warm()
        lists_before = state.info(table)["lists"]
        tried, failed = _insert(table, load.inserted, timeout_ms)
        info = state.info(table)
        largest[timeout_ms] = int(info["largest list"] or 0)
        rows.append(
            {
                "quantizer": quantizer,
                "after": "timeout" if timeout_ms else "no timeout",
                "inserts": tried,
                "failed": failed,
                "lists before": lists_before,
                **info,
                "coded": _coded_share(table, quantizer),
            }
        )
        if timeout_ms:
            table.database.run(f"VACUUM {table.name}")
            coded = _coded_share(table, quantizer)
            rows.append({"after": "then VACUUM", **state.info(table), "coded": coded})
            lab.goal(f"{name}: % that fail", 100 * failed / tried, at_most=0.1)
        lab.release(table)
    lab.goal(f"{name}: largest list over that with none", largest[TIMEOUT_MS] / largest[0])
    return rows


def run(lab: Lab) -> None:
    for load in loads(lab.data):
        rows = [row for quantizer in QUANTIZERS for row in _measure(lab, load, quantizer)]
        lab.table(f"inserts under a timeout, {load.name}", rows)

    # A busy machine alone can make a statement miss so short a timeout.
    bare = lab.empty_table(VECX, "bare")
    tried, failed = _insert(bare, np.arange(len(lab.data.rows))[:MOST_BUILT], TIMEOUT_MS)
    lab.goal(f"{TIMEOUT_MS} ms timeout, no index: % that fail", 100 * failed / tried)
    lab.release(bare)
