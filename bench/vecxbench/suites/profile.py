"""Where the server spends a query's time, by perf's samples of its process."""

import re
import shutil
import signal
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from ..curve import DECISIVE_PASSES
from ..engines import VECX
from ..lab import Lab
from ..measure import Point
from ..report import Row
from ..workload import Workload

_FUNCTIONS = 20
_SAMPLE = re.compile(r"(?m)^ *([\d.]+)% +(\S+) +\[.\] (\S+)")


def _shares(point: Point, seconds: float) -> list[tuple[str, str, float]]:
    """Return each function with its binary and its percentage, or nothing if perf may not look."""
    with tempfile.TemporaryDirectory() as scratch:
        samples, pid = Path(scratch, "samples"), str(point.table.database.pid)
        with subprocess.Popen(["perf", "record", "-q", "-o", samples, "-p", pid]) as recorder:
            point.time_pass(seconds)
            point.time_pass(seconds)
            recorder.send_signal(signal.SIGINT)
        command: list[str | Path] = ["perf", "report", "-i", samples, "--stdio", "--sort=dso,sym"]
        report = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return [(name, binary, float(share)) for share, binary, name in _SAMPLE.findall(report)]


def run(lab: Lab) -> None:
    if VECX not in lab.engines:
        return
    table, seconds = lab.indexed_table(VECX), DECISIVE_PASSES * lab.budget.seconds
    table.warm()
    for label, settings in ("no option set", {}), ("recall_target = 1", {VECX.knob: 1}):
        point = Point(table, Workload(lab.data), label, settings).score(seconds / 2)
        shares = _shares(point, seconds / 2) if shutil.which("perf") else []
        if not shares:
            lab.skipped("profile", "perf is missing, or may not sample the server")
            return
        binaries: Counter[str] = Counter()
        for _, binary, share in shares:
            binaries[binary] += round(100 * share)
        rows: list[Row] = [
            {"function": "all", "in": binary, "%": hundredths / 100}
            for binary, hundredths in binaries.most_common(4)
        ]
        rows += [{"function": f, "in": b, "%": share} for f, b, share in shares[:_FUNCTIONS]]
        lab.table(f"profile, {label}", rows)
