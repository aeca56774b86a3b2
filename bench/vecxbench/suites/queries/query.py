"""Any statement as a trial, and what EXPLAIN ANALYZE says of its runs."""

import json
import random
import re
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ... import plans, wire
from ...database import STATEMENT
from ...measure import Budget, Trial
from ...release import paired
from ...report import Row
from ...table import Table
from ...workload import Workload

GENERIC = {"plan_cache_mode": "force_generic_plan"}
WITHOUT_INDEX = {"enable_indexscan": "off"}
# A statement that reads the whole table is slow, and a few runs tell all about it.
FEWEST_RUNS = 5

_MOST_EXPLAINED = 200
_MOST_TURNS = 10
_COUNTERS = "Lists Probed", "Codes Scanned", "Rows Reranked", "Rows Discarded"
_IVF_INDEXES = "SELECT relname FROM pg_class JOIN pg_am ON pg_am.oid = relam WHERE amname = 'ivf'"
_AUTO_EXPLAIN = {
    "session_preload_libraries": "auto_explain",
    "auto_explain.log_min_duration": 0,
    "auto_explain.log_nested_statements": "on",
    "auto_explain.log_analyze": "on",
    "auto_explain.log_buffers": "on",
    "auto_explain.log_timing": "off",
    "auto_explain.log_format": "json",
    "auto_explain.log_level": "notice",
}

# One parameter's value for each query: vectors, integers or doubles.
Argument = NDArray[Any]
Analysis = dict[str, Any]


def _binary(argument: Argument, query: int) -> bytes:
    if argument.ndim == 2:
        return wire.vector(argument[query])
    encode = wire.double if argument.dtype.kind == "f" else wire.integer
    return encode(argument[query].item())


@dataclass(frozen=True)
class Runs:
    """EXPLAIN ANALYZE of a statement's first queries, and the names of all ivf indexes."""

    analyses: Sequence[Analysis]
    indexes: frozenset[str]

    def __len__(self) -> int:
        return len(self.analyses)

    def first(self, count: int) -> "Runs":
        return Runs(self.analyses[:count], self.indexes)

    @property
    def _plans(self) -> list[plans.Node]:
        return [analysis["Plan"] for analysis in self.analyses]

    @property
    def pages(self) -> float:
        return statistics.fmean(map(plans.pages, self._plans))

    @property
    def index_share(self) -> float:
        return statistics.fmean(plans.scans_of(plan, self.indexes) > 0 for plan in self._plans)

    @property
    def caveat(self) -> str:
        """Return what to add to a goal's name, as a plan without the index can meet it too."""
        return "" if self.index_share == 1 else f" (index ran in {self.index_share:.0%})"

    def milliseconds(self, phase: str) -> float:
        return statistics.fmean(analysis[f"{phase} Time"] for analysis in self.analyses)

    def _counts(self, name: str) -> list[int]:
        """Return a counter for each run, or nothing if no plan has vecx's node to show it."""
        counts = [plans.top_k_counter(plan, name) for plan in self._plans]
        return [] if set(counts) == {None} else [count or 0 for count in counts]

    def figures(self) -> Row:
        """Return the shares of runs that used the index and that fell back, and mean counts."""
        fell_back = [count > 0 for count in self._counts("Fallbacks")]
        counts = {name.lower(): self._counts(name) for name in _COUNTERS}
        return {
            "index ran": self.index_share,
            "fell back": statistics.fmean(fell_back) if fell_back else None,
            "pages": self.pages,
            **{name: statistics.fmean(values) for name, values in counts.items() if values},
            "explained": len(self),
        }


class Query(Trial):
    """A statement whose first column is scored. It is planned for each run unless `prepared`.

    `sql` and `arguments`, which are $1 and so on, default to those of the workload.
    """

    def __init__(
        self,
        table: Table,
        workload: Workload,
        label: str,
        sql: str = "",
        arguments: Sequence[Argument] = (),
        settings: Mapping[str, object] | None = None,
        prepared: bool = False,
    ) -> None:
        super().__init__(workload, label)
        keys = workload.where.parameters if workload.where else ()
        self.table, self.sql = table, sql or workload.sql(table.name)
        self._arguments = arguments or (workload.data.queries, *keys)
        self._settings, self._prepared = settings or {}, prepared

    @contextmanager
    def _ready(self) -> Iterator[None]:
        database = self.table.database
        if self._prepared:
            with database.prepared(self.sql, self._settings):
                # The first run makes the plan that the others reuse.
                self._answer(0)
                yield
        else:
            with database.configured(self._settings):
                yield

    def _parameters(self, query: int) -> list[bytes]:
        return [_binary(argument, query) for argument in self._arguments]

    def _answer(self, query: int) -> tuple[list[int], float]:
        sql = "" if self._prepared else self.sql
        return self.table.database.timed(self._parameters(query), sql)

    def _analyses(self, count: int, seconds: float) -> list[Analysis]:
        with self._ready():
            return [self._explain(query) for query in _as_time_allows(count, seconds)]

    def _explain(self, query: int) -> Analysis:
        literals = [f"'{argument[query].tolist()}'" for argument in self._arguments]
        if self._prepared:
            sql = f"EXECUTE {STATEMENT}({', '.join(literals)})"
        else:
            sql = re.sub(r"\$(\d+)", lambda number: literals[int(number[1]) - 1], self.sql)
        explain = f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {sql}"
        return dict(self.table.database.value(explain)[0])

    def explained(self, seconds: float) -> Runs:
        """Run the first queries under EXPLAIN ANALYZE, until they or the time run out."""
        indexes = frozenset(name for (name,) in self.table.database.run(_IVF_INDEXES))
        return Runs(self._analyses(min(len(self.workload), _MOST_EXPLAINED), seconds), indexes)

    def seconds(self, query: int) -> float:
        """Time one query, and leave the connection as it was for another statement's turn."""
        with self.stopwatch() as timed:
            return timed(query)

    def outcome(self) -> Row:
        return {
            "recall": self.recall,
            "short": self.short,
            "scored": len(self.results),
            "mean ms": 1000 / self.qps,
        }


class Call(Query):
    """A call of a function that runs one statement. Only auto_explain shows that one's plan."""

    def _analyses(self, count: int, seconds: float) -> list[Analysis]:
        analyses = []
        # A loaded library stays, and its hooks would slow the shared connection.
        with self.table.database.another({**_AUTO_EXPLAIN, **self._settings}) as database:
            # A connection's first run reads the catalogs.
            database.timed(self._parameters(0), self.sql)
            for query in _as_time_allows(count, seconds):
                database.notices.clear()
                database.timed(self._parameters(query), self.sql)
                # The function's statement ends just before the call does.
                analyses.append(json.loads(database.notices[-2].partition("plan:")[2]))
        return analyses


def _as_time_allows(count: int, seconds: float) -> Iterator[int]:
    deadline = time.perf_counter() + seconds
    for query in range(count):
        if query >= FEWEST_RUNS and time.perf_counter() > deadline:
            return
        yield query


def in_turns(queries: Sequence[Query], budget: Budget) -> list[float]:
    """Return each scored statement's mean milliseconds on the same queries, run in turns."""
    turn_seconds = 2 * sum(1 / query.qps for query in queries)
    turns = budget.passes * min(max(1, int(budget.seconds / turn_seconds)), _MOST_TURNS)
    numbers = [number % len(queries[0].workload) for number in range(2 * turns)]
    timed = paired.take_turns([query.seconds for query in queries], numbers, random.Random(0))
    return [1000 * seconds / len(numbers) for seconds in paired.seconds_in_all([timed])]
