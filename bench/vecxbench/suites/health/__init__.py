"""Whether the index stays well under the writes of production, without a REINDEX."""

from collections.abc import Callable
from dataclasses import replace

from ...engines import VECX
from ...lab import Lab
from . import hot_row, idle_vacuum, rescaled, timeouts, unchanged_vector, writers

# Each case with the most rows that it takes. Those that rewrite a table many times take fewer.
_CASES: dict[str, tuple[Callable[[Lab], None], int]] = {
    "rescaled": (rescaled.run, 20_000),
    "hot-row": (hot_row.run, 50_000),
    "unchanged-vector": (unchanged_vector.run, 20_000),
    "timeouts": (timeouts.run, 50_000),
    "writers": (writers.run, 50_000),
    "idle-vacuum": (idle_vacuum.run, 50_000),
}
CASES = tuple(_CASES)


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    for name, (case, rows) in _CASES.items():
        if name in lab.cases:
            lab.report.progress(f"health: {name}")
            case(replace(lab, data=lab.data.first(rows)))
