"""Kinds of rows and queries, on each of which the recall target should hold."""

from collections.abc import Callable
from dataclasses import dataclass

from ..datasets import Metric
from . import embedded, images, sentences, tenants
from .sample import Sample


@dataclass(frozen=True)
class Family:
    name: str
    metric: Metric
    load: Callable[[], Sample]
    # The queries are held-out rows, or as good as such. ivf_recall() should predict their recall.
    like_rows: bool = False
    # The queries share a few huge directions, which drown one-bit codes.
    huge_directions: bool = False


# The halves are fixed. vecx's constants may be chosen by looking at the first, and never at
# the second, which would then no longer say how they do on unseen data.
DERIVATION = (
    Family("sentences", Metric.COSINE, sentences.plain, like_rows=True),
    Family("questions", Metric.COSINE, sentences.questions),
    Family("copies", Metric.COSINE, sentences.copies, like_rows=True),
    Family("uneven-copies", Metric.COSINE, sentences.uneven_copies),
    Family("words", Metric.COSINE, embedded.words),
    Family("signed", Metric.INNER_PRODUCT, images.signed),
    Family("magnitudes", Metric.INNER_PRODUCT, sentences.magnitudes),
    Family("token-means", Metric.L2, embedded.token_means),
    Family("beside-copies", Metric.COSINE, tenants.beside_copies),
    Family("gpt2", Metric.INNER_PRODUCT, embedded.tokens, huge_directions=True),
)
HELD_OUT = (
    Family("chunks", Metric.COSINE, embedded.chunks),
    Family("e5", Metric.COSINE, embedded.e5),
    Family("languages", Metric.COSINE, embedded.languages),
    Family("unseen-classes", Metric.L2, images.unseen_classes),
    Family("norms-ip", Metric.INNER_PRODUCT, sentences.unequal_norms, like_rows=True),
    Family("norms-l2", Metric.L2, sentences.unequal_norms, like_rows=True),
    Family("images", Metric.L2, images.plain, like_rows=True),
    Family("modality-gap", Metric.COSINE, sentences.modality_gap, huge_directions=True),
    Family("many-tenants", Metric.COSINE, tenants.mixed),
)
FAMILIES = {family.name: family for family in (*DERIVATION, *HELD_OUT)}
