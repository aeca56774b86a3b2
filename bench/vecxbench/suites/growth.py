"""The index first and the rows afterwards, with no VACUUM in between."""

from ..datasets import Ints
from ..engines import VECX
from ..lab import Lab
from ..report import Row
from . import aging


def _tenfold_sizes(total: int) -> list[int]:
    return [*(10**power for power in range(3, 10) if 10**power < total), total]


def _grow(lab: Lab, name: str, order: Ints) -> None:
    table = aging.indexed_while_empty(lab, "grown")
    rows: list[Row] = []
    recalls = []
    loaded = 0
    for size in _tenfold_sizes(len(order)):
        lab.report.progress(f"growth in {name}: {size:,} rows")
        rate = (size - loaded) / table.copy(order[loaded:size])
        loaded = size
        point = aging.scored(lab, table, order[:size])
        recalls.append(point.recall)
        rows.append({"rows": size, "COPY rows/s": rate, **aging.state(point)})
    lab.table(f"growth in {name}", rows)

    comparison = aging.against_fresh(lab, table, order)
    lab.table(f"grown in {name}, against a fresh build", comparison.rows)
    lab.goal(f"growth in {name}: lowest recall", min(recalls), at_least=0.93)
    lab.goal(f"growth in {name}: query time over fresh", comparison.time_ratio, at_most=1.3)
    lab.goal(f"growth in {name}: size over fresh", comparison.size_ratio, at_most=1.3)
    lab.release(table)


def run(lab: Lab) -> None:
    if VECX in lab.engines:
        _grow(lab, "random order", aging.shuffled(lab))
        _grow(lab, "cluster order", aging.by_cluster(lab))
