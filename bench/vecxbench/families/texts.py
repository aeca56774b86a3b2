"""The texts that families embed, from the Debian packages of the corpus."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from .. import corpus

WINDOW_WORDS, WINDOW_STEP, PASSAGE_WORDS = 32, 4, 200

# Models of twelve layers are slow, and their time follows the length.
_SHORT_WORDS = 12
_PHRASE = re.compile(r"[A-Za-z]+( [a-z]+){2,7}")
_GERMAN_SENTENCE = re.compile(r"[A-ZÄÖÜ][\w ,-]+[.?]")
_GERMAN_WORD = re.compile(r"\b(der|das|den|und|ist|sind|nicht|eine?|wird|werden|mit|für|von|zu)\b")


def shuffled(texts: Iterable[str]) -> list[str]:
    """Return the distinct texts, in an order that does not depend on theirs."""
    return sorted(set(texts), key=lambda text: hashlib.sha256(text.encode()).digest())


def _files(package: str, pattern: str) -> Iterator[str]:
    deb = corpus.download(package)
    if deb is None:
        raise SystemExit(f"this release of Debian has no package {package}")
    return corpus.files(deb, pattern)


def words() -> list[str]:
    """Return WordNet's entries of one word."""
    indexes = _files("wordnet-base", r"/index\.(noun|verb|adj|adv)$")
    return shuffled(word for text in indexes for word in re.findall(r"(?m)^([a-z]{3,}) ", text))


def phrases() -> list[str]:
    """Return WordNet's definitions and examples of three to eight words."""
    glosses = chain.from_iterable(map(corpus.glosses, _files("wordnet-base", r"/data\.\w+$")))
    return shuffled(gloss[:-1].lower() for gloss in glosses if _PHRASE.fullmatch(gloss[:-1]))


def windows(passage: list[str]) -> list[str]:
    """Return the overlapping chunks of a passage's words."""
    starts = range(0, len(passage) - WINDOW_WORDS + 1, WINDOW_STEP)
    return [" ".join(passage[start : start + WINDOW_WORDS]) for start in starts]


def chunks_and_sentences(pages: Iterable[Iterable[str]]) -> tuple[list[str], list[str]]:
    """Cut the first paragraphs of each page into chunks, and the later ones into sentences."""
    chunks: list[str] = []
    sentences: list[str] = []
    for paragraphs in pages:
        passage: list[str] = []
        for paragraph in paragraphs:
            if len(passage) < PASSAGE_WORDS:
                passage += paragraph.split()
            else:
                sentences += corpus.prose(paragraph)
        chunks += windows(passage[:PASSAGE_WORDS])
    # Manuals repeat themselves, and a sentence that a chunk holds is not held out.
    chunked = "\n".join(chunks)
    return list(dict.fromkeys(chunks)), [s for s in shuffled(sentences) if s not in chunked]


def manual() -> tuple[list[str], list[str]]:
    """Return chunks and other sentences of PostgreSQL's manual."""
    pages = shuffled(_files(r"postgresql-doc-[0-9]+", r"\.html$"))
    return chunks_and_sentences(map(corpus.html_paragraphs, pages))


def short(sentences: Iterable[str]) -> Iterator[str]:
    return (sentence for sentence in sentences if sentence.count(" ") < _SHORT_WORDS)


def _handbook(language: str) -> Iterator[str]:
    for page in _files("debian-handbook", rf"/{language}/.*\.html$"):
        yield from corpus.html_paragraphs(page)


def english_handbook() -> list[str]:
    return shuffled(chain.from_iterable(map(corpus.prose, _handbook("en-US"))))


def german(paragraph: str) -> Iterator[str]:
    """Yield the German sentences. A translation keeps in English what it has not reached."""
    for sentence in re.split(r"(?<=\w\w[.?]) ", " ".join(paragraph.split())):
        fits = corpus.MIN_WORDS <= len(sentence.split()) <= corpus.MAX_WORDS
        if fits and _GERMAN_SENTENCE.fullmatch(sentence) and _GERMAN_WORD.search(sentence):
            yield sentence


def german_handbook() -> list[str]:
    return shuffled(chain.from_iterable(map(german, _handbook("de-DE"))))
