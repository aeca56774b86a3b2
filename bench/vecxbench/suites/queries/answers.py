"""Exact answers to the queries that are not a plain top-k of rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...datasets import Dataset, Ints
from ...workload import Workload, sql_distances

Distances = NDArray[np.float64]


class Known(Workload):
    """Queries with given answers, of which a result should have `k`, or all if they are fewer."""

    def __init__(self, data: Dataset, answers: list[set[int]], k: int) -> None:
        self.data, self.where, self.k, self.answers = data, None, k, answers


def first_queries(data: Dataset, count: int) -> Dataset:
    return replace(data, queries=data.queries[:count])


def _nearest(data: Dataset, count: int) -> Iterator[tuple[Ints, Distances]]:
    """Yield each query's nearest rows in order, with their distances."""
    for query, answer in zip(data.queries, Workload(data, k=count).answers, strict=True):
        ids = np.array(sorted(answer))
        distances = sql_distances(data.metric, data.rows[ids], query)
        order = distances.argsort()
        yield ids[order], distances[order]


def within_radius(data: Dataset, rows: int) -> tuple[Known, Distances]:
    """Return each query's radius that holds `rows` rows, and any that tie with the last.

    It lies halfway to the next row, so that the server's rounding moves no row across it.
    """
    answers, radii = [], []
    for ids, distances in _nearest(data, 2 * rows):
        last = distances[rows - 1]
        farther = distances[distances > last]
        radii.append((last + farther[0]) / 2 if len(farther) else last)
        answers.append(set(ids[distances <= last].tolist()))
    return Known(data, answers, max(map(len, answers))), np.array(radii)


def best_documents(data: Dataset, document: Ints, k: int) -> Known:
    """Return the k documents whose best chunks are nearest, and any that tie with the last."""
    answers = []
    for ids, distances in _nearest(data, k * int(np.bincount(document).max())):
        _, first_chunks = np.unique(document[ids], return_index=True)
        last = distances[np.sort(first_chunks)[:k][-1]]
        answers.append(set(document[ids[distances <= last]].tolist()))
    return Known(data, answers, k)


def documents_of_nearest(data: Dataset, document: Ints, k: int) -> Known:
    """Return the documents of the k nearest chunks, which may be fewer than k."""
    answers = [set(document[list(ids)].tolist()) for ids in Workload(data, k=k).answers]
    return Known(data, answers, k)
