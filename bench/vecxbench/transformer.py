"""The layers that the models in NumPy share. They spare the benchmark gigabytes of PyTorch."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Weights = Mapping[str, Floats]

# All the models here happen to have this many.
_HEADS = 12
# Abramowitz and Stegun's formula 7.1.26 for erfc, whose error is under 1.5e-7.
_ERFC_SCALE = 0.3275911
_ERFC_TERMS = 1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592
_ROWS_IN_CACHE = 16


def gelu(values: Floats) -> Floats:
    """Replace each x of a matrix by x times the normal distribution's mass below x."""
    for start in range(0, len(values), _ROWS_IN_CACHE):
        x = values[start : start + _ROWS_IN_CACHE]
        size = np.abs(x)
        t = 1 / (1 + _ERFC_SCALE / math.sqrt(2) * size)
        series = np.zeros_like(x)
        for term in _ERFC_TERMS:
            series += term
            series *= t
        x[:] = np.maximum(x, 0) - 0.5 * size * series * np.exp(-0.5 * x * x)
    return values


def attention(parts: list[Floats], length: int, bias: Floats | float = 0.0) -> Floats:
    """Attend within texts of `length` tokens. `parts` are the queries, keys and values."""
    shape = -1, length, _HEADS, parts[0].shape[1] // _HEADS
    q, k, v = (part.reshape(shape).swapaxes(1, 2) for part in parts)
    scores = q @ k.swapaxes(2, 3) / math.sqrt(shape[-1]) + bias
    shares = np.exp(scores - scores.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True)
    mixed: Floats = (shares @ v).swapaxes(1, 2).reshape(parts[0].shape)
    return mixed


class Layers:
    """A model's weights, applied by name to a matrix with a row for each token."""

    def __init__(self, weights: Weights, epsilon: float) -> None:
        self._weights, self._epsilon = weights, epsilon

    def linear(self, x: Floats, name: str) -> Floats:
        y: Floats = x @ self._weights[f"{name}.weight"].T
        y += self._weights[f"{name}.bias"]
        return y

    def normalized(self, x: Floats, name: str) -> Floats:
        y: Floats = x - x.mean(axis=1, keepdims=True)
        y /= np.sqrt((y * y).mean(axis=1, keepdims=True) + self._epsilon)
        y *= self._weights[f"{name}.weight"]
        y += self._weights[f"{name}.bias"]
        return y

    def feed_forward(self, x: Floats, layer: str) -> Floats:
        """Apply the second half of a layer, which BERT and MPNet name alike."""
        inner = gelu(self.linear(x, f"{layer}.intermediate.dense"))
        x = x + self.linear(inner, f"{layer}.output.dense")
        return self.normalized(x, f"{layer}.output.LayerNorm")
