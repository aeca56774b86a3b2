"""The release suite's tables and goals."""

from collections.abc import Sequence

from ..lab import Lab
from ..report import Row
from . import paired
from .paired import Round

SPEED_TOLERANCE = 0.03
_RECALL_TOLERANCE = 0.002


class Verdicts:
    """Compares figures that come as one for each side, the working tree's first."""

    def __init__(self, lab: Lab, names: Sequence[str]) -> None:
        self._lab, self._names = lab, names
        self._others = list(enumerate(names))[1:]

    def rows(self, case: str, *parts: Sequence[Row]) -> list[Row]:
        """Return a row for each side, with its cells from all the parts."""
        rows: list[Row] = [{"case": case, "revision": name} for name in self._names]
        for part in parts:
            for row, cells in zip(rows, part, strict=True):
                row.update(cells)
        return rows

    def speed(
        self, case: str, rounds: Sequence[Round], tolerance: float = SPEED_TOLERANCE
    ) -> list[Row]:
        """Set the goal of no loss beyond `tolerance` or the uncertainty, and return the cells."""
        cells: list[Row] = [{}]
        for number, name in self._others:
            ratio = paired.speed_ratio(rounds, number)
            least = min(1 - tolerance, 1 / (1 + ratio.uncertainty))
            figure = f"{case}: speed, times {name} (+-{ratio.uncertainty:.1%})"
            self._lab.goal(figure, ratio.value, at_least=round(least, 3))
            cells.append({"tree's speed, times": ratio.value, "+-": f"{ratio.uncertainty:.1%}"})
        return cells

    def recall(self, case: str, recalls: Sequence[float]) -> list[Row]:
        for number, name in self._others:
            # Without rounding, a loss of just the tolerance could come out a hair above it.
            lost = round(recalls[number] - recalls[0], 9)
            self._lab.goal(f"{case}: recall lost against {name}", lost, at_most=_RECALL_TOLERANCE)
        return [{"recall": f"{recall:.4f}"} for recall in recalls]


def speed_in_all(rounds: Sequence[Round]) -> list[Row]:
    """Return the ratios of total times, which show a change in a minority of the queries too."""
    cells: list[Row] = [{}]
    for number in range(1, len(rounds[0][0])):
        ratio = paired.speed_ratio(paired.totals(rounds), number)
        cells.append({"in all": f"{ratio.value:.3f} +-{ratio.uncertainty:.1%}"})
    return cells


def same_results(results: Sequence[Sequence[list[int]]]) -> list[Row]:
    """Return the share of queries that got the working tree's rows, in the same order."""
    cells: list[Row] = [{}]
    for theirs in results[1:]:
        same = sum(a == b for a, b in zip(results[0], theirs, strict=True))
        cells.append({"same results": same / len(theirs)})
    return cells


def amounts(heading: str, values: Sequence[float], ratio_heading: str) -> list[Row]:
    """Return each side's value, and beside the others' the working tree's as a multiple."""
    cells: list[Row] = [{heading: values[0]}]
    for value in values[1:]:
        cells.append({heading: value, ratio_heading: values[0] / value if value else None})
    return cells
