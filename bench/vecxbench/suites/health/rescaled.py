"""Searches after the rows changed their scale or place, and one VACUUM, against a REINDEX.

The cosine is left out, as it sees every row at length 1.
"""

from dataclasses import replace

import numpy as np

from ...datasets import Metric
from ...lab import Lab
from ...report import Row
from ...table import Table
from . import changes, state


def _changed_table(lab: Lab, change: changes.Change) -> Table:
    table = lab.vecx_table("rescaled", data=replace(change.final, rows=change.first))
    if change.statement:
        table.database.run(change.statement.format(table.name))
    table.data = change.final
    table.copy(np.arange(change.inserted_from, len(change.final.rows)))
    return table


def _measure(lab: Lab, metric: Metric) -> None:
    data = replace(lab.data, metric=metric)
    # A ratio to a rebuild would hide a change that harms the rebuild too.
    table = lab.vecx_table("rescaled", data=data)
    rows: list[Row] = [{"rows": "unchanged", "after": "build", **state.searches(table).figures()}]
    lab.release(table)

    for change in (make(data) for make in changes.ALL):
        name = f"{change.name}, {metric.label}"
        lab.report.progress(f"rescaled: {name}")
        table = _changed_table(lab, change)
        rows.append({"rows": change.name, "after": "writes", **state.info(table)})
        vacuumed, rebuilt = state.vacuumed_and_rebuilt(table)
        rows.append({"rows": change.name, "after": "VACUUM", **vacuumed.figures()})
        rows.append({"rows": change.name, "after": "REINDEX", **rebuilt.figures()})
        lab.goal(f"{name}: pages over a rebuild's", vacuumed.pages / rebuilt.pages, at_most=1.5)
        lab.goal(f"{name}: recall less a rebuild's", vacuumed.recall - rebuilt.recall)
        lab.release(table)
    lab.table(f"rows of another scale or place, {metric.label}", rows)


def run(lab: Lab) -> None:
    for metric in Metric.L2, Metric.INNER_PRODUCT:
        _measure(lab, metric)
