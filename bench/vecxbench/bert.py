"""The BERT encoder in NumPy, for models of twelve layers."""

import numpy as np
from numpy.typing import NDArray

from .transformer import Floats, Layers, Weights, attention

_LAYERS, _EPSILON = 12, 1e-12


def encode(weights: Weights, ids: NDArray[np.int64]) -> Floats:
    """Return a vector for each token of some sentences of one length."""
    layers, length = Layers(weights, _EPSILON), ids.shape[1]
    x = weights["embeddings.word_embeddings.weight"][ids]
    x += weights["embeddings.position_embeddings.weight"][:length]
    x += weights["embeddings.token_type_embeddings.weight"][0]
    x = layers.normalized(x.reshape(ids.size, -1), "embeddings.LayerNorm")
    for layer in (f"encoder.layer.{number}" for number in range(_LAYERS)):
        name = f"{layer}.attention"
        parts = [layers.linear(x, f"{name}.self.{part}") for part in ("query", "key", "value")]
        x += layers.linear(attention(parts, length), f"{name}.output.dense")
        x = layers.feed_forward(layers.normalized(x, f"{name}.output.LayerNorm"), layer)
    return x.reshape(*ids.shape, -1)
