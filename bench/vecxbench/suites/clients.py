"""Throughput with 32 clients against two."""

import selectors
import time
from collections import defaultdict
from contextlib import ExitStack

from ..curve import RECALLS, SCORING_PASSES
from ..database import Database
from ..engines import VECX
from ..lab import Lab
from ..measure import Point
from ..report import Row
from ..workload import Workload

_FEW, _MANY = 2, 32
_NEW = f"{_MANY} new"


def _drive(point: Point, clients: list[Database], seconds: float) -> tuple[float, float]:
    """Keep a query in flight on each connection, and return the rate and the recall.

    One thread serves them all: threads would contend for Python's lock, the more the worse.
    """
    queries = [point.parameters(query) for query in range(len(point.workload))]
    results: list[list[int]] = []
    in_flight: dict[Database, int] = {}

    def send(client: Database) -> None:
        in_flight[client] = len(results)
        client.send(queries[len(results) % len(queries)])
        results.append([])

    with selectors.DefaultSelector() as selector:
        began = time.perf_counter()
        for client in clients:
            selector.register(client.connection, selectors.EVENT_READ, client)
            send(client)
        while in_flight:
            for key, _ in selector.select():
                results[in_flight.pop(key.data)] = key.data.receive()
                if time.perf_counter() < began + seconds:
                    send(key.data)
        rate = len(results) / (time.perf_counter() - began)
    return rate, point.workload.score(results)[0]


def _measure(lab: Lab, point: Point) -> dict[int | str, tuple[float, float]]:
    """Return the first pass of new clients, and then the best for each number of them."""
    seconds = SCORING_PASSES * lab.budget.seconds
    passes: dict[int | str, list[tuple[float, float]]] = defaultdict(list)
    with ExitStack() as stack:
        clients = [stack.enter_context(point.table.database.another()) for _ in range(_MANY)]
        for client in clients:
            stack.enter_context(client.prepared(point.sql, point.settings))
        # A process faults on each page of shared buffers that it meets for the first time.
        passes[_NEW].append(_drive(point, clients, seconds))
        for query in range(len(point.workload)):
            parameters = point.parameters(query)
            for client in clients:
                client.send(parameters)
            for client in clients:
                client.receive()
        for _ in range(lab.budget.passes):
            for count in _FEW, _MANY:
                passes[count].append(_drive(point, clients[:count], seconds))
    return {count: max(some) for count, some in passes.items()}


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    table, workload = lab.indexed_table(VECX), Workload(lab.data)
    table.warm()
    rows: list[Row] = []
    for recall in RECALLS:
        point = Point(table, workload, f"recall_target = {recall}", {VECX.knob: recall})
        # This confirms the plan.
        point.score(0)
        best = _measure(lab, point)
        rows += [
            {"setting": point.label, "clients": count, "recall": reached, "queries/s": rate}
            for count, (rate, reached) in best.items()
        ]
        figure = f"{point.label}: queries/s with {_MANY} clients, times {_FEW}"
        lab.goal(figure, best[_MANY][0] / best[_FEW][0], at_least=0.9)
    lab.table("several clients", rows)
