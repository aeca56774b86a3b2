"""All the rows within a radius: approximate under a large LIMIT, and exact without one."""

from collections.abc import Iterator

from ...datasets import Dataset
from ...lab import Lab
from . import answers, pages, unindexed
from .chunks import Chunks
from .query import Query
from .shapes import Shape, distance

_ROWS_WITHIN = 100
_LARGE_LIMIT = 10_000


def _within(chunks: Chunks, data: Dataset) -> str:
    return f"SELECT id FROM {chunks.table.name} WHERE {distance(data)} < $2"


def _limited(chunks: Chunks, data: Dataset) -> Iterator[Shape]:
    workload, radii = answers.within_radius(data, _ROWS_WITHIN)
    sql = f"{_within(chunks, data)} ORDER BY {distance(data)} LIMIT {_LARGE_LIMIT}"
    name = f"radius with LIMIT {_LARGE_LIMIT:,}"
    yield Shape(Query(chunks.table, workload, name, sql, (data.queries, radii)), _ROWS_WITHIN)


def run(lab: Lab, chunks: Chunks) -> None:
    pages.compare("radius", _limited, lab, chunks)

    data = answers.first_queries(lab.data, pages.QUERIES)
    workload, radii = answers.within_radius(data, _ROWS_WITHIN)
    rows = []
    for how, order in ("ordered", f" ORDER BY {distance(data)}"), ("unordered", ""):
        name, sql = f"radius without LIMIT, {how}", _within(chunks, data) + order
        rows += unindexed.compare(lab, chunks.table, workload, name, sql, (data.queries, radii))
    lab.table("queries: exact radius", rows)
