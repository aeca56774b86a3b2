"""A database per extension, since both call their type `vector`."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg import pq
from psycopg.sql import quote

STATEMENT = "measured"


def startup_options(settings: Mapping[str, object]) -> str:
    return " ".join(f"-c {name}={value}" for name, value in settings.items())


def _integers(result: pq.abc.PGresult) -> list[int]:
    if result.status not in (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK):
        raise psycopg.errors.error_from_result(result)
    return [int.from_bytes(result.get_value(row, 0) or b"") for row in range(result.ntuples)]


class Database:
    """A connection to a database, which is usually named after its extension."""

    def __init__(self, host: str, name: str, settings: Mapping[str, object] | None = None) -> None:
        self.host, self.name = host, name
        self.connection = psycopg.connect(
            host=host,
            port=5432,
            user="postgres",
            dbname=name,
            options=startup_options(settings or {}),
            autocommit=True,
            prepare_threshold=None,
        )
        self.notices: list[str] = []
        self.connection.add_notice_handler(lambda n: self.notices.append(n.message_primary or ""))

    @staticmethod
    def create(
        host: str, extension: str, name: str = "", defaults: Mapping[str, str] | None = None
    ) -> "Database":
        """Make a database that has the extension, and whose connections start with `defaults`."""
        name = name or extension
        with Database(host, "postgres").connection as admin:
            admin.execute(f"CREATE DATABASE {name}".encode())
            for setting, value in (defaults or {}).items():
                admin.execute(f"ALTER DATABASE {name} SET {setting} = {quote(value)}".encode())
        database = Database(host, name)
        for wanted in extension, "pg_prewarm", "pg_buffercache":
            database.run(f"CREATE EXTENSION {wanted}")
        return database

    @contextmanager
    def another(self, settings: Mapping[str, object] | None = None) -> Iterator["Database"]:
        """Yield a new connection, which has run no statement yet."""
        other = Database(self.host, self.name, settings)
        with other.connection:
            yield other

    @property
    def pid(self) -> int:
        return self.connection.info.backend_pid

    def run(self, sql: str, *parameters: object) -> psycopg.Cursor[tuple[Any, ...]]:
        return self.connection.execute(sql.encode(), parameters or None)

    def value(self, sql: str, *parameters: object) -> Any:
        return self.run(sql, *parameters).fetchall()[0][0]

    def record(self, sql: str, *parameters: object) -> dict[str, Any]:
        cursor = self.run(sql, *parameters)
        names = [column.name for column in cursor.description or []]
        return dict(zip(names, cursor.fetchall()[0], strict=True))

    @contextmanager
    def configured(self, settings: Mapping[str, object]) -> Iterator[None]:
        for name, value in settings.items():
            self.run("SELECT set_config(%s, %s, false)", name, str(value))
        yield
        self.run("RESET ALL")

    @contextmanager
    def prepared(self, sql: str, settings: Mapping[str, object]) -> Iterator[None]:
        """Within the block, `settings` hold and `timed` runs `sql`."""
        with self.configured(settings):
            self.run(f"PREPARE {STATEMENT} AS {sql}")
            yield
            self.run(f"DEALLOCATE {STATEMENT}")

    def timed(self, parameters: Sequence[bytes], sql: str = "") -> tuple[list[int], float]:
        """Run `sql` or the prepared statement, and return its integers and the round trip's time.

        This is psycopg's libpq layer: a cursor would add time that belongs to no index.
        """
        libpq, binary = self.connection.pgconn, pq.Format.BINARY
        formats = [binary] * len(parameters)
        began = time.perf_counter()
        if sql:
            result = libpq.exec_params(sql.encode(), parameters, None, formats, binary)
        else:
            result = libpq.exec_prepared(STATEMENT.encode(), parameters, formats, binary)
        seconds = time.perf_counter() - began
        return _integers(result), seconds

    def send(self, parameters: Sequence[bytes]) -> None:
        """Start the prepared statement, for `receive` to finish."""
        libpq, binary = self.connection.pgconn, pq.Format.BINARY
        libpq.send_query_prepared(
            STATEMENT.encode(), parameters, [binary] * len(parameters), binary
        )
        while libpq.flush():
            pass

    def receive(self) -> list[int]:
        (result,) = iter(self.connection.pgconn.get_result, None)
        return _integers(result)
