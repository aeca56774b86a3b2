"""A top-k over hash partitions, none of which can be pruned, against one table."""

import math

from ...engines import VECX
from ...lab import Lab
from ...measure import Budget, time_together
from ...report import Row
from ...table import Table
from ...workload import Workload
from ..partitions import PARTITIONS
from .answers import first_queries
from .query import GENERIC, Query
from .recall import LEAST_RECALL

# A fixed number, so that both tables are timed on the same queries.
_QUERIES = 100
_MOST_SLOWDOWN = 5


def _compare(lab: Lab, tables: dict[int, Table], workload: Workload, prepared: bool) -> list[Row]:
    how = "generic plan" if prepared else "unprepared"
    settings = GENERIC if prepared else {}
    queries = {
        count: Query(table, workload, how, settings=settings, prepared=prepared).score(math.inf)
        for count, table in tables.items()
    }
    time_together(list(queries.values()), Budget(lab.budget.passes, math.inf))
    runs = {count: query.explained(math.inf) for count, query in queries.items()}

    title = f"{PARTITIONS} hash partitions, {how}"
    slowdown = queries[1].qps / queries[PARTITIONS].qps
    execution = runs[PARTITIONS].milliseconds("Execution") / runs[1].milliseconds("Execution")
    lab.goal(f"{title}: time over one table's", slowdown, at_most=_MOST_SLOWDOWN)
    lab.goal(f"{title}: execution alone, over one table's", execution)
    lab.goal(f"{title}: recall", queries[PARTITIONS].recall, at_least=LEAST_RECALL)
    return [
        {
            "statement": how,
            "partitions": count,
            **query.outcome(),
            "planning ms": runs[count].milliseconds("Planning"),
            "execution ms": runs[count].milliseconds("Execution"),
            **runs[count].figures(),
        }
        for count, query in queries.items()
    ]


def run(lab: Lab) -> None:
    whole = lab.indexed_table(VECX)
    parted = Table(whole.database, "hashed", lab.data, lab.columns, PARTITIONS, hashed=True)
    parted.fill()
    lab.build(VECX, parted)
    parted.warm()
    whole.warm()

    tables = {1: whole, PARTITIONS: parted}
    workload = Workload(first_queries(lab.data, _QUERIES))
    rows = [row for prepared in (False, True) for row in _compare(lab, tables, workload, prepared)]
    lab.table("queries: hash partitions", rows)
    lab.release(parted)
