"""Fashion-MNIST, by Han Xiao, Kashif Rasul and Roland Vollgraf of Zalando Research (MIT licence).

The demo shares this module, so it uses only the standard library.
"""

import gzip
from pathlib import Path

PACKAGE = "dataset-fashion-mnist"
DIRECTORY = Path("/usr/share/datasets/fashion-mnist")
DIMENSIONS = 28 * 28
_HEADER_BYTES = 16


def pixels(part: str) -> bytes:
    """Return the images of "train" or "t10k", one byte a pixel."""
    path = DIRECTORY / f"{part}-images-idx3-ubyte.gz"
    if not path.exists():
        raise SystemExit(f"{path} is missing; Debian has it in {PACKAGE}")
    return gzip.decompress(path.read_bytes())[_HEADER_BYTES:]
