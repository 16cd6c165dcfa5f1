"""Which files of the store the database names. Clean-up and backups both go by this."""

from collections.abc import Iterable

from sqlalchemy import Connection, Table, select

FOLDERS = ("archives", "logs", "outputs", "snapshots")
# By name, so that the same rule reads the tables of an older revision.
KEY_COLUMNS = frozenset({"archive_key", "log_key", "output_key", "snapshot_key"})


def named(connection: Connection, tables: Iterable[Table]) -> set[str]:
    columns = [column for table in tables for column in table.columns if column.name in KEY_COLUMNS]
    return {
        key for column in columns for key in connection.scalars(select(column).where(column.is_not(None)))
    }
