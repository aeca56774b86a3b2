"""Recall and speed of one workload at one setting."""

import random
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import wire
from .database import STATEMENT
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


def _nodes(plan: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield plan
    for child in plan.get("Plans", []):
        yield from _nodes(child)


class Point:
    """A workload on a table under some settings, and what has been measured of it."""

    def __init__(
        self,
        table: Table,
        workload: Workload,
        label: str = "default",
        settings: Mapping[str, object] | None = None,
        planner_is_free: bool = False,
    ) -> None:
        self.table, self.workload, self.label = table, workload, label
        self._index = None if planner_is_free else table.index
        self._settings = {**({} if planner_is_free else THROUGH_INDEX), **(settings or {})}
        self._results: list[list[int]] = []
        self._scoring: list[float] = []
        self._passes: list[list[float]] = []
        self.recall, self.short, self.plan = 0.0, 0, ""

    def _check_plan(self) -> None:
        vector = f"'{self.workload.data.queries[0].tolist()}'"
        arguments = ", ".join(map(str, [vector, *self.workload.keys(0)]))
        explain = f"EXPLAIN (FORMAT JSON) EXECUTE {STATEMENT}({arguments})"
        nodes = list(_nodes(self.table.database.value(explain)[0]["Plan"]))
        self.plan = ", ".join(
            " with ".join([node["Node Type"], *(c for c in ("Index Cond", "Filter") if c in node)])
            for node in nodes[1:]
        )
        if self._index and not any(node.get("Index Name") == self._index for node in nodes):
            raise SystemExit(f"{self._index} ({self.label}) does not serve the query: {self.plan}")
        # A vector index that only filtered, under a sort, would be exact and not under test.
        if self._index and self.table.has_vector_index and not any("Order By" in n for n in nodes):
            raise SystemExit(f"{self._index} ({self.label}) does not order the rows: {self.plan}")

    def _run(self, queries: range) -> Iterator[tuple[list[int], float]]:
        """Yield each query's ids and seconds; only the round trip is on the clock."""
        execute = self.table.database.execute
        for query in queries:
            parameters = [
                wire.vector(self.workload.data.queries[query]),
                *map(wire.integer, self.workload.keys(query)),
            ]
            began = time.perf_counter()
            result = execute(parameters)
            seconds = time.perf_counter() - began
            ids = [int.from_bytes(result.get_value(row, 0) or b"") for row in range(result.ntuples)]
            yield ids, seconds

    def _prepared(self) -> AbstractContextManager[None]:
        return self.table.database.prepared(self.workload.sql(self.table.name), self._settings)

    def score(self, seconds: float) -> "Point":
        """Measure recall on the queries not yet scored, until they or the time run out."""
        with self._prepared():
            self._check_plan()
            deadline = time.perf_counter() + seconds
            for ids, taken in self._run(range(len(self._results), len(self.workload))):
                self._results.append(ids)
                self._scoring.append(taken)
                if len(self._results) >= _FEWEST_SCORED and time.perf_counter() > deadline:
                    break
        self.recall, self.short = self.workload.score(self._results)
        return self

    def time_pass(self, seconds: float) -> None:
        """Time the first queries, as many as fitted in `seconds` while scoring."""
        count = max(_FEWEST_TIMED, int((np.cumsum(self._scoring) <= seconds).sum()))
        with self._prepared():
            self._check_plan()
            self._passes.append(
                [taken for _, taken in self._run(range(len(self._scoring))[:count])]
            )

    def scan_counters(self) -> Row:
        """Return the means of ivf_last_scan(), from a pass of their own."""
        with self._prepared():
            scans = [
                self.table.database.record("SELECT * FROM ivf_last_scan()")
                for _ in self._run(range(min(len(self._results), _COUNTED_QUERIES)))
            ]
        return {
            name: statistics.fmean(scan[name] for scan in scans)
            for name in scans[0]
            if all(isinstance(scan[name], int | float) for scan in scans)
        }

    @property
    def _latencies(self) -> list[float]:
        # Noise only ever adds time, so the best pass is the most repeatable.
        return min(self._passes, key=sum, default=self._scoring)

    @property
    def qps(self) -> float:
        return 1 / statistics.fmean(self._latencies)

    def figures(self) -> Row:
        median, slowest = np.percentile(self._latencies, [50, 99]) * 1000
        return {
            "setting": self.label,
            "recall": self.recall,
            "short": self.short,
            "queries/s": self.qps,
            "p50 ms": float(median),
            "p99 ms": float(slowest),
            "scored": len(self._results),
            "timed": len(self._latencies),
        }


def time_together(points: Sequence[Point], budget: Budget) -> None:
    """Time scored points in shuffled turns, so that a slow spell favours no engine."""
    order = random.Random(0)
    for _ in range(budget.passes):
        for point in order.sample(points, len(points)):
            point.time_pass(budget.seconds)
