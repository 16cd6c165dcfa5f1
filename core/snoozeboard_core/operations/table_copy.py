"""Copying every row from one database to another, of either kind."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import JSON, Connection, DateTime, MetaData, Table, event, func, insert, select

from snoozeboard_core.tables.base import Moment

_BATCH = 100  # rows; one may hold a night's labels or a receipt of a thousand records


def tables_in(connection: Connection) -> list[Table]:
    """Return the tables of any revision, parents first, with types that suit both databases."""
    metadata = MetaData()

    @event.listens_for(metadata, "column_reflect")
    def portable(_inspector: Any, _table: Table, column: dict[str, Any]) -> None:
        found = column["type"].as_generic()
        if isinstance(found, DateTime):
            found = Moment()
        column["type"] = JSON(none_as_null=True) if isinstance(found, JSON) else found

    metadata.reflect(connection, only=lambda name, _: name != "alembic_version")
    return metadata.sorted_tables


def copy_rows(tables: Sequence[Table], source: Connection, target: Connection) -> None:
    """Copy every row with its id, so that the next new row gets the id after them."""
    for table in tables:
        rows = source.execute(select(table).order_by(*table.primary_key).execution_options(yield_per=_BATCH))
        for batch in rows.mappings().partitions(_BATCH):
            target.execute(insert(table), [dict(row) for row in batch])
        if target.dialect.name == "postgresql" and (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            target.execute(select(func.setval(sequence, func.coalesce(func.max(column), 0) + 1, False)))
