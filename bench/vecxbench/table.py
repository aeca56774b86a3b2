"""A table of a data set's rows, with at most one index."""

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from . import wire
from .columns import BUCKETS, Columns
from .database import Database
from .datasets import Dataset, Ints
from .server import CORES

_COPY_BATCH = 2_000
_MOST_DIMENSIONS_IN_A_PAGE = 2_000


class Table:
    """Every engine gets this same definition, and the same rows in the same order.

    Partitions are ranges of `bucket`, or if `hashed`, hashes of `id`. `extra` has the names and
    values of further integer columns.
    """

    def __init__(
        self,
        database: Database,
        name: str,
        data: Dataset,
        columns: Columns,
        partitions: int = 0,
        hashed: bool = False,
        extra: Mapping[str, Ints] | None = None,
    ) -> None:
        self.database, self.name, self.data, self.columns = (database, name, data, columns)
        self._integers = {
            "bucket": columns.bucket,
            "cluster": columns.cluster,
            "tenant": columns.tenant,
            **(extra or {}),
        }
        self.index = f"{name}_index"
        self.build_seconds = 0.0
        self.built_earlier = False
        self.has_vector_index = False
        # Keeping vectors out of TOAST is pgvector's advice for speed.
        storage = "PLAIN" if data.dimensions <= _MOST_DIMENSIONS_IN_A_PAGE else "EXTERNAL"
        workers = f" WITH (parallel_workers = {CORES - 1})"
        integers = ", ".join(f"{column} int" for column in self._integers)
        key = "HASH (id)" if hashed else "RANGE (bucket)"
        database.run(
            f"CREATE TABLE {name} (id int, {integers},"
            f" emb vector({data.dimensions}) STORAGE {storage})"
            + (f" PARTITION BY {key}" if partitions else workers)
        )
        for number in range(partitions):
            low, high = (n * BUCKETS // partitions for n in (number, number + 1))
            bounds = (
                f"WITH (MODULUS {partitions}, REMAINDER {number})"
                if hashed
                else f"FROM ({low}) TO ({high})"
            )
            database.run(f"CREATE TABLE {name}_{number} PARTITION OF {name} FOR VALUES {bounds}")

    def copy(self, ids: Ints) -> float:
        """Append these rows in one COPY, and return the seconds that it took."""
        began = time.perf_counter()
        columns = self._integers.values()
        sql = f"COPY {self.name} FROM STDIN (FORMAT binary)".encode()
        with self.database.connection.cursor().copy(sql) as copy:
            copy.write(wire.COPY_HEADER)
            for start in range(0, len(ids), _COPY_BATCH):
                batch = ids[start : start + _COPY_BATCH]
                integers = [batch, *(column[batch] for column in columns)]
                copy.write(wire.copy_rows(integers, self.data.rows[batch]))
            copy.write(wire.COPY_TRAILER)
        return time.perf_counter() - began

    def fill(self) -> None:
        """Load every row, and leave no housekeeping to fall on a measurement."""
        self.copy(np.arange(len(self.data.rows)))
        self.database.run(f"VACUUM (FREEZE, ANALYZE) {self.name}")

    def build(self, definition: str) -> None:
        """Create the index from what follows USING, and time it."""
        self.warm()
        self.database.notices.clear()
        began = time.perf_counter()
        self.database.run(f"CREATE INDEX {self.index} ON {self.name} USING {definition}")
        self.build_seconds = time.perf_counter() - began
        self.has_vector_index = not definition.startswith("btree")
        for notice in self.database.notices:
            if "maintenance_work_mem" in notice:
                raise SystemExit(f"{definition} was short of memory, which is unfair: {notice}")

    def add_key(self) -> None:
        """Make `id` the primary key, unless it is."""
        if not self.database.value("SELECT to_regclass(%s)", f"{self.name}_pkey"):
            self.database.run(f"ALTER TABLE {self.name} ADD PRIMARY KEY (id)")

    def warm(self, heap: bool = True) -> None:
        """Read the table and its indexes into shared buffers, and finish pending writes."""
        self.database.run(
            "WITH heap (oid) AS (SELECT %s::regclass UNION SELECT relid FROM pg_partition_tree(%s))"
            " SELECT pg_prewarm(oid) FROM (SELECT oid FROM heap WHERE %s UNION ALL"
            " SELECT indexrelid FROM pg_index JOIN heap ON indrelid = heap.oid) AS relations"
            " WHERE pg_relation_filenode(oid) IS NOT NULL",
            self.name,
            self.name,
            heap,
        )
        self.database.run("CHECKPOINT")

    def evict_index(self) -> None:
        """Write the index out, and drop it from shared buffers."""
        self.database.run("CHECKPOINT")
        self.database.run("SELECT pg_buffercache_evict_relation(%s)", self.index)

    def index_files(self) -> list[Path]:
        """Return the index's segments, in order. Only root and the server's user can open them."""
        relative = self.database.value("SELECT pg_relation_filepath(%s)", self.index)
        files = [Path(self.database.host, "data", relative)]
        while (segment := files[0].with_suffix(f".{len(files)}")).exists():
            files.append(segment)
        return files

    def index_megabytes(self) -> float:
        return float(self.database.value("SELECT pg_table_size(%s)", self.index)) / 2**20

    def drop(self) -> None:
        self.database.run(f"DROP TABLE {self.name}")
