"""The log of an entry's dry run and training, stored while it grows so that its team can follow it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from snoozeboard_core.entries import entries
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.assignment import Assignment
from snoozeboard_core.storage import keys
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import RunKind
from snoozeboard_sandbox.errors import Stopped

MOST_BYTES = 16 << 20
_FLUSH_SECONDS = 0.5


class LiveLog:
    def __init__(self, store: Store, key: str, earlier: bytes) -> None:
        self._store, self._key = store, key
        self._text = bytearray(earlier)
        self._stored = -1

    def write(self, text: str) -> None:
        if len(self._text) < MOST_BYTES:
            self._text += text.encode(errors="replace")
            if len(self._text) >= MOST_BYTES:
                self._text += (
                    f"\n== The log has reached {MOST_BYTES >> 20} MiB, and is truncated here.\n".encode()
                )

    def flush(self) -> None:
        if len(self._text) != self._stored:
            text = bytes(self._text)
            self._store.write(self._key, text)
            self._stored = len(text)

    def follow(self, ended: threading.Event) -> None:
        """Flush from time to time, and once more at the end, even of work that has failed."""
        last = False
        while not last:
            last = ended.wait(_FLUSH_SECONDS)
            with suppress(OSError):  # the last flush reports a store that stays down
                self.flush()


@contextmanager
def entry_log(work: Assignment) -> Iterator[LiveLog]:
    """Give the entry's log. A later attempt adds to the earlier text, so a reader's offset stays good."""
    earlier = entries.log(work.installation, work.run.entry)
    if earlier and (work.claim.attempt > 1 or work.run.kind is RunKind.DRY):
        earlier += b"\n== The platform was interrupted, and starts again.\n"
    key, ended = keys.log(work.store_folder), threading.Event()
    log = LiveLog(work.installation.store, key, earlier)
    log.flush()
    with work.installation.write() as db:
        if (job := queue.held(db, work.claim)) is None:
            raise Stopped
        job.run.entry.log_key = key
    flusher = threading.Thread(target=log.follow, args=[ended], daemon=True)
    flusher.start()
    try:
        yield log
    finally:
        ended.set()
        flusher.join()
    work.storing(log.flush)
