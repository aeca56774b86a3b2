"""Families made from the vectors of text-384, as they are or distorted."""

import numpy as np

from .. import embed
from ..datasets import Ints, Vectors
from .sample import Sample

ROWS = 50_000
COPIES = 12

# The length of a copy's noise. Sentences are unit vectors, and neighbours are about 1 apart.
_NOISE = 0.15
_COPIED_SENTENCES = 4_000
_UNEVEN_SENTENCES, _MOST_COPIES = 2_400, 500
# The standard deviation of the logarithm of a length.
_LENGTH_SPREAD = 0.5
_GAP, _HUGE_DIRECTIONS, _HUGE_SPREAD = 8, 4, 4
# Rows hardly vary along the other side's huge directions, or those alone would rank them.
_ROWS_KEEP = 0.05


def _unit(vectors: Vectors) -> Vectors:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), np.float32)


def noisy_copies(originals: Vectors, counts: Ints | int = COPIES) -> Vectors:
    """Return so many copies of each unit vector, one after the other."""
    rows = np.repeat(originals, counts, axis=0)
    noise = _unit(np.random.default_rng(20).standard_normal(rows.shape, np.float32))
    return _unit(rows + _NOISE * noise)


def plain() -> Sample:
    return Sample(embed.rows(0, ROWS), embed.queries())


def questions() -> Sample:
    return Sample(embed.rows(0, ROWS), embed.asked())


def copies() -> Sample:
    return Sample(noisy_copies(embed.rows(0, _COPIED_SENTENCES)), embed.queries())


def uneven_copies() -> Sample:
    """Ask questions of sentences of which most have one copy and a few have hundreds."""
    counts = np.minimum(np.random.default_rng(24).zipf(1.7, _UNEVEN_SENTENCES), _MOST_COPIES)
    return Sample(noisy_copies(embed.rows(0, _UNEVEN_SENTENCES), counts), embed.asked())


def magnitudes() -> Sample:
    """Drop the rows' signs, which leaves their centroids little to say about signed queries."""
    return Sample(np.abs(embed.rows(0, ROWS)), embed.queries())


def unequal_norms() -> Sample:
    random = np.random.default_rng(21)

    def stretched(vectors: Vectors) -> Vectors:
        return vectors * random.lognormal(0, _LENGTH_SPREAD, (len(vectors), 1)).astype(np.float32)

    return Sample(stretched(embed.rows(0, ROWS)), stretched(embed.queries()))


def modality_gap() -> Sample:
    """Imitate a cross-modal model: the queries share an offset and a few huge directions."""
    random = np.random.default_rng(22)
    rows, queries = embed.rows(0, ROWS), embed.queries()
    axes = np.linalg.qr(random.standard_normal((rows.shape[1], 1 + _HUGE_DIRECTIONS))).Q
    along = _HUGE_SPREAD * random.standard_normal((len(queries), axes.shape[1]))
    along[:, 0] = _GAP
    flattened = rows - (1 - _ROWS_KEEP) * (rows @ axes) @ axes.T
    return Sample(_unit(flattened), _unit(queries + along @ axes.T))
