"""The data sets: rows, held-out queries and a metric."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from . import cache, embed, fashion
from .paths import SCRIPTS

Vectors = NDArray[np.float32]
Ints = NDArray[np.int64]

TEXT, WIDE_TEXT = embed.MINILM.name, embed.MPNET.name
QUESTIONS, FASHION = "questions", "fashion-mnist"
NAMES = TEXT, WIDE_TEXT, QUESTIONS, FASHION
TEXT_ROWS, WIDE_TEXT_ROWS = 200_000, 50_000
QUERIES = 1_000
FEWEST_ROWS = 1_000
_MOST_DIMENSIONS = 16_000


class Metric(Enum):
    """A distance, with the operator and class that both extensions give it."""

    L2 = "<->", "vector_l2_ops"
    COSINE = "<=>", "vector_cosine_ops"
    INNER_PRODUCT = "<#>", "vector_ip_ops"

    def __init__(self, operator: str, opclass: str) -> None:
        self.operator = operator
        self.opclass = opclass
        self.label = self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Dataset:
    """A row's id is its position. `spare(n)` gives up to n vectors that are in neither array."""

    name: str
    metric: Metric
    rows: Vectors
    queries: Vectors
    spare: Callable[[int], Vectors]

    @property
    def dimensions(self) -> int:
        return int(self.rows.shape[1])

    @cached_property
    def fingerprint(self) -> str:
        return cache.digest(self.metric.name, self.rows.shape, self.rows[::97], self.queries)

    @cached_property
    def rows_fingerprint(self) -> str:
        """Name what an index depends on."""
        return cache.digest(self.metric.name, self.rows.shape, self.rows[::97])

    def first(self, rows: int) -> "Dataset":
        return replace(self, rows=self.rows[:rows])

    def points(self, vectors: Vectors) -> Vectors:
        """Return vectors as an index sees them: of length 1 under the cosine."""
        if self.metric is not Metric.COSINE:
            return vectors
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
        if np.allclose(lengths, 1):
            return vectors
        return np.asarray(vectors / np.maximum(lengths, 1e-30), np.float32)


def _split(name: str, metric: Metric, train: Vectors, test: Vectors, rows: int | None) -> Dataset:
    rows = rows or len(train)

    def spare(count: int) -> Vectors:
        return np.concatenate([train[rows : rows + count], test[QUERIES:]])[:count]

    return Dataset(name, metric, train[:rows], test[:QUERIES], spare)


def _text(name: str, model: embed.Model, rows: int, queries: Vectors) -> Dataset:
    def spare(count: int) -> Vectors:
        return embed.rows(rows, rows + count, model)

    return Dataset(name, Metric.COSINE, embed.rows(0, rows, model), queries, spare)


def _install_fashion() -> None:
    if not fashion.DIRECTORY.exists():
        subprocess.run([SCRIPTS / "need-packages", fashion.PACKAGE], check=True)


def fashion_labels(part: str) -> Ints:
    def read() -> Ints:
        _install_fashion()
        return np.frombuffer(fashion.labels(part), np.uint8).astype(np.int64)

    return cache.array(cache.directory(FASHION) / f"{part}-labels.npy", read)


def fashion_images(part: str) -> Vectors:
    def read() -> Vectors:
        _install_fashion()
        pixels = np.frombuffer(fashion.pixels(part), np.uint8)
        return pixels.reshape(-1, fashion.DIMENSIONS).astype(np.float32)

    return cache.array(cache.directory(FASHION) / f"{part}.npy", read)


def _matrix(file: h5py.File, part: str, fewest: int) -> Vectors:
    stored = file.get(part)
    if not isinstance(stored, h5py.Dataset) or stored.ndim != 2 or stored.dtype.kind not in "fiu":
        raise ValueError(f"{part} is not a matrix of numbers")
    rows, dimensions = stored.shape
    if rows < fewest:
        raise ValueError(f"{part} has {rows} rows, and needs {fewest:,} or more")
    if not 1 <= dimensions <= _MOST_DIMENSIONS:
        raise ValueError(f"{part} has {dimensions:,} dimensions, not 1 to {_MOST_DIMENSIONS:,}")
    with np.errstate(over="ignore"):
        vectors = np.asarray(stored[:], np.float32)
    if not np.isfinite(vectors).all():
        raise ValueError(f"{part} has NaN or infinite values")
    return vectors


def _ann_benchmarks(path: Path, rows: int | None) -> Dataset:
    """Read all but the file's neighbours, which hold for neither fewer rows nor a filter."""
    metrics = {"euclidean": Metric.L2, "angular": Metric.COSINE, "dot": Metric.INNER_PRODUCT}
    try:
        if not h5py.is_hdf5(path):
            raise SystemExit(f"{path} is not {', '.join(NAMES)} or an HDF5 file")
        with h5py.File(path) as file:
            distance = file.attrs.get("distance")
            distance = distance.decode() if isinstance(distance, bytes) else str(distance)
            if distance not in metrics:
                raise ValueError(f"distance {distance} is not among {', '.join(metrics)}")
            train, test = _matrix(file, "train", FEWEST_ROWS), _matrix(file, "test", 1)
        if train.shape[1] != test.shape[1]:
            raise ValueError(f"train has {train.shape[1]} dimensions and test has {test.shape[1]}")
    except OSError as error:
        raise SystemExit(f"{path} cannot be read: {error}") from None
    except ValueError as error:
        raise SystemExit(f"{path}: {error}") from None
    return _split(path.stem, metrics[distance], train, test, rows)


def load(name: str, rows: int | None) -> Dataset:
    """Load the first `rows` rows of a named data set or of an ANN-Benchmarks file."""
    if name == TEXT:
        return _text(name, embed.MINILM, rows or TEXT_ROWS, embed.queries())
    if name == QUESTIONS:
        return _text(name, embed.MINILM, rows or TEXT_ROWS, embed.asked())
    if name == WIDE_TEXT:
        return _text(name, embed.MPNET, rows or WIDE_TEXT_ROWS, embed.queries(embed.MPNET))
    if name == FASHION:
        return _split(name, Metric.L2, fashion_images("train"), fashion_images("t10k"), rows)
    return _ann_benchmarks(Path(name), rows)
