"""Rounds of: delete a random half, VACUUM, insert as many rows from the next clusters.

The table holds half of the data set, so that there are always other clusters to draw on.
"""

import time

import numpy as np

from ..engines import VECX
from ..lab import Lab
from ..report import Row
from . import aging

ROUNDS = 10


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    random = np.random.default_rng(6)
    present, waiting = np.array_split(aging.by_cluster(lab), 2)
    table = lab.empty_table(VECX, "churned")
    table.copy(present)
    lab.build(VECX, table)

    rows: list[Row] = []
    recalls = []
    for number in range(1, ROUNDS + 1):
        lab.report.progress(f"churn: round {number}")
        doomed = random.permutation(len(present)) < len(present) // 2
        leaving, staying = present[doomed], present[~doomed]
        delete = f"DELETE FROM {table.name} WHERE id IN (SELECT unnest(%s::int[]))"
        table.database.run(delete, leaving.tolist())
        began = time.perf_counter()
        table.database.run(f"VACUUM {table.name}")
        vacuum_seconds = time.perf_counter() - began

        # Deleted rows queue up again, in cluster order, for when the others have had their turn.
        arriving, waiting = np.split(waiting, [len(leaving)])
        returning = leaving[np.argsort(lab.columns.cluster[leaving], kind="stable")]
        waiting = np.concatenate([waiting, returning])
        rate = len(arriving) / table.copy(arriving)
        present = np.concatenate([staying, arriving])

        point = aging.scored(lab, table, present)
        recalls.append(point.recall)
        rows.append(
            {"round": number, "VACUUM s": vacuum_seconds, "COPY rows/s": rate, **aging.state(point)}
        )
    lab.table(f"churn of {len(present):,} rows", rows)

    comparison = aging.against_fresh(lab, table, present)
    lab.table("churned, against a fresh build", comparison.rows)
    lab.goal("churn: lowest recall", min(recalls), at_least=0.93)
    lab.goal("churn: size over fresh", comparison.size_ratio, at_most=1.5)
    lab.release(table)
