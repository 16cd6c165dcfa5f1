"""Starting a round of clean-up from time to time."""

import threading
import time
from collections.abc import Callable

from snoozeboard_core.installation import Installation
from snoozeboard_core.operations import cleaning


class Cleaner:
    """A round has its own thread, as a slow store must delay no sweep. It may end with the process."""

    def __init__(self, installation: Installation, guarded: Callable[[Callable[[], None]], object]) -> None:
        self._installation, self._guarded = installation, guarded
        self._round: threading.Thread | None = None
        # Soon after the start, so that workers which never live long still get to it.
        self._due = time.monotonic() + installation.settings.clean_seconds / 60

    def start_if_due(self) -> None:
        if time.monotonic() < self._due or (self._round and self._round.is_alive()):
            return
        self._round = threading.Thread(target=self._clean, name="cleaner", daemon=True)
        self._round.start()

    def _clean(self) -> None:
        self._guarded(lambda: cleaning.clean_in_turn(self._installation))
        self._due = time.monotonic() + self._installation.settings.clean_seconds
