"""A filter that few rows pass, which neither the index can test nor the planner estimate."""

import numpy as np

from ...lab import Lab
from ...report import Row
from ...workload import Filter, Workload
from . import unindexed
from .answers import first_queries
from .chunks import SHELF_SIZES, Chunks, shelves_of

_QUERIES = 60
_MOST_SLOWDOWN = 2


def run(lab: Lab, chunks: Chunks) -> None:
    data = first_queries(lab.data, _QUERIES)
    rows: list[Row] = []
    for size in SHELF_SIZES:
        keys = np.resize(shelves_of(size), len(data.queries))
        where = Filter(
            "attrs->>'shelf' = $2::int::text", (keys,), "attrs", chunks.shelf, keys, keys
        )
        name = f"{size} rows match a jsonb filter"
        workload = Workload(data, where)
        rows += unindexed.compare(lab, chunks.table, workload, name, at_most=_MOST_SLOWDOWN)
    lab.table("queries: few matches", rows)
