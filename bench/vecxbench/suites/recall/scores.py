"""The recall of each tenant's queries, and of the tenant that fares worst."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...datasets import Ints
from ...report import Row

POOR = 0.5


@dataclass(frozen=True)
class Score:
    """A mean recall, and the share of the queries whose own is under POOR."""

    recall: float
    poor: float
    queries: int

    def cells(self, heading: str) -> Row:
        return {heading: self.recall, f"{heading}: <{POOR}": self.poor}


def by_tenant(recalls: Sequence[float], asked_tenants: Ints | None) -> dict[int, Score]:
    """Score the first queries. Without tenants, all are of tenant 0."""
    values = np.array(recalls)
    asked = np.zeros(len(values), int) if asked_tenants is None else asked_tenants[: len(values)]
    groups = {int(tenant): values[asked == tenant] for tenant in np.unique(asked)}
    # Without rounding, a mean that just meets a goal could come out a hair below it.
    return {
        tenant: Score(round(float(own.mean()), 9), float((own < POOR).mean()), len(own))
        for tenant, own in groups.items()
    }


def worst(scores: dict[int, Score]) -> Score:
    return min(scores.values(), key=lambda score: score.recall)
