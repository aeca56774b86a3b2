"""What the suites share while they work on one data set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from . import columns, engines, shelf
from .database import Database
from .datasets import TEXT, Dataset
from .engines import VECX, Engine
from .measure import Budget
from .release.revisions import Revision
from .report import Goal, Report, Row
from .shelf import Shelf
from .table import Table

_FULL_SCALE_ROWS = 1_000_000


@dataclass
class Lab:
    """Makes tables for the suites, and shares among them those that are slow to index."""

    data: Dataset
    engines: list[Engine]
    libraries: list[str]
    index_options: Mapping[str, str]
    databases: Mapping[str, Database]
    settings: Mapping[str, str]
    # Without `keep`, the shelf lasts for this run, and holds only the libraries' indexes.
    shelf: Shelf
    keep: bool
    budget: Budget
    report: Report
    # What the release suite compares the working tree with.
    against: list[Revision]
    # The chosen cases of all the suites that have any.
    cases: list[str]
    _shared: dict[Engine, Table] = field(default_factory=dict, init=False)

    @cached_property
    def columns(self) -> columns.Columns:
        return columns.draw(self.data)

    @property
    def title(self) -> str:
        return f"{self.data.name}, {len(self.data.rows):,} x {self.data.dimensions}"

    def empty_table(self, engine: Engine, name: str, data: Dataset | None = None) -> Table:
        return Table(self.databases[engine.extension], name, data or self.data, self.columns)

    def definition(self, engine: Engine, data: Dataset, other_columns: str = "") -> str:
        options = self.index_options.get(engine.name, "")
        return engines.definition(engine, data, options, other_columns)

    def build(self, engine: Engine, table: Table, other_columns: str = "") -> None:
        definition = self.definition(engine, table.data, other_columns)
        self.report.progress(f"{table.name}: building {definition}")
        with table.database.configured(dict(engine.settings)):
            table.build(definition)

    def vecx_table(self, name: str, other_columns: str = "", data: Dataset | None = None) -> Table:
        """Return a table of one's own, filled and indexed."""
        table = self.empty_table(VECX, name, data)
        table.fill()
        self.build(VECX, table, other_columns)
        return table

    def indexed_table(self, engine: Engine) -> Table:
        """Return the table, shared by the suites, with all the rows under the engine's index."""
        if engine not in self._shared:
            self.report.progress(f"{engine.name}: loading")
            table = self._shared[engine] = self.empty_table(engine, engine.name)
            table.fill()
            if self.keep and engine.extension != VECX.extension:
                definition = self.definition(engine, self.data)
                shelf.index(self.shelf, table, definition, lambda: self.build(engine, table))
            else:
                self.build(engine, table)
        return self._shared[engine]

    def release(self, *tables: Table) -> None:
        for table in tables:
            if table not in self._shared.values():
                table.drop()

    def close(self) -> None:
        for table in self._shared.values():
            table.drop()
        self._shared.clear()

    def aim(self, ratio: float) -> float | None:
        """Return a ratio that is asked only of a million rows of text-384, if these are they."""
        return ratio if self.data.name == TEXT and len(self.data.rows) >= _FULL_SCALE_ROWS else None

    def table(self, heading: str, rows: list[Row]) -> None:
        self.report.table(f"{self.title}: {heading}", rows)

    def goal(
        self,
        figure: str,
        measured: float | None,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        self.report.goal(
            Goal(self.data.name, len(self.data.rows), figure, measured, at_least, at_most)
        )

    def skipped(self, figure: str, reason: str) -> None:
        self.report.goal(
            Goal(self.data.name, len(self.data.rows), figure, None, None, None, reason)
        )
