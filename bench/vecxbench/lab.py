"""What the suites share while they work on one data set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from . import columns, engines
from .database import Database
from .datasets import Dataset
from .engines import HNSW, Engine
from .measure import Budget
from .report import Goal, Report, Row
from .table import Table


@dataclass
class Lab:
    """Makes tables for the suites, and keeps HNSW's between them as it is slow to build."""

    data: Dataset
    engines: list[Engine]
    index_options: Mapping[str, str]
    databases: Mapping[str, Database]
    budget: Budget
    report: Report
    _hnsw: Table | None = field(default=None, init=False)

    @cached_property
    def columns(self) -> columns.Columns:
        return columns.draw(self.data)

    @property
    def title(self) -> str:
        return f"{self.data.name}, {len(self.data.rows):,} x {self.data.dimensions}"

    def empty_table(self, engine: Engine, name: str, data: Dataset | None = None) -> Table:
        return Table(self.databases[engine.extension], name, data or self.data, self.columns)

    def build(self, engine: Engine, table: Table, other_columns: str = "") -> None:
        options = self.index_options.get(engine.name, "")
        definition = engines.definition(engine, table.data, options, other_columns)
        self.report.progress(f"{table.name}: building {definition}")
        table.build(definition)

    def indexed_table(
        self, engine: Engine, other_columns: str = "", data: Dataset | None = None
    ) -> Table:
        """Return all the rows under the engine's index. Give the table back with `release`."""
        if engine is HNSW and self._hnsw:
            return self._hnsw
        table = self.empty_table(engine, engine.name, data)
        table.fill()
        self.build(engine, table, other_columns)
        if engine is HNSW:
            self._hnsw = table
        return table

    def release(self, *tables: Table) -> None:
        for table in tables:
            if table is not self._hnsw:
                table.drop()

    def close(self) -> None:
        if self._hnsw:
            self._hnsw.drop()

    def table(self, heading: str, rows: list[Row]) -> None:
        self.report.table(f"{self.title}: {heading}", rows)

    def goal(
        self,
        figure: str,
        measured: float,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        self.report.goal(Goal(self.data.name, figure, measured, at_least, at_most))
