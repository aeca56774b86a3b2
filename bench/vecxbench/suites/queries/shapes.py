"""The shapes of SQL that should cost about as much as a plain top-k."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...columns import BUCKETS
from ...datasets import Dataset, Metric
from ...workload import K, Workload
from . import answers
from .chunks import COMMON_ATTRIBUTES, Chunks
from .query import GENERIC, Argument, Call, Query

_FUNCTIONS = {
    Metric.L2: "l2_distance",
    Metric.COSINE: "cosine_distance",
    Metric.INNER_PRODUCT: "vector_negative_inner_product",
}
_RANKS = 20
# Fewer than the LIMIT, so that only the threshold can end the scan.
_WITHIN_THRESHOLD = K // 2


@dataclass(frozen=True)
class Shape:
    """A statement, and how many rows it returns."""

    query: Query
    rows: int = K


Shapes = Callable[[Chunks, Dataset], Iterator[Shape]]


def distance(data: Dataset) -> str:
    return f"(emb {data.metric.operator} $1)"


def _monotone(metric: Metric) -> dict[str, bool]:
    """Return functions of the distance {d}, and whether each rises with it."""
    functions = {
        "1 + {d}": True,
        "{d} * -1": False,
        "(2 - {d}) / 2": False,
        "{d}::real": True,
        "round({d}::numeric, 6)": True,
    }
    # An inner product's distance can pass -1, where this one jumps.
    return functions if metric is Metric.INNER_PRODUCT else {**functions, "1 / (1 + {d})": False}


def orderings(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    keys = [f if rises else f"{f} DESC" for f, rises in _monotone(data.metric).items()]
    function = f"{_FUNCTIONS[data.metric]}(emb, $1)"
    keys += [function, f"1 - {function} DESC"]
    if data.metric is Metric.INNER_PRODUCT:
        keys.append("inner_product(emb, $1) DESC")
    workload = Workload(data)
    for key in keys:
        sql = (
            f"SELECT id FROM {chunks.table.name} ORDER BY {key.format(d=distance(data))} LIMIT {K}"
        )
        yield Shape(Query(chunks.table, workload, f"ORDER BY {key.format(d='d')}", sql))


def thresholds(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    """Each bound is the same function of the radius, which the planner folds into a constant."""
    d, radius = distance(data), "($2::float8)"
    tests = {"d <= r": f"{d} <= {radius}"}
    for f, rises in _monotone(data.metric).items():
        sign = "<=" if rises else ">="
        tests[f"{f.format(d='d')} {sign} x"] = f"{f.format(d=d)} {sign} {f.format(d=radius)}"
    function = f"{_FUNCTIONS[data.metric]}(emb, $1)"
    tests[f"{function} <= r"] = f"{function} <= {radius}"

    workload, radii = answers.within_radius(data, _WITHIN_THRESHOLD)
    for name, test in tests.items():
        sql = f"SELECT id FROM {chunks.table.name} WHERE {test} ORDER BY {d} LIMIT {K}"
        query = Query(chunks.table, workload, f"WHERE {name}", sql, (data.queries, radii))
        yield Shape(query, _WITHIN_THRESHOLD)


def ranks(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    """The vector half of rank fusion."""
    workload = Workload(data, k=_RANKS)
    for function in "row_number()", "rank()":
        ranked = (
            f"SELECT id, {function} OVER (ORDER BY {distance(data)}) AS place"
            f" FROM {chunks.table.name}"
        )
        cuts = {
            "LIMIT on the rank": f"{ranked} ORDER BY place LIMIT {_RANKS}",
            "rank <= k": f"SELECT * FROM ({ranked}) ranked WHERE place <= {_RANKS}",
        }
        for cut, sql in cuts.items():
            yield Shape(Query(chunks.table, workload, f"{function}, {cut}", sql), _RANKS)


def groups(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    """The best chunk of each document. Recall is of the documents."""
    table, d = chunks.table, distance(data)
    best = answers.best_documents(data, chunks.document, K)
    sql = f"SELECT doc, min({d}) AS d FROM {table.name} GROUP BY doc ORDER BY d LIMIT {K}"
    yield Shape(Query(table, best, "GROUP BY doc ORDER BY min(d)", sql))

    each = f"SELECT DISTINCT ON (doc) doc, id, {d} AS d FROM {table.name} ORDER BY doc, d"
    sql = f"SELECT * FROM ({each}) best ORDER BY d LIMIT {K}"
    yield Shape(Query(table, best, "DISTINCT ON (doc)", sql))

    nearest = answers.documents_of_nearest(data, chunks.document, K)
    sql = f"SELECT DISTINCT doc, {d} AS d FROM {table.name} ORDER BY d LIMIT {K}"
    yield Shape(Query(table, nearest, "DISTINCT doc, d", sql))

    sql = f"SELECT DISTINCT ON (d, doc) doc, {d} AS d FROM {table.name} ORDER BY d, doc LIMIT {K}"
    yield Shape(Query(table, nearest, "DISTINCT ON (d, doc)", sql))


def joins(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    """The query vector comes from one row of another relation."""
    table, seeds = chunks.table, chunks.seeds.name
    order = f"ORDER BY c.emb {data.metric.operator} seed.emb LIMIT {K}"
    search = f"SELECT c.id FROM {table.name} c, seed {order}"
    numbers = np.arange(len(data.queries))
    statements: dict[str, tuple[str, Argument]] = {
        "a CTE's row by key": (
            f"WITH seed AS (SELECT emb FROM {seeds} WHERE id = $1) {search}",
            numbers,
        ),
        "a materialized CTE": (
            f"WITH seed AS MATERIALIZED (SELECT $1::vector AS emb) {search}",
            data.queries,
        ),
        "a join by key": (
            f"SELECT c.id FROM {table.name} c JOIN {seeds} seed ON seed.id = $1 {order}",
            numbers,
        ),
    }
    workload = Workload(data)
    for name, (sql, argument) in statements.items():
        yield Shape(Query(table, workload, f"vector from {name}", sql, [argument]))


def unions(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    arms = " UNION ALL ".join(
        f"SELECT id, emb FROM {chunks.table.name} WHERE bucket {sign} {BUCKETS // 2}"
        for sign in ("<", ">=")
    )
    sql = f"SELECT id FROM ({arms}) arms ORDER BY {distance(data)} LIMIT {K}"
    yield Shape(Query(chunks.table, Workload(data), "UNION ALL of two halves", sql))


def function(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    """Every row passes the filter, so that a plain top-k has the same rows to find."""
    table = chunks.table
    table.database.run(
        "CREATE FUNCTION match_documents(query vector, k int, filter jsonb)"
        " RETURNS SETOF int LANGUAGE plpgsql AS $$ BEGIN RETURN QUERY"
        f" SELECT id FROM {table.name} WHERE attrs @> filter"
        f" ORDER BY emb {data.metric.operator} query LIMIT k; END $$"
    )
    sql = f"SELECT * FROM match_documents($1, {K}, '{COMMON_ATTRIBUTES}')"
    workload = Workload(data)
    yield Shape(Call(table, workload, "match_documents()", sql))
    yield Shape(Call(table, workload, "match_documents(), generic plan", sql, settings=GENERIC))
    table.database.run("DROP FUNCTION match_documents")


GROUPS: dict[str, Shapes] = {
    "orderings": orderings,
    "thresholds": thresholds,
    "ranks": ranks,
    "groups": groups,
    "joins": joins,
    "unions": unions,
    "function": function,
}
