"""The columns that filters test, drawn with fixed seeds."""

from dataclasses import dataclass

import numpy as np

from . import cache
from .datasets import Dataset, Ints, Vectors

BUCKETS = 1_000
CLUSTERS = 20
TENANTS = 1_000
# Tenants below this number hold exactly this share each; queries name them in turn.
QUERIED_TENANTS, QUERIED_SHARE = 10, 0.003

_SAMPLE_ROWS = 20_000
_LLOYD_ROUNDS = 15


@dataclass(frozen=True)
class Columns:
    """Per row: a uniform bucket, a coarse k-means cluster and a tenant of skewed size."""

    bucket: Ints
    cluster: Ints
    tenant: Ints
    query_cluster: Ints


def _nearest(vectors: Vectors, centres: Vectors) -> Ints:
    nearest: Ints = ((centres**2).sum(axis=1) - 2 * (vectors @ centres.T)).argmin(axis=1)
    return nearest


def _centres(rows: Vectors, count: int) -> Vectors:
    sample = rows[np.random.default_rng(1).permutation(len(rows))[:_SAMPLE_ROWS]]
    centres = sample[:count].copy()
    for _ in range(_LLOYD_ROUNDS):
        nearest = _nearest(sample, centres)
        for cluster in np.unique(nearest):
            centres[cluster] = sample[nearest == cluster].mean(axis=0)
    return centres


def _cached_centres(data: Dataset, count: int) -> Vectors:
    name = cache.digest(data.fingerprint, count, _SAMPLE_ROWS, _LLOYD_ROUNDS)
    path = cache.directory("centres") / f"{name}.npy"
    return cache.array(path, lambda: _centres(data.rows, count))


def clusters(data: Dataset, count: int) -> Ints:
    """Return each row's cluster, among `count` that k-means finds."""
    return _nearest(data.rows, _cached_centres(data, count))


def _tenants(rows: int, random: np.random.Generator) -> Ints:
    queried = np.repeat(np.arange(QUERIED_TENANTS), round(rows * QUERIED_SHARE))
    zipf = 1 / np.arange(1, TENANTS - QUERIED_TENANTS + 1)
    others = QUERIED_TENANTS + random.choice(len(zipf), rows - len(queried), p=zipf / zipf.sum())
    return random.permutation(np.concatenate([queried, others]))


def draw(data: Dataset) -> Columns:
    """Return the same columns for the same rows."""
    random = np.random.default_rng(2)
    centres = _cached_centres(data, CLUSTERS)
    return Columns(
        bucket=random.permutation(len(data.rows)) % BUCKETS,
        cluster=_nearest(data.rows, centres),
        tenant=_tenants(len(data.rows), random),
        query_cluster=_nearest(data.queries, centres),
    )
