"""The table that most cases search: chunks of documents, with only their vectors in the index."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ... import columns
from ...datasets import Ints, Vectors
from ...engines import VECX
from ...lab import Lab
from ...table import Table

TOPICS = 100
MOST_CHUNKS = 8
# A shelf is a value in the jsonb column. There are SHELVES_OF_A_SIZE with each number of rows.
SHELF_SIZES, SHELVES_OF_A_SIZE = (0, 5, 50), 10
# Every row's jsonb column contains this.
COMMON_ATTRIBUTES = '{"lang": "en"}'


def documents(points: Vectors) -> Ints:
    """Group the rows into documents of up to MOST_CHUNKS, by halving along random directions.

    Chunks of a real document are alike. In random groups they would seldom meet in a result,
    and a query for k documents would need no more than k chunks.
    """
    random = np.random.default_rng(11)
    document = np.empty(len(points), np.int64)
    pending, count = [np.arange(len(points))], 0
    while pending:
        ids = pending.pop()
        if len(ids) <= MOST_CHUNKS:
            document[ids] = count
            count += 1
        else:
            one, other = points[random.choice(ids, 2, replace=False)]
            pending += np.array_split(ids[(points[ids] @ (one - other)).argsort()], 2)
    return document


def shelves_of(size: int) -> Ints:
    """Return the shelves that have `size` rows each."""
    return SHELF_SIZES.index(size) * SHELVES_OF_A_SIZE + np.arange(SHELVES_OF_A_SIZE)


def shelves(rows: int) -> Ints:
    """Put random rows on the shelves, and all the others on shelf -1."""
    shelved = np.concatenate([np.repeat(shelves_of(size), size) for size in SHELF_SIZES])
    rest = np.full(rows - len(shelved), -1)
    return np.random.default_rng(12).permutation(np.concatenate([shelved, rest]))


class Chunks:
    """Makes each column and table when a case first asks for it."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._made: list[Table] = []

    @cached_property
    def topic(self) -> Ints:
        return columns.clusters(self._lab.data, TOPICS)

    @cached_property
    def document(self) -> Ints:
        return documents(self._lab.data.points(self._lab.data.rows))

    @cached_property
    def shelf(self) -> Ints:
        return shelves(len(self._lab.data.rows))

    @cached_property
    def table(self) -> Table:
        lab = self._lab
        database = lab.databases[VECX.extension]
        extra = {"topic": self.topic, "doc": self.document, "shelf": self.shelf}
        table = Table(database, "chunks", lab.data, lab.columns, extra=extra)
        self._made.append(table)
        # jsonb_build_object() is not immutable, so a generated column cannot call it.
        database.run(
            f"ALTER TABLE {table.name} ADD attrs jsonb GENERATED ALWAYS AS"
            f" (jsonb_set('{COMMON_ATTRIBUTES}', '{{shelf}}', shelf::text::jsonb)) STORED"
        )
        # Beside a wide vector that must stay in the row, even so short a value would be TOASTed.
        database.run(f"ALTER TABLE {table.name} ALTER attrs SET STORAGE PLAIN")
        table.fill()
        lab.build(VECX, table)
        table.warm()
        return table

    @cached_property
    def seeds(self) -> Table:
        """Return a table of the query vectors, keyed by their numbers."""
        lab = self._lab
        seeds = lab.empty_table(VECX, "seeds", replace(lab.data, rows=lab.data.queries))
        self._made.append(seeds)
        seeds.fill()
        seeds.add_key()
        return seeds

    def drop(self) -> None:
        self._lab.release(*self._made)
