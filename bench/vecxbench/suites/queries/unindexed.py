"""A statement's time against that of its own plan without the index."""

from collections.abc import Sequence

from ...lab import Lab
from ...report import Row
from ...table import Table
from ...workload import Workload
from .query import FEWEST_RUNS, WITHOUT_INDEX, Argument, Query, in_turns

_PLANS: dict[str, dict[str, object]] = {
    "default": {},
    "no index": {**WITHOUT_INDEX},
    "no index, one process": {**WITHOUT_INDEX, "max_parallel_workers_per_gather": 0},
}


def compare(
    lab: Lab,
    table: Table,
    workload: Workload,
    name: str,
    sql: str = "",
    arguments: Sequence[Argument] = (),
    at_most: float | None = None,
) -> list[Row]:
    """Report the ratio to the plan without the index, which may be parallel, and return rows."""
    queries = [
        Query(table, workload, plan, sql, arguments, settings) for plan, settings in _PLANS.items()
    ]
    runs = []
    for query in queries:
        query.score(lab.budget.seconds, FEWEST_RUNS)
        runs.append(query.explained(lab.budget.seconds))
    if any(some.index_share for some in runs[1:]):
        raise SystemExit(f"{name}: {table.index} serves the query despite {WITHOUT_INDEX}")
    times = in_turns(queries, lab.budget)
    figure = f"{name}: time over that without the index{runs[0].caveat}"
    lab.goal(figure, times[0] / times[1], at_most=at_most)
    return [
        {"case": name, "plan": query.label, **query.outcome(), "mean ms": ms, **some.figures()}
        for query, ms, some in zip(queries, times, runs, strict=True)
    ]
