"""A database per extension, since both call their type `vector`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg import pq
from psycopg.pq.abc import PGresult

STATEMENT = "measured"


class Database:
    """A connection to the database that is named after its extension."""

    def __init__(self, host: str, name: str) -> None:
        self.host, self.name = host, name
        self.connection = psycopg.connect(
            host=host,
            port=5432,
            user="postgres",
            dbname=name,
            autocommit=True,
            prepare_threshold=None,
        )
        self.notices: list[str] = []
        self.connection.add_notice_handler(lambda n: self.notices.append(n.message_primary or ""))

    @staticmethod
    def create(host: str, extension: str) -> "Database":
        with Database(host, "postgres").connection as admin:
            admin.execute(f"CREATE DATABASE {extension}".encode())
        database = Database(host, extension)
        database.run(f"CREATE EXTENSION {extension}; CREATE EXTENSION pg_prewarm")
        return database

    def run(self, sql: str, *parameters: object) -> psycopg.Cursor[tuple[Any, ...]]:
        return self.connection.execute(sql.encode(), parameters or None)

    def value(self, sql: str, *parameters: object) -> Any:
        return self.run(sql, *parameters).fetchall()[0][0]

    def record(self, sql: str, *parameters: object) -> dict[str, Any]:
        cursor = self.run(sql, *parameters)
        names = [column.name for column in cursor.description or []]
        return dict(zip(names, cursor.fetchall()[0], strict=True))

    @contextmanager
    def prepared(self, sql: str, settings: Mapping[str, object]) -> Iterator[None]:
        """Within the block, `settings` hold and `execute` runs `sql`."""
        for name, value in settings.items():
            self.run("SELECT set_config(%s, %s, false)", name, str(value))
        self.run(f"PREPARE {STATEMENT} AS {sql}")
        yield
        self.run(f"DEALLOCATE {STATEMENT}; RESET ALL")

    def execute(self, parameters: Sequence[bytes]) -> PGresult:
        """Run the prepared statement, in binary both ways.

        This is psycopg's libpq layer: a cursor would add time that belongs to no index.
        """
        formats = [pq.Format.BINARY] * len(parameters)
        result = self.connection.pgconn.exec_prepared(
            STATEMENT.encode(), parameters, formats, pq.Format.BINARY
        )
        if result.status not in (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK):
            raise psycopg.DatabaseError(result.error_message.decode())
        return result
