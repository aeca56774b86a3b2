"""What a connection holds between searches and during one, and what its first search costs."""

import statistics
from collections import defaultdict

from .. import floor, memory
from ..engines import HNSW, VECX
from ..lab import Lab
from ..measure import THROUGH_INDEX, Point
from ..plans import TOP_K, kind, nodes
from ..report import Row
from ..workload import Workload

_CONNECTIONS_A_PASS = 15
# The first timing of a query is compared with its second, after these others.
_QUERIES_BETWEEN = 10
_QUERIES_BEFORE_WEIGHING = 200
# The most that the manual of 0.1.0 allows for.
_DRAINED_BYTES = 43
_STARTS = {False: "as the very first statement", True: "after one ordinary query"}
_Subject = Point | floor.Floor


def _ordinary(subject: _Subject) -> str:
    return f"SELECT id FROM {subject.table.name} LIMIT 1"


def _held(lab: Lab, point: Point) -> None:
    contexts = "SELECT sum(total_bytes)::float8 / 2^20 FROM pg_backend_memory_contexts"
    with point.table.database.another(point.settings) as database:
        database.run(_ordinary(point))
        before = database.value(contexts), memory.private(database.pid)
        for query in range(min(len(point.workload), _QUERIES_BEFORE_WEIGHING)):
            database.timed(point.parameters(query), point.sql)
        after = database.value(contexts), memory.private(database.pid)
    lab.goal("MiB that searches leave in memory contexts", after[0] - before[0], at_most=4)
    lab.goal("MiB that searches leave in the process (RssAnon)", after[1] - before[1], at_most=4)


def _drained(lab: Lab, point: Point) -> None:
    """Weigh a scan as it returns the last of all rows. It frees its memory when it ends."""
    rows = len(lab.data.rows)
    held = "SELECT sum(total_bytes)::float8 FROM pg_backend_memory_contexts WHERE name = '{}'"
    weigh = f"set_config('bench.held', ({held.format('ivf search')})::text, true) IS NOT NULL"
    query = (
        point.sql.partition(" LIMIT")[0]
        .replace("$1", f"'{lab.data.queries[0].tolist()}'")
        .replace(
            " ORDER BY",
            f" WHERE CASE nextval('given') WHEN {rows} THEN {weigh} END IS NOT FALSE ORDER BY",
        )
    )
    # Only a LIMIT makes a scan approximate.
    for name, limit in ("no option set", f" LIMIT {rows}"), ("exact", ""):
        declare = f"DECLARE drain NO SCROLL CURSOR FOR {query}{limit}"
        with point.table.database.another(THROUGH_INDEX) as database:
            database.run("CREATE TEMPORARY SEQUENCE given")
            plan = database.value(f"EXPLAIN (FORMAT JSON) {declare}")[0]["Plan"]
            if (TOP_K in map(kind, nodes(plan))) != bool(limit):
                raise SystemExit(f"a drained scan, {name}: the plan is of the other kind")
            database.run(f"BEGIN; {declare}")
            moved = database.run(f"MOVE {rows} drain").rowcount
            size = database.value("SELECT nullif(current_setting('bench.held', true), '')::float8")
            if moved != rows or size is None:
                raise SystemExit(f"{point.table.index} did not give every row to a cursor")
            pooled = database.value(held.format("ivf top-k"))
        lab.goal(f"a drained scan, {name}: bytes a row", size / rows, at_most=_DRAINED_BYTES)
        if limit:
            lab.goal("the top-k node above it: bytes a row", pooled / rows)


def _first_and_later(subject: _Subject, number: int, ordinary_first: bool) -> tuple[float, float]:
    """Time a query twice on a new connection, with its parsing and planning both times."""
    queries = [(number + n) % len(subject.workload) for n in (*range(_QUERIES_BETWEEN + 1), 0)]
    with subject.table.database.another(floor.SETTINGS) as database:
        if ordinary_first:
            database.run(_ordinary(subject))
        times = [database.timed(subject.parameters(query), subject.sql)[1] for query in queries]
    return times[0], times[-1]


def _first_queries(lab: Lab, subjects: dict[str, _Subject]) -> None:
    times = defaultdict(list)
    for number in range(_CONNECTIONS_A_PASS * lab.budget.passes):
        for name, subject in subjects.items():
            for start in _STARTS:
                times[name, start].append(_first_and_later(subject, number, start))

    rows: list[Row] = []
    for (name, start), pairs in times.items():
        first, later = (1000 * statistics.median(some) for some in zip(*pairs, strict=True))
        rows.append(
            {
                "query": name,
                "run": _STARTS[start],
                "first ms": first,
                "later ms": later,
                "ratio": first / later,
                "connections": len(pairs),
            }
        )
        if name == VECX.name:
            lab.goal(f"first search {_STARTS[start]}, over a later one", first / later, at_most=3)
    lab.table("a new connection's first query", rows)


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    workload = Workload(lab.data)
    points = {
        engine.name: Point(lab.indexed_table(engine), workload)
        for engine in (VECX, HNSW)
        if engine in lab.engines
    }
    fetch = floor.Floor(points[VECX.name].table, workload)
    subjects: dict[str, _Subject] = {**points, fetch.label: fetch}
    for subject in subjects.values():
        subject.table.warm()
        # This confirms the plan.
        subject.score(0)
    _held(lab, points[VECX.name])
    _drained(lab, points[VECX.name])
    _first_queries(lab, subjects)
