"""What the maintenance suites share: an index that has lived, beside one built afresh."""

from dataclasses import dataclass, replace

import numpy as np

from ..curve import SCORING_PASSES
from ..datasets import Ints
from ..engines import VECX
from ..lab import Lab
from ..measure import Point, time_together
from ..report import Row
from ..table import Table
from ..workload import Workload

# The two are close, so the best pass of each must be nearly free of noise.
_TURNS = 5


@dataclass(frozen=True)
class Comparison:
    """Both indexes' figures, and the aged one's query time and size over the fresh one's."""

    rows: list[Row]
    time_ratio: float
    size_ratio: float


def shuffled(lab: Lab) -> Ints:
    return np.random.default_rng(5).permutation(len(lab.data.rows))


def by_cluster(lab: Lab) -> Ints:
    return np.argsort(lab.columns.cluster, kind="stable")


def indexed_while_empty(lab: Lab, name: str) -> Table:
    table = lab.empty_table(VECX, name)
    lab.build(VECX, table)
    return table


def lists(table: Table) -> int:
    return int(table.database.value("SELECT lists FROM ivf_info(%s::regclass)", table.index))


def scored(lab: Lab, table: Table, present: Ints) -> Point:
    """Score all the held-out queries, also those from clusters that the table lacks."""
    workload = Workload(lab.data, present=np.sort(present))
    return Point(table, workload).score(SCORING_PASSES * lab.budget.seconds)


def state(point: Point) -> Row:
    return {
        "recall": point.recall,
        "short": point.short,
        "lists": lists(point.table),
        "index MiB": point.table.index_megabytes(),
    }


def against_fresh(lab: Lab, aged: Table, present: Ints) -> Comparison:
    fresh = lab.empty_table(VECX, "fresh")
    fresh.copy(present)
    lab.build(VECX, fresh)
    aged.warm()
    fresh.warm()
    old, new = scored(lab, aged, present), scored(lab, fresh, present)
    time_together([old, new], replace(lab.budget, passes=_TURNS * lab.budget.passes))
    comparison = Comparison(
        [
            {"index": p.table.name, **state(p), "queries/s": p.qps, **p.scan_counters()}
            for p in (old, new)
        ],
        time_ratio=new.qps / old.qps,
        size_ratio=aged.index_megabytes() / fresh.index_megabytes(),
    )
    lab.release(fresh)
    return comparison
