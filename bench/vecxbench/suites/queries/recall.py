"""Recall where a scan's look-ahead is under strain: discarded rows, dead rows, and other LIMITs."""

from dataclasses import replace

import numpy as np

from ...curve import DECISIVE_PASSES, SCORING_PASSES
from ...engines import VECX
from ...lab import Lab
from ...report import Row
from ...table import Table
from ...workload import Filter, Workload
from .answers import first_queries
from .chunks import TOPICS, Chunks
from .query import Query

LEAST_RECALL = 0.93

_SHARES = 0.5, 0.1, 0.01
_LIMITS = 1, 100, 1_000
# A large LIMIT needs fewer queries for a steady recall, and its exact answers are slow to find.
_MOST_NEIGHBOURS = 100_000
_DEAD_VERSIONS, _UPDATED_ROWS = 16, 5_000
# An update moves each element by about this share of the elements' standard deviation.
_NUDGE = 0.02


def _measure(lab: Lab, table: Table, workload: Workload, name: str, judged: bool = True) -> Row:
    query = Query(table, workload, name).score(DECISIVE_PASSES * lab.budget.seconds)
    runs = query.explained(SCORING_PASSES * lab.budget.seconds)
    if judged:
        lab.goal(f"{name}: recall{runs.caveat}", query.recall, at_least=LEAST_RECALL)
    return {"case": name, **query.outcome(), **runs.figures()}


def discarded(lab: Lab, chunks: Chunks) -> None:
    """Keep some topics, drawn for each query without regard to its own."""
    random = np.random.default_rng(13)
    sizes = np.bincount(chunks.topic, minlength=TOPICS)
    rows: list[Row] = []
    for share in _SHARES:
        width = round(share * TOPICS)
        low = random.integers(TOPICS - width + 1, size=len(lab.data.queries))
        workload = Workload(lab.data, Filter.between("topic", chunks.topic, low, low + width - 1))
        row = _measure(lab, chunks.table, workload, f"{share:.0%} of topics, outside the index")
        kept = np.mean([sizes[first : first + width].sum() for first in low]) / sizes.sum()
        rows.append({**row, "rows kept": float(kept)})
    lab.table("queries: discarded rows", rows)


def limits(lab: Lab, chunks: Chunks) -> None:
    rows = []
    for k in _LIMITS:
        workload = Workload(first_queries(lab.data, _MOST_NEIGHBOURS // k), k=k)
        rows.append(_measure(lab, chunks.table, workload, f"LIMIT {k:,}"))
    lab.table("queries: limits", rows)


def _nudge(lab: Lab, table: Table, random: np.random.Generator) -> None:
    """Move every row a little, in the table and in its `data`."""
    rows = table.data.rows
    step = _NUDGE * float(np.sqrt(rows.var(axis=0).mean()))
    moved = rows + step * random.standard_normal(rows.shape, np.float32)
    table.data = replace(table.data, rows=moved)
    source = lab.empty_table(VECX, "nudges", table.data)
    source.fill()
    table.database.run(
        f"UPDATE {table.name} t SET emb = s.emb FROM {source.name} s WHERE t.id = s.id"
    )
    lab.release(source)


def dead(lab: Lab) -> None:
    table = lab.vecx_table("nudged", data=lab.data.first(_UPDATED_ROWS))
    size = f"{len(table.data.rows):,} rows"
    rows = [_measure(lab, table, Workload(table.data), f"{size}, fresh", judged=False)]
    random = np.random.default_rng(14)
    with table.database.another() as reader:
        # Behind an old snapshot nothing can prune the versions, so every query meets them all.
        reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for _ in range(_DEAD_VERSIONS):
            _nudge(lab, table, random)
        table.warm()
        name = f"{size}, {_DEAD_VERSIONS} dead versions of each"
        rows.append(_measure(lab, table, Workload(table.data), name))
    lab.table("queries: dead rows", rows)
    lab.release(table)
