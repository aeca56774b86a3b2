"""Recall and speed of one workload at one setting."""

import random
import statistics
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import wire
from .database import STATEMENT
from .plans import kind, nodes
from .report import Row
from .table import Table
from .workload import Workload

# A generic plan spares every engine the planning, and lets one EXPLAIN vouch for a whole
# pass. Without the ban on sequential scans, wide settings would leave their index.
THROUGH_INDEX = {"plan_cache_mode": "force_generic_plan", "enable_seqscan": "off"}

_FEWEST_SCORED, _FEWEST_TIMED = 20, 5
_COUNTED_QUERIES = 200


@dataclass(frozen=True)
class Budget:
    """How many timed passes a point gets, and how long each may last."""

    passes: int
    seconds: float


class Trial(ABC):
    """One way to answer a workload, and what has been measured of it."""

    def __init__(self, workload: Workload, label: str) -> None:
        self.workload, self.label = workload, label
        self._results: list[list[int]] = []
        self._scoring: list[float] = []
        self._passes: list[list[float]] = []
        self.recall, self.short = 0.0, 0

    @abstractmethod
    @contextmanager
    def _ready(self) -> Iterator[None]:
        """Within the block, `_answer` may be called."""

    @abstractmethod
    def _answer(self, query: int) -> tuple[list[int], float]:
        """Return a query's ids, and the seconds of the search alone."""

    def score(self, seconds: float, fewest: int = _FEWEST_SCORED) -> Self:
        """Measure recall on the queries not yet scored, until they or the time run out."""
        with self._ready():
            deadline = time.perf_counter() + seconds
            for query in range(len(self._results), len(self.workload)):
                ids, taken = self._answer(query)
                self._results.append(ids)
                self._scoring.append(taken)
                if len(self._results) >= fewest and time.perf_counter() > deadline:
                    break
        self.recall, self.short = self.workload.score(self._results)
        return self

    def time_pass(self, seconds: float) -> None:
        """Time the first queries, as many as fitted in `seconds` while scoring."""
        count = max(_FEWEST_TIMED, int((np.cumsum(self._scoring) <= seconds).sum()))
        with self._ready():
            self._passes.append([self._answer(q)[1] for q in range(len(self._scoring))[:count]])

    @contextmanager
    def stopwatch(self) -> Iterator[Callable[[int], float]]:
        """Yield a function that times a query, for a caller that arranges its own turns."""
        with self._ready():
            yield lambda query: self._answer(query)[1]

    @property
    def results(self) -> Sequence[list[int]]:
        """Return the ids that each scored query got, in their order."""
        return self._results

    def forget_passes(self) -> None:
        self._passes.clear()

    @property
    def _latencies(self) -> list[float]:
        # Noise only ever adds time, so the best pass is the most repeatable.
        return min(self._passes, key=sum, default=self._scoring)

    @property
    def qps(self) -> float:
        return 1 / statistics.fmean(self._latencies)

    def milliseconds(self, percentile: float) -> float:
        return float(np.percentile(self._latencies, percentile)) * 1000

    def figures(self) -> Row:
        return {
            "setting": self.label,
            "recall": self.recall,
            "short": self.short,
            "queries/s": self.qps,
            "p50 ms": self.milliseconds(50),
            "p99 ms": self.milliseconds(99),
            "scored": len(self._results),
            "timed": len(self._latencies),
        }


class Point(Trial):
    """A workload on a table under some settings."""

    def __init__(
        self,
        table: Table,
        workload: Workload,
        label: str = "default",
        settings: Mapping[str, object] | None = None,
        planner_is_free: bool = False,
    ) -> None:
        super().__init__(workload, label)
        self.table, self.sql = table, workload.sql(table.name)
        self._index = None if planner_is_free else table.index
        self.settings = {**({} if planner_is_free else THROUGH_INDEX), **(settings or {})}
        self.plan = ""

    def _explain(self, query: int, options: str = "") -> dict[str, Any]:
        vector = f"'{self.workload.data.queries[query].tolist()}'"
        arguments = ", ".join(map(str, [vector, *self.workload.keys(query)]))
        explain = f"EXPLAIN ({options}FORMAT JSON) EXECUTE {STATEMENT}({arguments})"
        return dict(self.table.database.value(explain)[0])

    def _check_plan(self) -> None:
        steps = list(nodes(self._explain(0)["Plan"]))
        self.plan = ", ".join(
            " with ".join([kind(node), *(c for c in ("Index Cond", "Filter") if c in node)])
            for node in steps[1:]
        )
        if self._index and not any(node.get("Index Name") == self._index for node in steps):
            raise SystemExit(f"{self._index} ({self.label}) does not serve the query: {self.plan}")
        # A vector index that only filtered, under a sort, would be exact and not under test.
        if self._index and self.table.has_vector_index and not any("Order By" in n for n in steps):
            raise SystemExit(f"{self._index} ({self.label}) does not order the rows: {self.plan}")

    @contextmanager
    def _ready(self) -> Iterator[None]:
        with self.table.database.prepared(self.sql, self.settings):
            self._check_plan()
            yield

    def parameters(self, query: int) -> list[bytes]:
        vector = wire.vector(self.workload.data.queries[query])
        return [vector, *map(wire.integer, self.workload.keys(query))]

    def _answer(self, query: int) -> tuple[list[int], float]:
        return self.table.database.timed(self.parameters(query))

    def analyses(self, most: int = _COUNTED_QUERIES) -> list[dict[str, Any]]:
        """Return EXPLAIN ANALYZE of the first queries."""
        with self._ready():
            return [self._explain(query, "ANALYZE, TIMING OFF, ") for query in self._counted[:most]]

    def scan_counters(self) -> dict[str, float]:
        """Return the means of ivf_last_scan(), from a pass of their own."""
        scans = []
        with self._ready():
            for query in self._counted:
                self._answer(query)
                scans.append(self.table.database.record("SELECT * FROM ivf_last_scan()"))
        return {
            name: statistics.fmean(scan[name] for scan in scans)
            for name in scans[0]
            if all(isinstance(scan[name], int | float) for scan in scans)
        }

    @property
    def _counted(self) -> range:
        return range(min(len(self._results), _COUNTED_QUERIES))


def time_together(points: Sequence[Trial], budget: Budget) -> None:
    """Time scored points in shuffled turns, so that a slow spell favours no engine."""
    order = random.Random(0)
    for _ in range(budget.passes):
        for point in order.sample(points, len(points)):
            point.time_pass(budget.seconds)
