"""Everyday SQL under the default planner: its recall, its pages and its time.

No plan is forced, since the planner's choice and a scan's fallback are part of what is measured.
"""

from collections.abc import Callable
from functools import partial

from ...engines import VECX
from ...lab import Lab
from . import few_matches, pages, partitions, radius, recall, shapes
from .chunks import Chunks

_CASES: dict[str, Callable[[Lab, Chunks], None]] = {
    "discarded": recall.discarded,
    "dead": lambda lab, _: recall.dead(lab),
    "limits": recall.limits,
    "few-matches": few_matches.run,
    **{name: partial(pages.compare, name, group) for name, group in shapes.GROUPS.items()},
    "radius": radius.run,
    "hash-partitions": lambda lab, _: partitions.run(lab),
}
CASES = tuple(_CASES)


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    chunks = Chunks(lab)
    for name, case in _CASES.items():
        if name in lab.cases:
            lab.report.progress(f"queries: {name}")
            case(lab, chunks)
    chunks.drop()
