"""Ways in which rows come to have another scale or place than those that an index first saw."""

from dataclasses import dataclass, replace

import numpy as np

from ...datasets import Dataset, Metric, Vectors

FACTOR = 1_000
# In radii of the data. Much farther, single precision would blur the exact answers.
DISTANCE = 100
_TEST_SHARE = 0.1


@dataclass(frozen=True)
class Change:
    """The index is built on `first`, and the table ends with the rows of `final`.

    In between, `statement` runs, with the table's name for {}, and then the rows of `final`
    from `inserted_from` on are inserted.
    """

    name: str
    first: Vectors
    statement: str
    inserted_from: int
    final: Dataset


def _literal(vector: Vectors) -> str:
    return f"'{vector.tolist()}'::vector"


def _offset(rows: Vectors) -> Vectors:
    radius = np.sqrt(rows.var(axis=0, dtype=np.float64).sum())
    direction = np.random.default_rng(7).standard_normal(rows.shape[1])
    return np.asarray(DISTANCE * radius * direction / np.linalg.norm(direction), np.float32)


def normalized(data: Dataset) -> Change:
    """The rows are stretched first, since those of many data sets have length 1 already."""
    unit = replace(data, metric=Metric.COSINE).points
    stretch = FACTOR / float(np.linalg.norm(data.rows, axis=1).mean())
    final = replace(data, rows=unit(data.rows), queries=unit(data.queries))
    update = "UPDATE {} SET emb = l2_normalize(emb)"
    return Change("normalized", data.rows * stretch, update, len(data.rows), final)


def enlarged(data: Dataset) -> Change:
    factors = np.full(data.dimensions, FACTOR, np.float32)
    final = replace(data, rows=data.rows * factors, queries=data.queries * factors)
    update = f"UPDATE {{}} SET emb = emb * {_literal(factors)}"
    return Change("enlarged", data.rows, update, len(data.rows), final)


def moved(data: Dataset) -> Change:
    offset = _offset(data.rows)
    final = replace(data, rows=data.rows + offset, queries=data.queries + offset)
    update = f"UPDATE {{}} SET emb = emb + {_literal(offset)}"
    return Change("moved", data.rows, update, len(data.rows), final)


def after_test_rows(data: Dataset) -> Change:
    first = data.rows[: int(_TEST_SHARE * len(data.rows))] * FACTOR
    return Change("after test rows", first, "DELETE FROM {}", 0, data)


def two_populations(data: Dataset) -> Change:
    """The queries alternate, so that any number of the first ones asks both alike."""
    half, offset = len(data.rows) // 2, _offset(data.rows)
    rows, queries = data.rows.copy(), data.queries.copy()
    rows[half:] += offset
    queries[1::2] += offset
    final = replace(data, rows=rows, queries=queries)
    return Change("two populations", rows[:half], "", half, final)


ALL = normalized, enlarged, moved, after_test_rows, two_populations
