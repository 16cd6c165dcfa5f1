"""The deadline, log and locks of one piece of work on images, such as an installation or a build."""

import contextlib
import functools
import itertools
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from docker import APIClient
from docker.errors import ImageNotFound

from snoozeboard_sandbox import lock_files
from snoozeboard_sandbox.contract import OnLog, discard
from snoozeboard_sandbox.errors import PlatformFault, Stopped
from snoozeboard_sandbox.images.mirrors import Access, Mirrors, resolve
from snoozeboard_sandbox.limits import duration

SILENT_SECONDS = 20  # after which the log says that the work goes on
_LOG_BYTES = 256 * 2**10


@dataclass
class ImageWork:
    """All steps of the work share this. A copy made by `replace` has a new clock and a new log allowance."""

    api: APIClient
    labels: Mapping[str, str] = field(default_factory=dict)  # by which `reap` finds what is left behind
    on_log: OnLog = discard
    stop: threading.Event | None = None
    mirrors: Mirrors = field(default_factory=Mirrors)
    seconds: float = 3600

    def __post_init__(self) -> None:
        self._started = self._spoke = time.monotonic()
        self._logged = 0

    @functools.cached_property
    def access(self) -> Access:
        return resolve(self.mirrors)

    def log(self, line: str) -> None:
        self._spoke = time.monotonic()
        if self._logged <= _LOG_BYTES:
            self._logged += len(line.encode()) + 1
            full = self._logged > _LOG_BYTES
            self.on_log("[The rest of the installation's log is left out.]\n" if full else f"{line}\n")

    def break_silence(self) -> None:
        now = time.monotonic()
        if now - self._spoke >= SILENT_SECONDS:
            minutes, seconds = divmod(int(now - self._started), 60)
            self.log(f"Still working ({minutes} min {seconds} s so far)")

    def seconds_left(self) -> float:
        return self._started + self.seconds - time.monotonic()

    def check(self) -> None:
        if self.stop and self.stop.is_set():
            raise Stopped("Stopped while installing packages.")
        if self.seconds_left() <= 0:
            # Size is limited by itself, so only a slow mirror or host takes this long.
            raise PlatformFault(f"Installing packages took more than {duration(self.seconds)}.")

    @contextlib.contextmanager
    def alone(self, name: str) -> Iterator[None]:
        """Wait for any other process on this host that is making the same image."""
        for attempt in itertools.count():
            with lock_files.tried(Path(tempfile.gettempdir(), f"snoozeboard-{name}.lock")) as held:
                if held:
                    yield
                    return
            if not attempt:
                self.log("Waiting for another process that is making the same image")
            self.check()
            self.break_silence()
            time.sleep(0.2)

    def image_id(self, reference: str) -> str | None:
        try:
            return str(self.api.inspect_image(reference)["Id"])
        except ImageNotFound:
            return None
