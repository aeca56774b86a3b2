"""The flat router against the graph, on the very same lists."""

from ..curve import DECISIVE_PASSES
from ..engines import VECX, definition
from ..lab import Lab
from ..measure import Point
from ..report import Row
from ..table import Table
from ..workload import Workload

_LISTS = 1_024, 4_096, 16_384, 65_536
_ROUTERS = "flat", "hnsw"


def _use(table: Table, router: str) -> None:
    """Switch routers. The graph stays, as nothing writes to the table."""
    table.database.run(f"ALTER INDEX {table.index} SET (router = {router})")
    if table.database.value("SELECT router FROM ivf_info(%s)", table.index) != router:
        raise SystemExit(f"{table.index} does not use the {router} router")


def _compare(lab: Lab, table: Table, lists: int) -> list[Row]:
    workload = Workload(lab.data)
    whole = {router: Point(table, workload) for router in _ROUTERS}
    # A query that opens as few lists as it can does little but route.
    routing = {router: Point(table, workload, settings={"ivf.nprobe": 1}) for router in _ROUTERS}
    for router in _ROUTERS:
        _use(table, router)
        # Both routers must be scored on all the queries, however long that takes.
        whole[router].score(float("inf"))
        routing[router].score(DECISIVE_PASSES * lab.budget.seconds)
    for _ in range(lab.budget.passes):
        for router in _ROUTERS:
            _use(table, router)
            whole[router].time_pass(lab.budget.seconds)
            routing[router].time_pass(lab.budget.seconds)

    if lists == _LISTS[-1]:
        gain = routing["hnsw"].qps / routing["flat"].qps
        loss = whole["flat"].recall - whole["hnsw"].recall
        lab.goal(f"{lists:,} lists: speed of routing, hnsw over flat", gain, at_least=5)
        lab.goal(f"{lists:,} lists: recall lost to hnsw", loss, at_most=0.005)
    return [
        {
            "lists": lists,
            "router": router,
            "routing ms": 1000 / routing[router].qps,
            "query ms": 1000 / whole[router].qps,
            "recall": whole[router].recall,
        }
        for router in _ROUTERS
    ]


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    rows: list[Row] = []
    table = lab.empty_table(VECX, "routed")
    table.fill()
    for lists in _LISTS:
        if 2 * lists > len(lab.data.rows):
            break
        lab.report.progress(f"routers: {lists:,} lists")
        table.build(definition(VECX, lab.data, f"nlist = {lists}, router = hnsw"))
        table.warm()
        rows += _compare(lab, table, lists)
        table.database.run(f"DROP INDEX {table.index}")
    lab.release(table)
    if rows:
        lab.table("the flat router and the graph", rows)
