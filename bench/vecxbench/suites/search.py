"""Unfiltered top-k: build time, size, and recall against throughput."""

from .. import curve, plot
from ..datasets import TEXT
from ..engines import BTREE, HNSW, IVFFLAT, VECX, Engine
from ..lab import Lab
from ..measure import Point, time_together
from ..report import Row
from ..workload import Workload

RECALLS = 0.95, 0.99
_SWEEP_UNTIL = 0.995
# The aims for text-384: times the peer's throughput at the first recall, and its build speed.
_THROUGHPUT_AIMS = {HNSW: 2, IVFFLAT: 5}
_BUILD_AIMS = {HNSW: 10}


def _compare_throughput(lab: Lab, curves: dict[Engine, list[Point]]) -> None:
    for recall in RECALLS:
        rates = {engine: curve.qps_at(points, recall) for engine, points in curves.items()}
        ours = rates.pop(VECX) or 0.0
        aims = _THROUGHPUT_AIMS if lab.data.name == TEXT and recall == RECALLS[0] else {}
        for peer, theirs in rates.items():
            if theirs:
                figure = f"queries/s at recall {recall}, times {peer.name}"
                lab.goal(figure, ours / theirs, at_least=aims.get(peer))


def run(lab: Lab) -> None:
    workload = Workload(lab.data)
    tables = {engine: lab.indexed_table(engine) for engine in lab.engines if engine is not BTREE}
    if not tables:
        return

    curves: dict[Engine, list[Point]] = {}
    for engine, table in tables.items():
        lab.report.progress(f"{table.name}: sweeping {engine.knob}")
        table.warm()
        curves[engine] = curve.sweep(engine, table, workload, lab.budget, until=_SWEEP_UNTIL)
        for recall in RECALLS:
            curve.sharpen(curves[engine], recall, lab.budget)
    points = [(engine, point) for engine in curves for point in curves[engine]]
    default = None
    if VECX in tables:
        default = Point(tables[VECX], workload).score(curve.DECISIVE_PASSES * lab.budget.seconds)
        points.insert(0, (VECX, default))
    lab.report.progress("timing")
    time_together([point for _, point in points], lab.budget)

    lab.table("search", [{"engine": engine.name, **point.figures()} for engine, point in points])
    lab.table(
        "work per vecx scan",
        [{"setting": p.label, **p.scan_counters()} for engine, p in points if engine is VECX],
    )
    indexes: list[Row] = [
        {
            "engine": engine.name,
            "build s": table.build_seconds,
            "index MiB": table.index_megabytes(),
            **{f"queries/s at {r}": curve.qps_at(curves[engine], r) for r in RECALLS},
        }
        for engine, table in tables.items()
    ]
    lab.table("indexes", indexes)
    image = lab.report.image(f"{lab.data.name}.png")
    plot.draw(image, f"{lab.title}, {lab.data.metric.label}", curves, default)

    if default:
        lab.goal("recall with no option set", default.recall, at_least=0.93, at_most=0.98)
        lab.goal("short results", sum(p.short for e, p in points if e is VECX), at_most=0)
        _compare_throughput(lab, curves)
        for peer, table in tables.items():
            if peer is not VECX:
                speed = table.build_seconds / tables[VECX].build_seconds
                aim = _BUILD_AIMS.get(peer) if lab.data.name == TEXT else None
                lab.goal(f"build speed, times {peer.name}", speed, at_least=aim)
    lab.release(*tables.values())
