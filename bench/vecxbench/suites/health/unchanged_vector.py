"""The WAL of updating another column, in a table with the index less that in one without."""

from collections.abc import Callable

from ...engines import VECX
from ...lab import Lab
from ...report import Row
from ...table import Table
from .. import aging
from . import updates

_SINGLE_SHARE = 0.1


def _wal_bytes(table: Table, write: Callable[[Table], object]) -> int:
    position = "SELECT pg_current_wal_insert_lsn() - '0/0'"
    # Pruning logs too, and would otherwise depend on when earlier commits were flushed.
    table.database.run("CHECKPOINT")
    before = table.database.value(position)
    write(table)
    return int(table.database.value(position) - before)


def _update_all(table: Table) -> None:
    table.database.run(f"UPDATE {table.name} SET {updates.CHANGE}")


def run(lab: Lab) -> None:
    indexed, bare = lab.vecx_table("updated"), lab.empty_table(VECX, "bare")
    bare.fill()
    for table in indexed, bare:
        updates.prepare(table)
    total = len(lab.data.rows)
    some = aging.shuffled(lab)[: int(_SINGLE_SHARE * total)].tolist()
    rows: list[Row] = []

    def measure(name: str, count: int, write: Callable[[Table], object]) -> float:
        ours, theirs = (_wal_bytes(table, write) / count for table in (indexed, bare))
        share = (ours - theirs) / int(lab.data.rows[0].nbytes)
        rows.append(
            {
                "write": name,
                "rows": count,
                "WAL bytes/row": ours,
                "with no index": theirs,
                "index's, in vectors": share,
                "index MiB": indexed.index_megabytes(),
            }
        )
        return share

    figure = "unchanged vector, {}: index WAL per row, in vectors"
    share = measure("single rows", len(some), lambda table: updates.one_by_one(table, some))
    lab.goal(figure.format("single rows"), share, at_most=0.25)
    for name in "all rows", "all rows again":
        lab.goal(figure.format(name), measure(name, total, _update_all), at_most=0.25)
    # This would show a cost that the updates had only put off.
    updated = len(some) + 2 * total
    share = measure("VACUUM", updated, lambda table: table.database.run(f"VACUUM {table.name}"))
    lab.goal(figure.format("the VACUUM afterwards"), share)
    lab.table("updates of another column, not HOT", rows)
    lab.release(indexed, bare)
