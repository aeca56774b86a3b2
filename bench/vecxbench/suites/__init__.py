"""A module per suite. Each has a `run(lab)`, but for `recall`, which brings its own data."""

from collections.abc import Callable, Collection

from ..lab import Lab
from ..release import cases as release_cases
from . import (
    builds,
    churn,
    clients,
    cold,
    connections,
    embedded,
    exact,
    filters,
    growth,
    health,
    inserts,
    metrics,
    partitions,
    profile,
    quantizers,
    queries,
    recall,
    release,
    router,
    search,
    sizes,
)

# In running order. Release comes first because it needs shared buffers to itself, and inserts
# come last because they change the shared HNSW table.
SUITES: dict[str, Callable[[Lab], None]] = {
    "release": release.run,
    "search": search.run,
    "libraries": embedded.run,
    "clients": clients.run,
    "exact": exact.run,
    "profile": profile.run,
    "metrics": metrics.run,
    "builds": builds.run,
    "quantizers": quantizers.run,
    "filter": filters.run,
    "partitions": partitions.run,
    "queries": queries.run,
    "router": router.run,
    "sizes": sizes.run,
    "connections": connections.run,
    "cold": cold.run,
    "growth": growth.run,
    "churn": churn.run,
    "health": health.run,
    "inserts": inserts.run,
}
GROUPS = {
    "scale": ["partitions", "sizes", "connections", "cold"],
    "maintenance": ["growth", "churn", "inserts"],
}
CASES = {
    "release": release_cases.CASES,
    "queries": queries.CASES,
    "health": health.CASES,
    recall.NAME: recall.CASES,
}


def chosen_cases(suite: str, names: Collection[str]) -> list[str]:
    """Return the suite's cases among `names` in running order, or all if none is among them."""
    return [case for case in CASES[suite] if case in names] or list(CASES[suite])
