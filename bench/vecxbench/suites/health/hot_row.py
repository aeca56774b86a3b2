"""A search whose nearest row has thousands of dead versions."""

import numpy as np

from ... import plans
from ...lab import Lab
from ...measure import THROUGH_INDEX
from ...table import Table
from ...workload import K, sql_distances
from . import state, updates

UPDATES = 5_000


def _search(table: Table) -> dict[str, int]:
    """Each search may mark dead entries, so the one that is counted also shows the plan."""
    database, data = table.database, table.data
    with database.configured(THROUGH_INDEX):
        plan = database.value(
            f"EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) SELECT id FROM {table.name}"
            f" ORDER BY emb {data.metric.operator} '{data.queries[0].tolist()}' LIMIT {K}"
        )[0]["Plan"]
        scan = database.record("SELECT * FROM ivf_last_scan()")
    state.check_plan(table, plan)
    return {
        "pages": scan["pages_read"],
        "with the table's": plans.pages(plan),
        "codes": scan["codes_scanned"],
        "re-ranked": scan["rows_reranked"],
    }


def run(lab: Lab) -> None:
    table = lab.vecx_table("hot")
    updates.prepare(table)
    hot = int(np.nanargmin(sql_distances(lab.data.metric, lab.data.rows, lab.data.queries[0])))
    # A connection's first search also reads what it will then keep in memory.
    _search(table)
    found = {"before": _search(table)}

    updates.one_by_one(table, [hot] * UPDATES)
    # Commits are asynchronous here, and no version is known to be dead until they are flushed.
    table.database.run("CHECKPOINT")
    found["first search"] = _search(table)
    found["second search"] = _search(table)
    table.database.run(f"VACUUM (INDEX_CLEANUP off) {table.name}")
    found["after VACUUM (INDEX_CLEANUP off)"] = _search(table)

    lab.table(
        f"a search near a row that was updated {UPDATES:,} times",
        [{"search": name, **figures} for name, figures in found.items()],
    )
    before = found.pop("before")["pages"]
    for name, figures in found.items():
        bound = None if name == "first search" else 2
        lab.goal(f"hot row, {name}: pages over before", figures["pages"] / before, at_most=bound)
    lab.release(table)
