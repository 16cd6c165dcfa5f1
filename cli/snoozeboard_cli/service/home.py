"""Opening the installation that the environment names."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy.exc import DBAPIError, OperationalError

from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import Installation
from snoozeboard_core.logs import without_secrets
from snoozeboard_core.settings import Settings, load_settings
from snoozeboard_migrations import schema


@contextmanager
def opened_as_it_is(settings: Settings | None = None) -> Iterator[Installation]:
    """Open the installation whatever the revision of its tables, as a backup before an upgrade must."""
    with closing(Installation(settings or load_settings())) as installation:
        try:
            installation.database.engine.connect().close()
        except (DBAPIError, ValueError) as error:
            name = "DATABASE_URL" if installation.settings.database_url else "HOME"
            cause = without_secrets(str(getattr(error, "orig", error))).strip()
            raise Refused(f"The database cannot be used: {cause}\nCheck SNOOZEBOARD_{name}.") from None
        try:
            yield installation
        except OperationalError as error:
            raise Refused(f"The database cannot be used: {without_secrets(str(error.orig))}") from None


@contextmanager
def opened(settings: Settings | None = None, *, migrate: bool = False) -> Iterator[Installation]:
    with opened_as_it_is(settings) as installation:
        (schema.upgrade if migrate else schema.ensure_current)(installation.database)
        yield installation
