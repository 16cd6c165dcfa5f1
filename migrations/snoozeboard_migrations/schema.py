"""Bringing a database to the tables that this version expects."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, select

from snoozeboard_core.errors import Refused
from snoozeboard_core.storage.database import Database, shared_now
from snoozeboard_core.tables import Worker
from snoozeboard_core.text import some


def config(connection: Connection | None = None) -> Config:
    made = Config(attributes={"connection": connection})
    made.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return made


def revisions() -> list[str]:
    """Return the revisions, oldest first."""
    return [each.revision for each in ScriptDirectory.from_config(config()).walk_revisions()][::-1]


def stored_revision(connection: Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in revisions():
        raise Refused(
            f"This database was written by a newer Snoozeboard (revision {revision}; this one knows up to "
            f"{revisions()[-1]}). Nothing was changed. Upgrade Snoozeboard to open it."
        )
    return revision


@contextmanager
def _altering(database: Database) -> Iterator[Connection]:
    """SQLite alters a table by dropping and remaking it, so its foreign keys are checked only at the end."""
    with database.writer.connect() as connection:
        sqlite = connection.dialect.name == "sqlite"
        if sqlite:
            connection.connection.cursor().execute("PRAGMA foreign_keys = OFF")  # ignored in a transaction
            connection.detach()  # so that it serves nothing else
        with connection.begin():
            before = stored_revision(connection)
            yield connection
            if sqlite and stored_revision(connection) != before:
                _check_foreign_keys(connection)


def _check_foreign_keys(connection: Connection) -> None:
    if broken := connection.exec_driver_sql("PRAGMA foreign_key_check").first():
        raise Refused(
            f"After migrating, a row of {broken[0]} would refer to one of {broken[2]} that is not there. "
            "Nothing was changed. Keep the earlier Snoozeboard, and report this."
        )


def upgrade(database: Database, *, to: str = "head") -> None:
    """Migrate in one transaction. This is safe when several processes start at once."""
    with _altering(database) as connection:
        command.upgrade(config(connection), to)


def require_no_older_worker(database: Database) -> None:
    """Refuse to migrate while an older worker is alive, as it would go on writing rows of the old kind."""
    with database.read() as db:
        if stored_revision(db.connection()) in (None, revisions()[-1]):
            return
        if live := db.scalars(select(Worker.id).where(Worker.alive_until > shared_now(db))).all():
            raise Refused(
                f"Workers of the older version are still running: {some(live)}. Nothing was changed. "
                "Stop them. One that was killed counts as running for SNOOZEBOARD_LEASE_SECONDS."
            )


def ensure_current(database: Database) -> None:
    """Upgrade a new or embedded database. Refuse an outdated one that other machines may be using."""
    with database.engine.connect() as connection:
        revision = stored_revision(connection)
    if revision == revisions()[-1]:
        return
    if revision is not None and database.engine.dialect.name != "sqlite":
        raise Refused(
            "This database was written by an older Snoozeboard. "
            "Stop the API and the workers, make a backup, and run `snoozeboard migrate`."
        )
    upgrade(database)
