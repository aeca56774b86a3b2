"""The floor: what the client and the server take to fetch ten rows that they need not find."""

from collections.abc import Iterator
from contextlib import contextmanager

from . import wire
from .database import STATEMENT
from .measure import THROUGH_INDEX, Trial
from .plans import nodes
from .table import Table
from .workload import K, Workload

# A bitmap would only add time.
SETTINGS = {**THROUGH_INDEX, "enable_bitmapscan": "off"}


class Floor(Trial):
    """Fetches each query's true neighbours from the table, by primary key."""

    def __init__(self, table: Table, workload: Workload) -> None:
        super().__init__(workload, "ten rows by primary key")
        self.table = table
        # The second column makes it visit the table, as a search does.
        self.sql = f"SELECT id, bucket FROM {table.name} WHERE id = ANY($1)"
        table.add_key()

    def parameters(self, query: int) -> list[bytes]:
        return [wire.integers(list(self.workload.answers[query])[:K])]

    @contextmanager
    def _ready(self) -> Iterator[None]:
        database = self.table.database
        with database.prepared(self.sql, SETTINGS):
            plan = database.value(f"EXPLAIN (FORMAT JSON) EXECUTE {STATEMENT}('{{0}}')")[0]["Plan"]
            if [node["Node Type"] for node in nodes(plan)] != ["Index Scan"]:
                raise SystemExit(f"the primary key of {self.table.name} does not serve the fetch")
            yield

    def _answer(self, query: int) -> tuple[list[int], float]:
        return self.table.database.timed(self.parameters(query))
