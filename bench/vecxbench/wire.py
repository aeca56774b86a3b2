"""PostgreSQL's binary forms of the values that the benchmark sends."""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

from .datasets import Ints, Vectors

COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
COPY_TRAILER = b"\xff\xff"
_INT4_OID = 23


def integer(value: int) -> bytes:
    return struct.pack(">i", value)


def double(value: float) -> bytes:
    return struct.pack(">d", value)


def integers(values: Iterable[int]) -> bytes:
    elements = [struct.pack(">ii", 4, value) for value in values]
    return struct.pack(">5i", 1, 0, _INT4_OID, len(elements), 1) + b"".join(elements)


def vector(values: Vectors) -> bytes:
    return struct.pack(">hh", len(values), 0) + values.astype(">f4").tobytes()


def copy_rows(integers: list[Ints], vectors: Vectors) -> bytes:
    """Encode COPY rows that have some integer columns and then a vector."""
    count, dimensions = vectors.shape
    layout: list[Any] = [
        ("fields", ">i2"),
        ("integers", ">i4", (len(integers), 2)),
        ("bytes", ">i4"),
        ("header", ">i2", 2),
        ("elements", ">f4", dimensions),
    ]
    rows = np.empty(count, layout)
    rows["fields"] = len(integers) + 1
    rows["integers"][:, :, 0] = 4
    rows["integers"][:, :, 1] = np.column_stack(integers)
    rows["bytes"] = 4 + 4 * dimensions
    rows["header"] = dimensions, 0
    rows["elements"] = vectors
    return rows.tobytes()
