"""Families made from Fashion-MNIST."""

import numpy as np

from ..datasets import QUERIES, fashion_images, fashion_labels
from .sample import Sample

_ROWS = 40_000
# Dresses, sneakers and bags: some have similar classes among the rows, and bags have none.
_WITHHELD = 3, 7, 8


def plain() -> Sample:
    return Sample(fashion_images("train")[:_ROWS], fashion_images("t10k")[:QUERIES])


def signed() -> Sample:
    """Centre the queries only, so that they have both signs and the rows have one."""
    images = plain()
    return Sample(images.rows, images.queries - images.rows.mean(axis=0))


def unseen_classes() -> Sample:
    rows = fashion_images("train")[~np.isin(fashion_labels("train"), _WITHHELD)]
    queries = fashion_images("t10k")[np.isin(fashion_labels("t10k"), _WITHHELD)]
    return Sample(rows[:_ROWS], queries[:QUERIES])
