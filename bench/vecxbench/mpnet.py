"""The MPNet encoder in NumPy."""

import math

import numpy as np
from numpy.typing import NDArray

from .transformer import Floats, Layers, Weights, attention

_LAYERS, _EPSILON = 12, 1e-5
# Positions are counted from after the padding token's id.
_FIRST_POSITION = 2
_BUCKETS_A_SIDE, _FARTHEST = 16, 128


def _buckets(length: int) -> NDArray[np.int64]:
    """Number the offsets between tokens: the near ones singly, the far ones by logarithm."""
    offset = np.arange(length) - np.arange(length)[:, None]
    near, distance = _BUCKETS_A_SIDE // 2, np.abs(offset)
    steps = np.log2(np.maximum(distance, near) / near) / math.log2(_FARTHEST / near) * near
    far = np.minimum(near + steps.astype(np.int64), _BUCKETS_A_SIDE - 1)
    return np.asarray(np.where(distance < near, distance, far) + _BUCKETS_A_SIDE * (offset > 0))


def encode(weights: Weights, ids: NDArray[np.int64]) -> Floats:
    """Return a vector for each token of some sentences of one length."""
    layers, length = Layers(weights, _EPSILON), ids.shape[1]
    x = weights["embeddings.word_embeddings.weight"][ids]
    x += weights["embeddings.position_embeddings.weight"][_FIRST_POSITION:][:length]
    x = layers.normalized(x.reshape(ids.size, -1), "embeddings.LayerNorm")
    bias = weights["encoder.relative_attention_bias.weight"][_buckets(length)].transpose(2, 0, 1)
    for layer in (f"encoder.layer.{number}" for number in range(_LAYERS)):
        parts = [layers.linear(x, f"{layer}.attention.attn.{part}") for part in "qkv"]
        x += layers.linear(attention(parts, length, bias), f"{layer}.attention.attn.o")
        x = layers.feed_forward(layers.normalized(x, f"{layer}.attention.LayerNorm"), layer)
    return x.reshape(*ids.shape, -1)
