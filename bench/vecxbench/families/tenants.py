"""Families with a partition key. All their vectors are from the model of text-384."""

from collections.abc import Sequence

import numpy as np

from .. import embed
from . import embedded
from .sample import Sample
from .sentences import noisy_copies

# The worst of several noisy means is too low, so each tenant needs many queries.
_QUERIES_A_TENANT = 400


def together(tenants: Sequence[Sample]) -> Sample:
    """Number the tenants in order. Their queries take turns, so each half has them all."""
    sizes = [len(tenant.rows) for tenant in tenants]
    asked = np.repeat(np.arange(len(tenants)), [len(tenant.queries) for tenant in tenants])
    turns = np.concatenate([np.arange(len(tenant.queries)) for tenant in tenants])
    order = turns.argsort(kind="stable")
    return Sample(
        np.concatenate([tenant.rows for tenant in tenants]),
        np.concatenate([tenant.queries for tenant in tenants])[order],
        np.repeat(np.arange(len(tenants)), sizes),
        asked[order],
    )


def beside_copies() -> Sample:
    """Ask only the ordinary tenant, whose recall the other must not lower."""
    queries = embed.queries()
    copies = Sample(noisy_copies(embed.rows(0, 4_000)), queries[:0])
    return together([copies, Sample(embed.rows(4_000, 14_000), queries)])


def mixed() -> Sample:
    words, chunks = embedded.words(), embedded.chunks()
    sentences, questions = embed.queries(), embed.asked()
    tenants = [
        (embed.rows(20_000, 21_000), sentences),
        (words.rows[:1_500], words.queries),
        (noisy_copies(embed.rows(21_000, 21_200)), sentences),
        (embed.rows(22_000, 25_000), questions),
        (chunks.rows[:5_000], chunks.queries),
        (words.rows[-8_000:], words.queries),
        (noisy_copies(embed.rows(25_000, 26_000)), questions),
        (embed.rows(30_000, 50_000), sentences),
    ]
    return together([Sample(rows, queries[:_QUERIES_A_TENANT]) for rows, queries in tenants])
