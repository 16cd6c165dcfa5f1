"""Transactions that mean the same on SQLite and PostgreSQL.

A reader sees one snapshot. Writers take turns: SQLite allows one at a time anyway, and on PostgreSQL an
advisory lock does the same. So a rule such as a quota is a plain read followed by a write, with no race
and no deadlock. The price is that a write must be short: no file, engine or network call inside one.
"""

import gc
import selectors
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, InterfaceError, InvalidatePoolError, OperationalError, TimeoutError
from sqlalchemy.orm import Session

from snoozeboard_core.errors import Invalid

_WRITE_LOCK = 0x536E6F6F7A65  # any number that no other program on this database uses
_WAIT_SECONDS = 30
_IDLE_SECONDS = 1  # after which a connection is tested before it is used
# The timeout frees the lock if its holder freezes or its machine vanishes. The clock is read after the wait.
_BEGIN_WRITE = (
    "SELECT clock_timestamp() FROM ("
    f"SELECT set_config('idle_in_transaction_session_timeout', '{_WAIT_SECONDS}s', true),"
    f" pg_advisory_xact_lock({_WRITE_LOCK}) OFFSET 0) AS locked"
)

_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)

DATABASE_DOWN = (OperationalError, InterfaceError, TimeoutError)


def _sqlite(url: Any) -> Engine:
    engine = create_engine(
        url, connect_args={"timeout": _WAIT_SECONDS}, max_overflow=-1, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # the driver would begin too late; `begin` below does it
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(
            "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
        )

    return engine


def _has_spoken(descriptor: int) -> bool:
    """Return whether the server has sent anything unasked, which it does only when it is closing."""
    with _Selector() as selector:
        selector.register(descriptor, selectors.EVENT_READ)
        return bool(selector.select(0))


def _postgresql(url: Any, *, connections: int) -> Engine:
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        pool_use_lifo=True,
        pool_size=min(connections, 5),
        max_overflow=max(connections - 5, 0),
        hide_parameters=True,
        connect_args={
            "connect_timeout": 10,
            "tcp_user_timeout": _WAIT_SECONDS * 1000,
            # Without probes, a wait for the reply of a server that has vanished would last for hours.
            "keepalives_idle": 10,
            "keepalives_interval": 5,
        },
    )

    @event.listens_for(engine, "checkin")
    def note_use(_: Any, record: Any) -> None:
        record.info["used at"] = time.monotonic()

    @event.listens_for(engine, "checkout")
    def ping_if_in_doubt(connection: Any, record: Any, _: Any) -> None:
        """Test a connection as `pool_pre_ping` does, but skip one that has just worked."""
        if "used at" not in record.info:
            return  # it has only just been made
        idle = time.monotonic() - record.info["used at"]
        try:
            if idle > _IDLE_SECONDS or _has_spoken(connection.fileno()):
                engine.dialect.do_ping(connection)
        except engine.dialect.loaded_dbapi.Error as error:
            raise InvalidatePoolError from error

    @event.listens_for(engine, "handle_error")
    def as_outage(context: ExceptionContext) -> OperationalError | None:
        """Report any lost connection as an outage. The driver names some otherwise, such as a timeout."""
        if context.is_disconnect and isinstance(context.original_exception, Exception):
            return OperationalError(None, None, context.original_exception, connection_invalidated=True)
        return None

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.info.pop("clock", None)
        if connection.get_execution_options().get("writes"):
            connection.info["clock"] = connection.exec_driver_sql(_BEGIN_WRITE).scalar_one(), time.monotonic()

    return engine


def shorten_pauses() -> None:
    """Make the garbage collector skip the loaded modules. Call this once a process has started."""
    # They would otherwise take it a tenth of a second at a time, also in the middle of a write.
    gc.freeze()


class Database:
    def __init__(self, url: str, **info: object) -> None:
        self._info = info  # each session starts with a copy
        try:
            parsed = make_url(url)
        except (ArgumentError, ValueError):
            parsed = None
        self._write_lock: AbstractContextManager[object] = nullcontext()
        if parsed is not None and parsed.get_backend_name() == "sqlite":
            self.engine = self._reader = writer = _sqlite(parsed)
            self._write_lock = (
                threading.Lock()
            )  # threads queue here, as SQLite's own wait polls and is unfair
        elif parsed is not None and parsed.get_backend_name() in ("postgresql", "postgres"):
            # Writers have a pool of their own, so that those who wait for the lock keep no reader waiting.
            self.engine, writer = _postgresql(parsed, connections=20), _postgresql(parsed, connections=4)
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")
        else:
            raise Invalid("SNOOZEBOARD_DATABASE_URL must be a sqlite:/// or postgresql:// URL.")
        self.writer = writer.execution_options(writes=True)

    def read(self) -> Session:
        return Session(self._reader, autoflush=False, info=self._info)

    @contextmanager
    def write(self) -> Iterator[Session]:
        with (
            self._write_lock,
            Session(self.writer, expire_on_commit=False, info=self._info) as db,
            db.begin(),
        ):
            db.connection()  # take the lock now, before the caller looks at a clock
            yield db

    def close(self) -> None:
        self.engine.dispose()
        self.writer.dispose()


def shared_now(db: Session) -> datetime:
    """Return the time for leases, by the one clock that all machines share, read once in a transaction."""
    if db.get_bind().dialect.name == "sqlite":
        return datetime.now(UTC)
    connection = db.connection()
    if "clock" not in connection.info:
        connection.info["clock"] = connection.scalar(select(func.clock_timestamp())), time.monotonic()
    reading: tuple[datetime, float] = connection.info["clock"]
    return reading[0].astimezone(UTC) + timedelta(seconds=time.monotonic() - reading[1])
