"""vecx's build: what a second process gains, and how soon a cancel ends it."""

import time
from contextlib import suppress

import psycopg

from ..engines import VECX, definition
from ..lab import Lab
from ..table import Table

_CANCELS = 8


def _seconds(lab: Lab, table: Table, workers: int) -> float:
    table.database.run(f"ALTER TABLE {table.name} SET (parallel_workers = {workers})")
    lab.build(VECX, table)
    table.database.run(f"DROP INDEX {table.index}")
    return table.build_seconds


def _cancel_delay(lab: Lab, table: Table, after: float) -> float:
    """Return how long a build outlasts its timeout, cleaning up included."""
    create = f"CREATE INDEX {table.index} ON {table.name} USING {definition(VECX, lab.data, '')}"
    table.database.run(f"SET statement_timeout = {max(1, round(after * 1000))}")
    began = time.perf_counter()
    with suppress(psycopg.errors.QueryCanceled):
        table.database.run(create)
    delay = time.perf_counter() - began - after
    table.database.run("RESET statement_timeout")
    table.database.run(f"DROP INDEX IF EXISTS {table.index}")
    return delay


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    table = lab.empty_table(VECX, "built")
    table.fill()
    turns = [
        [_seconds(lab, table, workers) for workers in (0, 1)] for _ in range(lab.budget.passes)
    ]
    one, two = (min(seconds) for seconds in zip(*turns, strict=True))
    lab.table("builds", [{"processes": 1, "build s": one}, {"processes": 2, "build s": two}])
    lab.goal("build speed with two processes, times one", one / two, at_least=1.6)

    moments = [two * (number + 0.5) / _CANCELS for number in range(_CANCELS)]
    longest = max(_cancel_delay(lab, table, moment) for moment in moments)
    lab.goal("longest wait for a cancelled build, s", longest, at_most=1)
    lab.release(table)
