"""How files in the store are named, and which of them the database names."""

import re
import uuid
from collections.abc import Iterable

from sqlalchemy import Connection, Table, select

FOLDERS = ("archives", "layers", "logs", "materials", "models", "outputs", "snapshots")
# By name, so that the same rule reads the tables of an older revision.
KEY_COLUMNS = frozenset(
    {"archive_key", "layer_key", "log_key", "material_key", "model_key", "output_key", "snapshot_key"}
)


def named(connection: Connection, tables: Iterable[Table]) -> set[str]:
    columns = [column for table in tables for column in table.columns if column.name in KEY_COLUMNS]
    return {
        key for column in columns for key in connection.scalars(select(column).where(column.is_not(None)))
    }


def attempt_folder(entry_id: int, owner: str) -> str:
    """Return the part of each log's and output's key that keeps one attempt's apart from another's."""
    return f"{entry_id}/{owner}"


def log(attempt: str, record: str | None = None) -> str:
    return f"logs/{attempt}-{record}" if record else f"logs/{attempt}"


def output(attempt: str, record: str) -> str:
    return f"outputs/{attempt}-{record}"


def model(attempt: str) -> str:
    return f"models/{attempt}"


def new_material() -> str:
    return f"materials/{uuid.uuid4().hex}"


def new_layer() -> str:
    return f"layers/{uuid.uuid4().hex}"


def preparation_name(entry_id: int, owner: str, what: str = "entry") -> str:
    """Name a prepared entry's image and snapshot, or those of `what` else its job prepared."""
    return f"{what}-{entry_id}-{owner}"


def read_preparation(name: str) -> tuple[int, str]:
    _, entry_id, owner = name.split("-", 2)
    return int(entry_id), owner


def snapshot(preparation: str) -> str:
    return f"snapshots/{preparation}"


def entry_of(key: str) -> int | None:
    """Return the entry whose job stored this file, or None for an archive, a layer or a material."""
    match = re.match(r"(?:logs/|models/|outputs/|snapshots/entry-)(\d+)\b", key)
    return int(match[1]) if match else None
