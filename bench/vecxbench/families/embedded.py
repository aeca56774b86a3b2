"""Families that need vectors of their own from a model. These are cached."""

import functools
import time
from collections.abc import Callable, Iterable
from itertools import chain, islice

import numpy as np

from .. import cache, corpus, embed, gpt2, questions
from ..datasets import QUERIES, Vectors
from . import texts
from .sample import Sample

_WORDS, _ROWS = 40_000, 20_000


def _cached(name: str, compute: Callable[[], Vectors]) -> Vectors:
    def timed() -> Vectors:
        began = time.monotonic()
        vectors = compute()
        print(f"embedded {name} in {time.monotonic() - began:.0f} s", flush=True)
        return vectors

    return cache.array(cache.directory("families") / f"{name}.npy", timed)


def _embedded(
    name: str, model: embed.Model, count: int, source: Callable[[], Iterable[str]]
) -> Vectors:
    return _cached(name, lambda: embed.embed(list(islice(source(), count)), model))


def words() -> Sample:
    return Sample(
        _embedded("words", embed.MINILM, _WORDS, texts.words),
        _embedded("phrases", embed.MINILM, QUERIES, texts.phrases),
    )


def chunks() -> Sample:
    manual = functools.cache(texts.manual)
    return Sample(
        _embedded("chunks", embed.MINILM, _ROWS, lambda: manual()[0]),
        _embedded("chunks-queries", embed.MINILM, QUERIES, lambda: manual()[1]),
    )


def e5() -> Sample:
    def passages() -> Iterable[str]:
        return (f"passage: {sentence}" for sentence in texts.short(corpus.sentences()))

    def queries() -> Iterable[str]:
        return (f"query: {question}" for question in questions.questions())

    return Sample(
        _embedded("e5-passages", embed.E5, _ROWS, passages),
        _embedded("e5-queries", embed.E5, QUERIES, queries),
    )


def languages() -> Sample:
    def english() -> Iterable[str]:
        # The handbook comes first, so that the queries have rows on their subjects.
        return dict.fromkeys(texts.short(chain(texts.english_handbook(), corpus.sentences())))

    return Sample(
        _embedded("english", embed.MULTILINGUAL, _ROWS, english),
        _embedded("german", embed.MULTILINGUAL, QUERIES, texts.german_handbook),
    )


def _hidden_states() -> Vectors:
    """Return the state from which GPT-2 predicts a random token of each held-out sentence."""
    weights, tokenizer = gpt2.load(), embed.tokenizer(gpt2.REPOSITORY)
    random = np.random.default_rng(23)
    whole = (tokenizer.encode(sentence).ids for sentence in corpus.sentences()[:QUERIES])
    # The state after a text's first token is unlike all others, so prompts have two or more.
    prompts = [ids[: random.integers(2, len(ids))] for ids in whole]
    states = np.empty((len(prompts), weights[gpt2.TOKEN_EMBEDDINGS].shape[1]), np.float32)
    for batch, ids in embed.batches(prompts):
        states[batch] = gpt2.hidden_states(weights, ids)[:, -1]
    return states


def tokens() -> Sample:
    return Sample(
        _cached("tokens", lambda: gpt2.load()[gpt2.TOKEN_EMBEDDINGS]),
        _cached("hidden-states", _hidden_states),
    )


def token_means() -> Sample:
    """Ask for a phrase as static embeddings do, by the mean of its tokens' vectors."""
    rows, tokenizer = tokens().rows, embed.tokenizer(gpt2.REPOSITORY)
    phrases = texts.phrases()[:QUERIES]
    means = [rows[tokenizer.encode(phrase).ids].mean(axis=0) for phrase in phrases]
    return Sample(rows, np.stack(means))
