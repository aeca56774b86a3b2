"""The index pages that a VACUUM visits when it has nothing to remove."""

import numpy as np

from ...engines import VECX
from ...lab import Lab
from ...report import Row
from ...table import Table
from .. import aging


def _visits(table: Table) -> int:
    # A connection reports its counts only once a second, unless it is told to.
    table.database.run("SELECT pg_stat_force_next_flush()")
    return int(table.database.value("SELECT pg_stat_get_blocks_fetched(%s::regclass)", table.index))


def run(lab: Lab) -> None:
    built, inserted = np.array_split(aging.shuffled(lab), 2)
    table = lab.empty_table(VECX, "idle")
    database = table.database
    size = "SELECT pg_relation_size(%s) / current_setting('block_size')::int"
    rows: list[Row] = []

    def vacuum(after: str, idle: bool) -> None:
        pages, before = database.value(size, table.index), _visits(table)
        database.run(f"VACUUM {table.name}")
        visits = _visits(table) - before
        rows.append(
            {"VACUUM after": after, "index pages": pages, "visits": visits, "share": visits / pages}
        )
        if idle:
            lab.goal(f"VACUUM after {after}: share of the index", visits / pages, at_most=0.05)
        elif not visits:
            raise SystemExit("the server does not count visits to pages; is track_counts off?")

    table.copy(built)
    lab.build(VECX, table)
    vacuum("a build", idle=True)
    table.copy(inserted)
    vacuum("inserts", idle=False)
    vacuum("inserts and a VACUUM", idle=True)
    database.run(f"DELETE FROM {table.name} WHERE mod(id, 10) = 0")
    vacuum("deletes", idle=False)
    vacuum("deletes and a VACUUM", idle=True)
    lab.table("index pages that VACUUM visits", rows)
    lab.release(table)
