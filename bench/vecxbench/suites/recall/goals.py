"""What is asked of each family. Where it has tenants, the worst one counts."""

from ...lab import Lab
from .searches import DEFAULT_TARGET, LARGE_LIMIT, Findings, Targets
from .subject import FILTER_SHARE

_SHORTFALL, _CALIBRATED_TOLERANCE, _ESTIMATE_TOLERANCE = 0.02, 0.01, 0.03
# More recall than this at the default target is time that nobody asked to spend.
_MOST_RECALL = 0.98
_TIMES_A_SCAN = 10


def _least(target: float) -> float:
    return round(target - _SHORTFALL, 3)


def _fresh(lab: Lab, found: Findings) -> None:
    like_rows = found.subject.family.like_rows
    for target, search in found.fresh.searches.items():
        most = _MOST_RECALL if like_rows and target == DEFAULT_TARGET else None
        lab.goal(f"recall at {target}", search.worst.recall, _least(target), most)
    least = _least(DEFAULT_TARGET)
    lab.goal(f"recall under a {FILTER_SHARE:.0%} filter", found.filtered.worst.recall, least)
    lab.goal(f"recall at LIMIT {LARGE_LIMIT}", found.large_limit.worst.recall, least)
    if like_rows:
        error = round(found.estimate - found.fresh.default.worst.recall, 9)
        lab.goal("ivf_recall() less the recall", error, -_ESTIMATE_TOLERANCE, _ESTIMATE_TOLERANCE)


def _calibrated(lab: Lab, calibrated: Targets) -> None:
    for target, search in calibrated.searches.items():
        low, high = (round(target + sign * _CALIBRATED_TOLERANCE, 3) for sign in (-1, 1))
        lab.goal(f"recall at {target}, calibrated", search.worst.recall, low, high)


def judge(lab: Lab, found: Findings) -> None:
    _fresh(lab, found)
    if found.calibrated:
        _calibrated(lab, found.calibrated)
    else:
        lab.skipped("recall, calibrated", "skipped, as there is no ivf_calibrate")
    if found.scan:
        latest = found.calibrated or found.fresh
        ratio = latest.default.point.qps / found.scan.qps
        lab.goal("queries/s, times a sequential scan", ratio, at_least=_TIMES_A_SCAN)
