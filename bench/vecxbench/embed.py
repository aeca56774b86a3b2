"""Texts through embedding models, and the corpus through two of them.

The first sentences of the shuffled corpus are held out as queries. The rest are
embedded in cached chunks, so work resumes and a small set is a prefix of a large one.
"""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import bert, cache, corpus, mpnet, questions
from .transformer import Floats, Weights

QUERIES = 1_000
# Small enough for a batch's activations to stay in the CPU's cache.
BATCH_TOKENS = 512

# From the ids of some sentences' tokens to a vector for each token.
Encoder = Callable[[NDArray[np.int64]], Any]


@dataclass(frozen=True)
class Model:
    repository: str
    dimensions: int
    weights: str
    load: Callable[[str], Encoder]
    chunk_rows: int = 5_000

    @property
    def name(self) -> str:
        return f"text-{self.dimensions}"


# Packages are imported late, because runs on cached vectors need none of them.
def _load_onnx(path: str) -> Encoder:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    session = onnxruntime.InferenceSession(path, options)

    def encode(ids: NDArray[np.int64]) -> Any:
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        return session.run(None, inputs)[0]

    return encode


def _in_numpy(encode: Callable[[Weights, NDArray[np.int64]], Floats]) -> Callable[[str], Encoder]:
    def load(path: str) -> Encoder:
        from safetensors.numpy import load_file

        return functools.partial(encode, load_file(path))

    return load


_SAFETENSORS = "model.safetensors"
MINILM = Model("Xenova/all-MiniLM-L6-v2", 384, "onnx/model.onnx", _load_onnx, chunk_rows=10_000)
MPNET = Model("sentence-transformers/all-mpnet-base-v2", 768, _SAFETENSORS, _in_numpy(mpnet.encode))
E5 = Model("intfloat/e5-small-v2", 384, _SAFETENSORS, _in_numpy(bert.encode))
MULTILINGUAL = Model(
    "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    384,
    _SAFETENSORS,
    _in_numpy(bert.encode),
)


def tokenizer(repository: str) -> Any:
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    loaded = Tokenizer.from_file(hf_hub_download(repository, "tokenizer.json"))
    loaded.padding = None
    return loaded.compile()


@functools.cache
def _loaded(model: Model) -> tuple[Any, Encoder]:
    from huggingface_hub import hf_hub_download

    weights = hf_hub_download(model.repository, model.weights)
    return tokenizer(model.repository), model.load(weights)


def batches(
    tokens: Sequence[Sequence[int]],
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Yield the numbers of some texts and their tokens. They have one length, so none is padded."""
    lengths = np.array([len(ids) for ids in tokens])
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, -(-len(alike) * length // BATCH_TOKENS)):
            yield batch, np.array([tokens[i] for i in batch], np.int64)


def embed(sentences: Sequence[str], model: Model = MINILM) -> NDArray[np.float32]:
    """Return mean-pooled unit vectors."""
    splitter, encode = _loaded(model)
    vectors = np.empty((len(sentences), model.dimensions), np.float32)
    for batch, ids in batches([splitter.encode(sentence).ids for sentence in sentences]):
        vectors[batch] = encode(ids).mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _cached(model: Model, name: str, start: int, count: int) -> NDArray[np.float32]:
    def compute() -> NDArray[np.float32]:
        sentences = corpus.sentences()
        if start + count > len(sentences):
            most = (len(sentences) - QUERIES) // model.chunk_rows * model.chunk_rows
            raise SystemExit(f"the corpus has sentences for {most:,} rows only")
        began = time.monotonic()
        vectors = embed(sentences[start : start + count], model)
        print(f"embedded {name} in {time.monotonic() - began:.0f} s", flush=True)
        return vectors

    return cache.array(cache.directory(model.name) / f"{name}.npy", compute)


def queries(model: Model = MINILM) -> NDArray[np.float32]:
    """Return the held-out queries."""
    return _cached(model, "queries", 0, QUERIES)


def asked() -> NDArray[np.float32]:
    """Return the short questions, as queries for text-384."""
    path = cache.directory("questions") / "queries.npy"
    return cache.array(path, lambda: embed(questions.questions()[:QUERIES]))


def rows(start: int, stop: int, model: Model = MINILM) -> NDArray[np.float32]:
    """Return the rows from `start` up to `stop`."""
    size = model.chunk_rows
    chunks = [
        _cached(model, f"chunk-{chunk:03}", QUERIES + chunk * size, size)
        for chunk in range(start // size, -(-stop // size))
    ]
    return np.concatenate(chunks)[start % size :][: stop - start]
