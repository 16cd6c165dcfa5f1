"""Bringing a database to the tables that this version expects."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from snoozeboard_core.database import Database
from snoozeboard_core.errors import Refused


def config(connection: Connection | None = None) -> Config:
    made = Config(attributes={"connection": connection})
    made.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return made


def revisions() -> list[str]:
    """Oldest first."""
    return [each.revision for each in ScriptDirectory.from_config(config()).walk_revisions()][::-1]


def _stored_revision(connection: Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in revisions():
        raise Refused(
            f"This database was written by a newer Snoozeboard (revision {revision}; this one knows up to "
            f"{revisions()[-1]}). Nothing was changed. Upgrade Snoozeboard to open it."
        )
    return revision


def upgrade(database: Database) -> None:
    """All or nothing, and safe when several processes start at once."""
    with database.writer.begin() as connection:
        _stored_revision(connection)
        command.upgrade(config(connection), "head")


def ensure_current(database: Database) -> None:
    """A new or embedded database is upgraded here. One that other machines may be using waits to be told."""
    with database.engine.connect() as connection:
        revision = _stored_revision(connection)
    if revision == revisions()[-1]:
        return
    if revision is not None and database.engine.dialect.name != "sqlite":
        raise Refused(
            "This database was written by an older Snoozeboard. "
            "Stop the API and the workers, make a backup, and run `snoozeboard migrate`."
        )
    upgrade(database)
