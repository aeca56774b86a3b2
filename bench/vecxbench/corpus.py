"""Distinct English sentences from Debian's dictionaries, manuals and package descriptions.

The text belongs to the authors of the packages in SOURCES: among others
Princeton's WordNet, the GNU Collaborative International Dictionary of English
and Denis Howe's FOLDOC. It is fetched with apt-get, never installed and never
redistributed. Package versions differ between releases, so sources.txt beside
the cached sentences records the ones that were read.
"""

import gzip
import hashlib
import html
import re
import shutil
import subprocess
import tarfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from . import cache

SHUFFLE_SEED = b"text-384"
MIN_WORDS, MAX_WORDS = 5, 30

_SENTENCE_END = re.compile(r"(?<=[a-z)][.!?])\s+(?=[A-Z])")
_PROSE = re.compile(r"[A-Z][A-Za-z0-9 ,;:'\"()/-]+[.!?]")
_PLAIN_WORD = re.compile(r"(?<!\S)[A-Za-z][a-z-]*[,;:.!?]?(?!\S)")
_NOT_LETTERS = re.compile(r"[^a-z]+")
TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2013", "''\"\"-")


def _dictd(text: str) -> Iterator[str]:
    for block in re.split(r"\n\s*\n", text):
        # Headwords start in column 0; brackets hold etymologies and sources.
        body = " ".join(line for line in block.split("\n") if line.startswith(" "))
        body = re.sub(r"\[[^\[\]]*\]|<[^<>]*>|\([A-Z][\w. &]*\.\)", "", body)
        body = re.sub(r"^.*\]|--[A-Z].*|[{}]", "", body)
        yield re.sub(r"^\s*(\d+\.|\([a-z]\)|Note:|Syn:|Usage:)", "", body)


def glosses(text: str) -> Iterator[str]:
    for gloss in re.findall(r"\| (.*)", text):
        for part in [gloss.split('"')[0], *re.findall(r'"([^"]+)"', gloss)]:
            if phrase := part.strip(" ;:"):
                stop = "" if phrase[-1] in ".!?" else "."
                yield phrase[0].upper() + phrase[1:] + stop


def html_paragraphs(text: str) -> Iterator[str]:
    paragraph = r'(?s)<(?:p\b[^>]*|div class="(?:block|para)")>(.*?)(?=</?(?:p|div)\b)'
    for body in re.findall(paragraph, text):
        yield html.unescape(re.sub(r"<[^>]*>", "", body))


def _pod(text: str) -> Iterator[str]:
    for block in text.split("\n\n"):
        if block[:1].isalpha():
            yield re.sub(r"[A-Z]<([^<>|]*)[^<>]*>", r"\1", block)


def _fortunes(text: str) -> Iterator[str]:
    for fortune in text.split("\n%\n"):
        yield re.sub(r"(?s)\n\s+-- .*", "", fortune)


Reader = Callable[[str], Iterator[str]]

# Package name pattern, the files to read in it, and how to find their paragraphs.
SOURCES: list[tuple[str, str, Reader]] = [
    ("dict-gcide", r"\.dict\.dz$", _dictd),
    ("dict-foldoc", r"\.dict\.dz$", _dictd),
    ("dict-jargon", r"\.dict\.dz$", _dictd),
    ("dict-devil", r"\.dict\.dz$", _dictd),
    ("wordnet-base", r"/data\.\w+$", glosses),
    ("fortunes", r"/games/fortunes/[\w-]+$", _fortunes),
    ("perl-doc", r"\.pod$", _pod),
    ("debian-handbook", r"/en-US/.*\.html$", html_paragraphs),
    *(
        (package, r"\.html$", html_paragraphs)
        for package in (
            r"linux-doc-[0-9.]+",
            r"postgresql-doc-[0-9]+",
            r"python3\.[0-9]+-doc",
            r"openjdk-[0-9]+-doc",
            "apache2-doc",
            "cmake-doc",
            "erlang-doc",
            "gimp-help-en",
            "git-doc",
            r"libglib2\.0-doc",
            "libgtk-3-doc",
            "libreoffice-help-en-us",
            "maxima-doc",
            "octave-doc",
            "postfix-doc",
            "python-astropy-doc",
            "python-django-doc",
            "python-pandas-doc",
            "python-scipy-doc",
            "python-sklearn-doc",
            "python-sqlalchemy-doc",
            "python-sympy-doc",
            "qtbase5-doc-html",
            "qtdeclarative5-doc-html",
            "r-doc-html",
            "racket-doc",
            "sqlite3-doc",
        )
    ),
    ("sagemath-doc", r"/en/.*\.html$", html_paragraphs),
    ("python3-botocore", r"/service-2\.json$", html_paragraphs),
]


