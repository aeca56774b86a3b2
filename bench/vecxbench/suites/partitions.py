"""A table of 100 partitions, beside the same rows in one table."""

import statistics

import numpy as np

from ..columns import BUCKETS
from ..curve import SCORING_PASSES
from ..engines import VECX
from ..lab import Lab
from ..measure import Point, time_together
from ..plans import TOP_K, executed_nodes, kind
from ..report import Row
from ..table import Table
from ..workload import Filter, Workload

PARTITIONS = 100


def _point(table: Table, workload: Workload, plan: str) -> Point:
    settings = {"enable_seqscan": "off", "plan_cache_mode": f"force_{plan}_plan"}
    return Point(table, workload, plan, settings, planner_is_free=True)


def _times(point: Point, scans: int) -> dict[str, float]:
    """Return the server's median times, once each plan is seen to run `scans` ordered scans."""
    analyses = point.analyses()
    for analysis in analyses:
        steps = executed_nodes(analysis["Plan"])
        kinds = [kind(step) for step in steps if "Order By" not in step]
        # A generic plan prunes when it starts, and keeps the Append.
        allowed = [["Limit", TOP_K, "Append"], *([["Limit", TOP_K]] if scans == 1 else [])]
        if kinds not in allowed or len(steps) - len(kinds) != scans:
            raise SystemExit(f"{point.table.name} is not read by {scans} ivf scans: {point.plan}")
    return {
        f"{phase.lower()} ms": statistics.median(a[f"{phase} Time"] for a in analyses)
        for phase in ("Planning", "Execution")
    }


def run(lab: Lab) -> None:
    """Search all the partitions, and one."""
    if VECX not in lab.engines:
        return
    whole = lab.vecx_table("whole", "bucket")
    parted = Table(whole.database, "parted", lab.data, lab.columns, PARTITIONS)
    parted.fill()
    lab.build(VECX, parted, "bucket")
    parted.warm()
    whole.warm()

    width = BUCKETS // PARTITIONS
    low = np.arange(len(lab.data.queries)) % PARTITIONS * width
    one = Filter.between("bucket", lab.columns.bucket, low, low + width - 1)
    cases = {"all rows": (None, PARTITIONS), "one partition's rows": (one, 1)}

    rows: list[Row] = []
    for name, (where, scans) in cases.items():
        lab.report.progress(f"{PARTITIONS} partitions: {name}")
        workload = Workload(lab.data, where)
        points = {
            (table, plan): _point(table, workload, plan).score(SCORING_PASSES * lab.budget.seconds)
            for table in (parted, whole)
            for plan in ("custom", "generic")
        }
        time_together(list(points.values()), lab.budget)
        rows += [
            {
                "search of": name,
                "partitions": PARTITIONS if table is parted else 1,
                "plan": plan,
                "recall": point.recall,
                "short": point.short,
                **_times(point, scans if table is parted else 1),
                "round trip p50 ms": point.milliseconds(50),
            }
            for (table, plan), point in points.items()
        ]
        title, planned = f"{PARTITIONS} partitions, {name}", points[parted, "custom"]
        lab.goal(f"{title}: recall", planned.recall, at_least=0.93)
        slowdown = points[whole, "custom"].qps / planned.qps
        lab.goal(f"{title}: time with planning, over one table's", slowdown)
    lab.table(f"{PARTITIONS} partitions", rows)
    lab.release(parted, whole)
