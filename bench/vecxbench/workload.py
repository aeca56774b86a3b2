"""Top-k queries and their exact answers, which NumPy computes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import cache
from .datasets import Dataset, Ints, Metric, Vectors

K = 10

# Single precision draws up a shortlist of this many times k, and double precision ranks it.
_SHORTLIST_FACTOR = 4
_TIE = 1e-7
_QUERY_BATCH = 50


@dataclass(frozen=True)
class Filter:
    """A predicate on one column, in SQL with parameters from $2 on, and as a range per query."""

    sql: str
    parameters: tuple[Ints, ...]
    column: str
    values: Ints
    low: Ints
    high: Ints
    negated: bool = False

    @staticmethod
    def between(column: str, values: Ints, low: Ints, high: Ints) -> "Filter":
        return Filter(f"{column} BETWEEN $2 AND $3", (low, high), column, values, low, high)

    @staticmethod
    def equal(column: str, values: Ints, key: Ints) -> "Filter":
        return Filter(f"{column} = $2", (key,), column, values, key, key)

    @staticmethod
    def unequal(column: str, values: Ints, key: Ints) -> "Filter":
        return Filter(f"{column} <> $2", (key,), column, values, key, key, negated=True)

    def matches(self, query: int) -> NDArray[np.bool_]:
        low, high = int(self.low[query]), int(self.high[query])
        inside = (self.values >= low) & (self.values <= high)
        return ~inside if self.negated else inside


def _distances(metric: Metric, rows: Vectors, query: Vectors) -> NDArray[np.float64]:
    """Return values in the order of the distances, which under the cosine they are not."""
    wide = rows.astype(np.float64)
    distances: NDArray[np.float64]
    if metric is Metric.L2:
        distances = np.linalg.norm(wide - query, axis=1)
    elif metric is Metric.COSINE:
        distances = -(wide @ query) / np.linalg.norm(wide, axis=1)
    else:
        distances = -(wide @ query)
    return distances


def sql_distances(metric: Metric, rows: Vectors, query: Vectors) -> NDArray[np.float64]:
    """Return what the metric's operator gives."""
    distances = _distances(metric, rows, query)
    if metric is Metric.COSINE:
        return 1 + distances / float(np.linalg.norm(query.astype(np.float64)))
    return distances


def _exact(data: Dataset, where: Filter | None, present: Ints | None, k: int) -> Ints:
    """Return per query the k nearest ids and any that tie with the last, padded with -1."""
    ids = np.arange(len(data.rows)) if present is None else present
    rows = data.rows if present is None else data.rows[present]
    squares = np.einsum("ij,ij->i", rows, rows)
    shortlist = _SHORTLIST_FACTOR * k
    answers = np.full((len(data.queries), shortlist), -1)
    for start in range(0, len(data.queries), _QUERY_BATCH):
        scores = -(data.queries[start : start + _QUERY_BATCH] @ rows.T)
        if data.metric is Metric.L2:
            scores += squares / 2
        elif data.metric is Metric.COSINE:
            # A zero vector's distance is NaN, which sorts last here as in SQL.
            with np.errstate(invalid="ignore"):
                scores /= np.sqrt(squares)
        for query, score in enumerate(scores, start):
            if where:
                score[~where.matches(query)[ids]] = np.inf
            near = score.argpartition(min(shortlist, len(score)) - 1)[:shortlist]
            near = near[np.isfinite(score[near])]
            if len(near) > k:
                distances = _distances(data.metric, rows[near], data.queries[query])
                last = np.sort(distances)[k - 1]
                near = near[distances.argsort()][: (distances <= last + _TIE * abs(last)).sum()]
            answers[query, : len(near)] = ids[near]
    return answers


class Workload:
    """The queries of a data set, under a filter, on a table with the `present` ids (or all)."""

    def __init__(
        self, data: Dataset, where: Filter | None = None, present: Ints | None = None, k: int = K
    ) -> None:
        self.data = data
        self.where = where
        self.k = k
        predicate = (where.sql, where.values, *where.parameters) if where else ()
        name = cache.digest(data.fingerprint, k, present, *predicate)
        answers = cache.array(
            cache.directory("truth") / f"{name}.npy", lambda: _exact(data, where, present, k)
        )
        self.answers: list[set[int]] = [set(ids) - {-1} for ids in answers.tolist()]

    def __len__(self) -> int:
        return len(self.answers)

    def sql(self, table: str) -> str:
        where = f" WHERE {self.where.sql}" if self.where else ""
        order = f"emb {self.data.metric.operator} $1"
        return f"SELECT id FROM {table}{where} ORDER BY {order} LIMIT {self.k}"

    def keys(self, query: int) -> list[int]:
        """Return a query's parameters after the vector."""
        return [int(values[query]) for values in self.where.parameters] if self.where else []

    def recalls(self, results: Sequence[list[int]]) -> list[float]:
        """Return the recall of each of the first queries' results."""
        return [
            len(answer.intersection(result)) / min(self.k, len(answer)) if answer else 1.0
            for result, answer in zip(results, self.answers, strict=False)
        ]

    def score(self, results: list[list[int]]) -> tuple[float, int]:
        """Return the recall of the first queries' results, and how many came short."""
        found = due = short = 0
        for result, answer in zip(results, self.answers, strict=False):
            found += len(answer.intersection(result))
            due += min(self.k, len(answer))
            short += len(result) < min(self.k, len(answer))
        return found / due if due else 1.0, short
