"""Fashion-MNIST, by Han Xiao, Kashif Rasul and Roland Vollgraf of Zalando Research (MIT licence).

The demo shares this module, so it uses only the standard library.
"""

import gzip
from pathlib import Path

PACKAGE = "dataset-fashion-mnist"
DIRECTORY = Path("/usr/share/datasets/fashion-mnist")
DIMENSIONS = 28 * 28
_IMAGES_HEADER_BYTES, _LABELS_HEADER_BYTES = 16, 8


def _read(name: str) -> bytes:
    path = DIRECTORY / name
    if not path.exists():
        raise SystemExit(f"{path} is missing; Debian has it in {PACKAGE}")
    return gzip.decompress(path.read_bytes())


def pixels(part: str) -> bytes:
    """Return the images of "train" or "t10k", one byte a pixel."""
    return _read(f"{part}-images-idx3-ubyte.gz")[_IMAGES_HEADER_BYTES:]


def labels(part: str) -> bytes:
    """Return the classes of those images, one byte each."""
    return _read(f"{part}-labels-idx1-ubyte.gz")[_LABELS_HEADER_BYTES:]
