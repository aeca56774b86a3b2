"""UPDATEs that leave the vector as it is, and are never HOT."""

from ...table import Table

CHANGE = "bucket = bucket + 1"


def prepare(table: Table) -> None:
    """Index the column that changes, so that each new version needs an entry in every index."""
    table.add_key()
    table.database.run(f"CREATE INDEX ON {table.name} (bucket)")


def one_by_one(table: Table, ids: list[int]) -> None:
    """Update these rows in order, a transaction each."""
    table.database.run(
        f"DO $$ DECLARE wanted int; BEGIN FOREACH wanted IN ARRAY ARRAY{ids}"
        f" LOOP UPDATE {table.name} SET {CHANGE} WHERE id = wanted; COMMIT; END LOOP; END $$"
    )
