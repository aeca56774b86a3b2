"""Finding the recall_target at which a revision has a given recall."""

from collections.abc import Callable

_LOWEST, _HIGHEST = 0.5, 0.999
_HALVINGS = 9


def target_for(recall: float, recall_at: Callable[[float], float]) -> float:
    """Return the target whose recall came nearest. Recall grows with the target, in steps."""
    low, high = _LOWEST, _HIGHEST
    errors: dict[float, float] = {}
    for _ in range(_HALVINGS):
        # Work follows the logarithm of the misses, so that is what is halved.
        target = round(1 - ((1 - low) * (1 - high)) ** 0.5, 5)
        errors[target] = recall_at(target) - recall
        low, high = (target, high) if errors[target] < 0 else (low, target)
    # Of equally good targets, the lowest is the revision's fastest.
    return min(errors, key=lambda target: (abs(errors[target]), target))
