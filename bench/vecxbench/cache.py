"""Files that are slow to make and safe to delete."""

import fcntl
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def directory(*parts: str) -> Path:
    """Return a directory under the project's cache, creating it if need be."""
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    path = Path(os.environ.get("VECX_CACHE") or Path(base, "vecx"), *parts)
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.with_name(f".{path.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def file(path: Path, write: Callable[[Path], object]) -> Path:
    """Make `path` with `write` unless it exists.

    An interrupted run leaves no half file, and concurrent runs share the work.
    """
    if not path.exists():
        with _locked(path):
            if not path.exists():
                partial = path.with_name(f".partial.{path.name}")
                write(partial)
                partial.replace(path)
    return path


def array(path: Path, compute: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """Load the .npy file `path`, computing it first unless it exists."""
    loaded: NDArray[Any] = np.load(file(path, lambda to: np.save(to, compute())))
    return loaded


def digest(*parts: object) -> str:
    """Name a result after its inputs, so that a change of input never meets a stale file."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return state.hexdigest()[:16]
