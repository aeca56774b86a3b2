"""Recall against throughput, and the one rule by which engines are compared on it."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from .engines import Engine
from .measure import Budget, Point
from .table import Table
from .workload import Workload

# Recall gets more time than a timed pass, and points that decide a ratio more again.
SCORING_PASSES, DECISIVE_PASSES = 3, 12
# Under a filter a wider setting can be faster, so a sweep ends only well past its peak.
_CLEARLY_SLOWER = 0.8


def sweep(
    engine: Engine,
    table: Table,
    workload: Workload,
    budget: Budget,
    until: float,
    values: Sequence[float] = (),
    settings: Mapping[str, object] | None = None,
) -> list[Point]:
    """Score ever wider settings, until recall reaches `until` and widening costs speed."""
    points: list[Point] = []
    for value in values or engine.sweep:
        label = f"{engine.knob.partition('.')[2]} = {value}"
        point = Point(table, workload, label, {**(settings or {}), engine.knob: value})
        points.append(point.score(SCORING_PASSES * budget.seconds))
        if point.recall >= until and point.qps < _CLEARLY_SLOWER * max(p.qps for p in points):
            break
    return points


def decisive(points: Sequence[Point], recall: float) -> list[Point]:
    """Return the first point to reach `recall` and the one before; failing that, the last."""
    first = next((i for i, point in enumerate(points) if point.recall >= recall), len(points))
    return list(points[max(first - 1, 0) : first + 1])


def sharpen(points: Sequence[Point], recall: float, budget: Budget) -> None:
    """Score more queries around `recall`, following the crossing if that moves it."""
    done: list[Point] = []
    while pending := [point for point in decisive(points, recall) if point not in done]:
        done += [point.score(DECISIVE_PASSES * budget.seconds) for point in pending]


def qps_at(points: Sequence[Point], recall: float) -> float | None:
    """Return the best throughput at `recall` or above, or None if no point gets there.

    Between two settings that straddle it, throughput is interpolated geometrically.
    """
    rates = [point.qps for point in points if point.recall >= recall]
    for below, above in pairwise(points):
        if below.recall < recall <= above.recall:
            share = (recall - below.recall) / (above.recall - below.recall)
            rates.append(below.qps * (above.qps / below.qps) ** share)
    return max(rates, default=None)
