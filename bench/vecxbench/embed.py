"""The text-384 vectors: the corpus through sentence-transformers' all-MiniLM-L6-v2.

The first sentences of the shuffled corpus are held out as queries. The rest are
embedded in cached chunks, so work resumes and a small set is a prefix of a large one.
"""

import functools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import cache, corpus

MODEL = "Xenova/all-MiniLM-L6-v2"
DIMENSIONS = 384
QUERIES = 1_000
CHUNK_ROWS = 10_000
# Small enough for a batch's activations to stay in the CPU's cache.
BATCH_TOKENS = 512


@functools.cache
def _model() -> tuple[Any, Any]:
    # Imported here because runs on cached vectors need none of them.
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.padding = None
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return tokenizer.compile(), onnxruntime.InferenceSession(
        hf_hub_download(MODEL, "onnx/model.onnx"), options
    )


def embed(sentences: Sequence[str]) -> NDArray[np.float32]:
    """Return mean-pooled unit vectors. Batches have one length, so nothing is padded."""
    tokenizer, model = _model()
    tokens = [tokenizer.encode(sentence).ids for sentence in sentences]
    lengths = np.array([len(ids) for ids in tokens])
    vectors = np.empty((len(tokens), DIMENSIONS), np.float32)
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, -(-len(alike) * length // BATCH_TOKENS)):
            ids = np.array([tokens[i] for i in batch], np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _cached(name: str, start: int, count: int) -> NDArray[np.float32]:
    def compute() -> NDArray[np.float32]:
        sentences = corpus.sentences()
        if start + count > len(sentences):
            most = (len(sentences) - QUERIES) // CHUNK_ROWS * CHUNK_ROWS
            raise SystemExit(f"the corpus has sentences for {most:,} rows only")
        began = time.monotonic()
        vectors = embed(sentences[start : start + count])
        print(f"embedded {name} in {time.monotonic() - began:.0f} s", flush=True)
        return vectors

    return cache.array(cache.directory("text-384") / f"{name}.npy", compute)


def queries() -> NDArray[np.float32]:
    """Return the held-out queries."""
    return _cached("queries", 0, QUERIES)


def rows(start: int, stop: int) -> NDArray[np.float32]:
    """Return the rows from `start` up to `stop`."""
    chunks = [
        _cached(f"chunk-{chunk:03}", QUERIES + chunk * CHUNK_ROWS, CHUNK_ROWS)
        for chunk in range(start // CHUNK_ROWS, -(-stop // CHUNK_ROWS))
    ]
    return np.concatenate(chunks)[start % CHUNK_ROWS :][: stop - start]
