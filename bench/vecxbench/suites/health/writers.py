"""The worst insert among many writers, and the index that they leave.

The writers are loops in the server, since one Python process cannot keep 64 of them busy.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from ...engines import VECX
from ...lab import Lab
from ...report import Row
from ...table import Table
from .. import aging
from . import state

# Writers, and rows in a statement. The last run stands for a parallel bulk load.
RUNS = (1, 1), (16, 1), (64, 1), (64, 100)

_SOURCE, _TARGET = "unwritten", "written"
_PROCEDURE = f"""
CREATE PROCEDURE write_share(
    index regclass, writer int, writers int, batch int, total int, OUT pages int8[], OUT ms float8[]
) LANGUAGE plpgsql AS $$
DECLARE
    visited int8;
    began timestamptz;
BEGIN
    pages := '{{}}';
    ms := '{{}}';
    FOR low IN writer * batch .. total - 1 BY writers * batch LOOP
        visited := pg_stat_get_xact_blocks_fetched(index);
        began := clock_timestamp();
        INSERT INTO {_TARGET} SELECT * FROM {_SOURCE} WHERE id >= low AND id < low + batch;
        ms := array_append(ms, 1000 * date_part('epoch', clock_timestamp() - began));
        pages := array_append(pages, pg_stat_get_xact_blocks_fetched(index) - visited);
        COMMIT;
    END LOOP;
END $$
"""
# Reading a source row must cost next to nothing, in planning too.
_BY_KEY = {"enable_seqscan": "off", "plan_cache_mode": "force_generic_plan"}


def _write(table: Table, writers: int, batch: int) -> tuple[list[int], list[float], float]:
    """Return each statement's index pages and milliseconds, and the seconds of them all."""
    call = "CALL write_share(%s::regclass, %s::int, %s::int, %s::int, %s::int, NULL, NULL)"
    total = len(table.data.rows)
    with ExitStack() as stack, ThreadPoolExecutor(writers) as pool:
        connections = [stack.enter_context(table.database.another(_BY_KEY)) for _ in range(writers)]
        began = time.perf_counter()
        jobs = [
            pool.submit(connection.record, call, table.index, number, writers, batch, total)
            for number, connection in enumerate(connections)
        ]
        shares = [job.result() for job in jobs]
        seconds = time.perf_counter() - began
    pages = [count for share in shares for count in share["pages"]]
    return pages, [ms for share in shares for ms in share["ms"]], seconds


def run(lab: Lab) -> None:
    source = lab.empty_table(VECX, _SOURCE)
    source.fill()
    source.add_key()
    source.database.run(_PROCEDURE)
    inserts: list[Row] = []
    searches: list[Row] = []
    for writers, batch in RUNS:
        name = "1 writer" if writers == 1 else f"{writers} writers"
        name += f" of {batch} rows a statement" if batch > 1 else ""
        lab.report.progress(name)
        source.warm()
        table = aging.indexed_while_empty(lab, _TARGET)
        pages, ms, seconds = _write(table, writers, batch)
        percentiles = {p: float(np.percentile(ms, p)) for p in (50, 99.9, 100)}
        inserts.append(
            {
                "writers": name,
                "rows/s": len(lab.data.rows) / seconds,
                **{f"p{p} ms": value for p, value in percentiles.items()},
                "median pages": float(np.median(pages)),
                "most pages": max(pages),
            }
        )
        if writers == 1:
            lab.goal(f"{name}: 99.9th percentile of inserts, ms", percentiles[99.9], at_most=10)
        if batch == 1:
            lab.goal(f"{name}: most index pages of an insert", max(pages))
            lab.goal(f"{name}: slowest insert, ms", max(ms))

        searches.append({"writers": name, "after": "writes", **state.searches(table).figures()})
        vacuumed, rebuilt = state.vacuumed_and_rebuilt(table)
        searches.append({"writers": name, "after": "VACUUM", **vacuumed.figures()})
        searches.append({"writers": name, "after": "REINDEX", **rebuilt.figures()})
        lab.goal(f"{name}: codes over a rebuild's", vacuumed.codes / rebuilt.codes, at_most=1.3)
        lab.release(table)
    lab.table("inserts into an index that began empty", inserts)
    lab.table("searches after those inserts", searches)
    source.database.run("DROP PROCEDURE write_share")
    lab.release(source)