def download(pattern: str) -> Path | None:
    """Return the .deb whose name matches, or None if this release has none."""
    debs = cache.directory("debs")

    def fetched() -> Path | None:
        return next((p for p in debs.glob("*.deb") if re.match(pattern + "_", p.name)), None)

    if fetched() is None:
        prefix = re.split(r"[\[\\]", pattern)[0]
        known = subprocess.check_output(["apt-cache", "pkgnames", prefix], text=True).split()
        if names := sorted(name for name in known if re.fullmatch(pattern, name)):
            subprocess.run(["apt-get", "download", "-qq", names[-1]], cwd=debs, check=True)
    return fetched()


def files(deb: Path, pattern: str) -> Iterator[str]:
    command = ["dpkg-deb", "--fsys-tarfile", str(deb)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as unpack,
        tarfile.open(fileobj=unpack.stdout, mode="r|") as archive,
    ):
        for member in archive:
            wanted = member.isfile() and re.search(pattern, member.name)
            if wanted and (stream := archive.extractfile(member)):
                data = stream.read()
                if member.name.endswith(".dz"):
                    data = gzip.decompress(data)
                yield data.decode(errors="replace")


def prose(paragraph: str) -> Iterator[str]:
    """Yield the sentences that read as English rather than as code or citations."""
    text = " ".join(paragraph.split())
    if not text.isascii():
        text = text.translate(TYPOGRAPHY)
    for sentence in _SENTENCE_END.split(text):
        words = sentence.count(" ") + 1
        if (
            MIN_WORDS <= words <= MAX_WORDS
            and _PROSE.fullmatch(sentence)
            and len(_PLAIN_WORD.findall(sentence)) >= 0.75 * words
        ):
            yield sentence


def _descriptions() -> Iterator[str]:
    """Yield the paragraphs of the long package descriptions.

    Many systems tell apt to skip those, so they are fetched into a private directory.
    """
    lists = cache.directory("debs", "lists", "partial").parent
    options = [f"Dir::State::Lists={lists}", "Dir::Cache=" + str(lists), "Acquire::Languages=en"]
    subprocess.run(["apt-get", "update", "-qq", *(f"-o{o}" for o in options)], check=True)
    for path in sorted(lists.glob("*_Translation-en*")):
        text = subprocess.check_output(["/usr/lib/apt/apt-helper", "cat-file", path], text=True)
        for description in re.findall(r"(?m)(?:^ .*\n)+", text):
            yield from description.split("\n .\n")


def _sources() -> Iterator[tuple[str, Iterable[str]]]:
    yield "package descriptions", _descriptions()
    for package, pattern, reader in SOURCES:
        if deb := download(package):
            yield deb.name, chain.from_iterable(map(reader, files(deb, pattern)))


def letters(sentence: str) -> bytes:
    """Sentences that differ only in case, digits or punctuation count as one."""
    return _NOT_LETTERS.sub("", sentence.lower()).encode()


def _collect(to: Path) -> None:
    if shutil.which("apt-get") is None:
        raise SystemExit("text-384 is made from Debian packages and needs apt-get")
    distinct: dict[bytes, str] = {}
    credits = []
    for name, paragraphs in _sources():
        before = len(distinct)
        for sentence in chain.from_iterable(map(prose, paragraphs)):
            key = hashlib.blake2b(letters(sentence), digest_size=12, key=SHUFFLE_SEED).digest()
            distinct.setdefault(key, sentence)
        credits.append(f"{name}\t{len(distinct) - before}\n")
        print(credits[-1], end="", flush=True)
    to.with_name("sources.txt").write_text("".join(credits))
    to.write_text("".join(distinct[key] + "\n" for key in sorted(distinct)))


def sentences() -> list[str]:
    """Return the whole corpus, shuffled by a keyed hash."""
    path = cache.file(cache.directory("text-384") / "sentences.txt", _collect)
    return path.read_text().splitlines()
