"""The data sets: rows, held-out queries and a metric."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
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

TEXT, FASHION = "text-384", "fashion-mnist"
TEXT_ROWS = 200_000
QUERIES = 1_000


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


def _split(name: str, metric: Metric, train: Vectors, test: Vectors, rows: int | None) -> Dataset:
    rows = rows or len(train)

    def spare(count: int) -> Vectors:
        return np.concatenate([train[rows : rows + count], test[QUERIES:]])[:count]

    return Dataset(name, metric, train[:rows], test[:QUERIES], spare)


def _text(rows: int) -> Dataset:
    def spare(count: int) -> Vectors:
        return embed.rows(rows, rows + count)

    return Dataset(TEXT, Metric.COSINE, embed.rows(0, rows), embed.queries(), spare)


def _fashion_images(part: str) -> Vectors:
    def read() -> Vectors:
        if not fashion.DIRECTORY.exists():
            subprocess.run([SCRIPTS / "need-packages", fashion.PACKAGE], check=True)
        pixels = np.frombuffer(fashion.pixels(part), np.uint8)
        return pixels.reshape(-1, fashion.DIMENSIONS).astype(np.float32)

    return cache.array(cache.directory(FASHION) / f"{part}.npy", read)


def _ann_benchmarks(path: Path, rows: int | None) -> Dataset:
    if not h5py.is_hdf5(path):
        raise SystemExit(f"{path} is not {TEXT}, {FASHION} or an HDF5 file")
    metrics = {"euclidean": Metric.L2, "angular": Metric.COSINE, "dot": Metric.INNER_PRODUCT}
    with h5py.File(path) as file:
        distance = file.attrs.get("distance")
        distance = distance.decode() if isinstance(distance, bytes) else distance
        if distance not in metrics or "train" not in file or "test" not in file:
            raise SystemExit(f"{path} needs train, test and a distance among {', '.join(metrics)}")
        train, test = (np.asarray(file[part], np.float32) for part in ("train", "test"))
    return _split(path.stem, metrics[distance], train, test, rows)


def load(name: str, rows: int | None) -> Dataset:
    """Load the first `rows` rows of a named data set or of an ANN-Benchmarks file."""
    if name == TEXT:
        return _text(rows or TEXT_ROWS)
    if name == FASHION:
        return _split(name, Metric.L2, _fashion_images("train"), _fashion_images("t10k"), rows)
    return _ann_benchmarks(Path(name), rows)
