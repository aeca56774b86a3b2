"""Whether the recall target holds with default options, on each family of rows and queries.

Unlike the other suites, this one brings its own data, and so runs once and not for each --data.
"""

from collections.abc import Callable, Sequence

from ... import families
from ...datasets import Dataset
from ...engines import VECX
from ...lab import Lab
from . import goals, searches, tables
from .subject import Subject

NAME = "recall"
CASES = tuple(families.FAMILIES)

_HALVES = {"derivation": families.DERIVATION, "held-out": families.HELD_OUT}


def load(cases: Sequence[str]) -> list[Subject]:
    return [Subject.of(families.FAMILIES[name]) for name in cases]


def run(lab_for: Callable[[Dataset], Lab], subjects: Sequence[Subject]) -> None:
    for half, members in _HALVES.items():
        findings = []
        for subject in (s for s in subjects if s.family in members):
            lab = lab_for(subject.data)
            if VECX not in lab.engines:
                return
            lab.report.progress(f"{NAME}: {lab.title}")
            findings.append(searches.measure(lab, subject))
            goals.judge(lab, findings[-1])
        if findings:
            tables.write(lab.report, half, findings)
