"""The sides' searches of one kind of index: recall, work and speed."""

import functools
import math
import statistics
from collections.abc import Sequence
from contextlib import ExitStack

from ..engines import VECX
from ..lab import Lab
from ..measure import Point
from ..report import Row
from . import matching, paired, placement
from .cases import Search
from .paired import Round
from .sides import Sides
from .verdicts import SPEED_TOLERANCE, Verdicts, amounts, same_results, speed_in_all

ROUNDS_A_PASS = 4
# The share of --seconds for which a side is timed, in each round of each case.
_ROUND_SHARE = 0.3
_FEWEST_TURNS = 3
# What it may cost, at equal recall, that the target holds for queries unlike the rows.
_EQUAL_RECALL_TOLERANCE = 0.1
_COUNTERS = {
    "lists_probed": "lists",
    "codes_scanned": "codes",
    "rows_reranked": "re-ranked",
    "pages_read": "pages",
}


def _with_recall(point: Point, recall: float) -> Point:
    """Return the same search under the recall_target that gives it `recall`."""

    @functools.cache
    def at(target: float) -> Point:
        label = f"{point.label} at {target}"
        return Point(point.table, point.workload, label, {VECX.knob: target}).score(math.inf)

    return at(matching.target_for(recall, lambda target: at(target).recall))


class Comparison:
    """One case on all the sides."""

    def __init__(self, lab: Lab, sides: Sides, search: Search) -> None:
        self.name, self._sides = search.name, sides
        self._workload = search.workload(lab.data, lab.columns)
        self._points = [
            Point(side.table, self._workload, f"{side.name}, {search.name}", search.settings)
            for side in sides
        ]
        for point in self._points:
            point.score(math.inf)
        self._tolerance = _EQUAL_RECALL_TOLERANCE if search.equal_recall else SPEED_TOLERANCE
        if search.equal_recall:
            ours, *theirs = self._points
            self._points = [ours, *(_with_recall(point, ours.recall) for point in theirs)]
        self._counters = [point.scan_counters() for point in self._points]
        self._rounds: list[Round] = []

        query_seconds = statistics.fmean(p.milliseconds(50) for p in self._points) / 1000
        turns = round(_ROUND_SHARE * lab.budget.seconds / query_seconds / 2)
        self._round_length = 2 * max(_FEWEST_TURNS, turns)

    def time_round(self) -> None:
        """Time the next queries, going round the workload."""
        first = len(self._rounds) * self._round_length
        queries = [(first + n) % len(self._workload) for n in range(self._round_length)]
        with ExitStack() as stack:
            watches = [stack.enter_context(point.stopwatch()) for point in self._points]
            # A new process faults on each page that it first touches, so one pass is untimed.
            paired.take_turns(watches, queries[: len(self._workload)], self._sides.order)
            turns = paired.take_turns(watches, queries, self._sides.order)
        self._rounds.append(turns)

    def figures(self, verdicts: Verdicts) -> list[Row]:
        """Set the goals, and return a row for each side."""
        timed = len(self._rounds) * self._round_length
        return verdicts.rows(
            self.name,
            verdicts.recall(self.name, [point.recall for point in self._points]),
            [{"queries/s": timed / seconds} for seconds in paired.seconds_in_all(self._rounds)],
            verdicts.speed(self.name, self._rounds, self._tolerance),
            speed_in_all(self._rounds),
            same_results([point.results for point in self._points]),
        )

    def work(self, verdicts: Verdicts) -> list[Row]:
        """Return each side's means of ivf_last_scan()."""
        where, queries = self._workload.where, range(len(self._workload))
        kept = statistics.fmean(where.matches(q).sum() for q in queries) if where else None
        counters = [
            amounts(heading, [means[name] for means in self._counters], f"tree's {heading}, times")
            for name, heading in _COUNTERS.items()
        ]
        return verdicts.rows(self.name, [{"filter keeps": kept} for _ in self._sides], *counters)


def compare(lab: Lab, sides: Sides, searches: Sequence[Search]) -> list[Comparison]:
    """Measure searches of the index that the sides have now."""
    lab.report.progress(f"timing {', '.join(search.name for search in searches)}")
    comparisons = [Comparison(lab, sides, search) for search in searches]
    for _ in range(ROUNDS_A_PASS * lab.budget.passes):
        placement.interleave(sides.tables, sides.order)
        with sides.on_one_core():
            for comparison in comparisons:
                comparison.time_round()
    return comparisons
