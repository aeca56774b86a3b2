"""DistilGPT2 in NumPy. A token's logit is the inner product of its embedding and a hidden state."""

import math

import numpy as np
from numpy.typing import NDArray

from .transformer import Floats, Layers, Weights, attention

REPOSITORY = "distilbert/distilgpt2"
TOKEN_EMBEDDINGS = "transformer.wte.weight"

_LAYERS, _EPSILON = 6, 1e-5


def load() -> Weights:
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file

    weights = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))
    # The dense layers, whose names start with c_, are stored the other way round than BERT's.
    return {name: values.T if ".c_" in name else values for name, values in weights.items()}


def _gelu(x: Floats) -> Floats:
    """GPT-2 was trained with this approximation."""
    y: Floats = 0.5 * x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x * x * x)))
    return y


def hidden_states(weights: Weights, ids: NDArray[np.int64]) -> Floats:
    """Return the last layer's state after each token of some texts of one length."""
    layers, length = Layers(weights, _EPSILON), ids.shape[1]
    x = weights[TOKEN_EMBEDDINGS][ids] + weights["transformer.wpe.weight"][:length]
    x = x.reshape(ids.size, -1)
    causal = np.triu(np.full((length, length), -np.inf, np.float32), 1)
    for layer in (f"transformer.h.{number}" for number in range(_LAYERS)):
        parts = layers.linear(layers.normalized(x, f"{layer}.ln_1"), f"{layer}.attn.c_attn")
        mixed = attention(np.split(parts, 3, axis=1), length, causal)
        x += layers.linear(mixed, f"{layer}.attn.c_proj")
        inner = layers.linear(layers.normalized(x, f"{layer}.ln_2"), f"{layer}.mlp.c_fc")
        x += layers.linear(_gelu(inner), f"{layer}.mlp.c_proj")
    return layers.normalized(x, "transformer.ln_f").reshape(*ids.shape, -1)
