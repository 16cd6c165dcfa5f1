"""Running one step of an installation in a container, bounded in time, memory and log."""

import atexit
import contextlib
import functools
import io
import itertools
import queue
import re
import shlex
import tarfile
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from docker import DockerClient
from docker.errors import ImageNotFound
from docker.models.containers import Container
from docker.types import LogConfig, Mount

from snoozeboard_sandbox import lock_files
from snoozeboard_sandbox.docker.engine import (
    BUILDING_LABEL,
    ENGINE_ERRORS,
    OWNER_LABEL,
    SEALED_LABEL,
    security_options,
)
from snoozeboard_sandbox.errors import EntryFault, PlatformFault, Stopped
from snoozeboard_sandbox.images.mirrors import Access
from snoozeboard_sandbox.limits import duration
from snoozeboard_sandbox.supervisor import wire

DOWNLOADS = "/var/cache/snoozeboard"  # a volume, so never part of an image
PRIVATE = "/run/snoozeboard"  # credentials; only in containers that are never committed
# Ends an installer's script, and spares each worker a search of the whole image.
SEAL = f"{shlex.join(wire.FIND_WORLD_WRITABLE)} -exec /bin/chmod o-w {{}} +\n"

_LONGEST_LINE = 2000
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class InstallLimits:
    """`seconds` and `log_bytes` hold for a whole installation; `disk_bytes` for apt and pip each."""

    seconds: float = 3600
    memory_bytes: int = 4 * 2**30
    disk_bytes: int = 20 * 2**30
    log_bytes: int = 256 * 2**10
    silent_seconds: float = 20  # after which the log says that a step is still at work


@dataclass(frozen=True)
class Ended:
    status: int
    lines: tuple[str, ...]  # the last ones, redacted
    out_of_memory: bool

    def find(self, pattern: str) -> list[re.Match[str]]:
        return [match for line in self.lines if (match := re.search(pattern, line))]

    def host_failed(self) -> bool:
        return self.out_of_memory or bool(self.find("No space left|Input/output error|quota exceeded"))

    def summary(self) -> str:
        return "\n".join(line for line in self.lines[-8:] if line.strip())


@dataclass
class Job:
    """One installation: its steps share a deadline, a log and the labels by which leftovers are found."""

    client: DockerClient
    labels: Mapping[str, str]
    on_log: Callable[[str], None]
    limits: InstallLimits = field(default_factory=InstallLimits)
    stop: threading.Event | None = None
    _started: float = field(default_factory=time.monotonic)
    _logged: int = 0
    _spoke: float = field(default_factory=time.monotonic)

    def log(self, line: str) -> None:
        self._spoke = time.monotonic()
        if self._logged <= self.limits.log_bytes:
            self._logged += len(line.encode()) + 1
            full = self._logged > self.limits.log_bytes
            self.on_log("[The rest of the installation's log is left out.]\n" if full else f"{line}\n")

    def _show_life(self) -> None:
        now = time.monotonic()
        if now - self._spoke >= self.limits.silent_seconds:
            minutes, seconds = divmod(int(now - self._started), 60)
            self.log(f"Still working ({minutes} min {seconds} s so far)")

    def check(self) -> None:
        if self.stop and self.stop.is_set():
            raise Stopped("Stopped while installing packages.")
        if self.seconds_left() <= 0:
            # Size is limited by itself, so only a slow mirror or host takes this long.
            raise PlatformFault(f"Installing packages took more than {duration(self.limits.seconds)}.")

    def too_large(self, file: str) -> EntryFault:
        limit = self.limits.disk_bytes / 2**30
        return EntryFault(
            f"{file}: the packages need more than {limit:g} GiB. List only what the entry uses."
        )

    @contextlib.contextmanager
    def alone(self, name: str) -> Iterator[None]:
        """Wait for any other process on this host that is making the same image."""
        path = Path(tempfile.gettempdir()) / f"snoozeboard-{name}.lock"
        for attempt in itertools.count():
            with lock_files.tried(path) as held:
                if held:
                    yield
                    return
            if not attempt:
                self.log("Waiting for another process that is making the same image")
            self.check()
            self._show_life()
            time.sleep(0.2)

    def image_id(self, reference: str) -> str | None:
        try:
            return str(self.client.api.inspect_image(reference)["Id"])
        except ImageNotFound:
            return None

    def seconds_left(self) -> float:
        return self._started + self.limits.seconds - time.monotonic()

    @contextlib.contextmanager
    def downloader(self, image: str, script: str, access: Access) -> Iterator[Container]:
        """A container with the network, the credentials and an empty volume. Never commit it."""
        volume = Mount(DOWNLOADS, None, labels=dict(self.labels))
        exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in access.variables.items())
        private = {
            "variables": exports.encode(),
            "certificates.pem": access.certificates,
            "apt.conf": access.apt_settings.encode(),
            "auth.conf": access.apt_logins.encode(),
        }
        script = f". {PRIVATE}/variables\n{script}"
        with self.container(image, script, network_mode=access.network, mounts=[volume]) as container:
            put_files(container, {f"{PRIVATE}/{name}": content for name, content in private.items()})
            yield container

    @contextlib.contextmanager
    def container(self, image: str, script: str, *, root: bool = True, **options: Any) -> Iterator[Container]:
        """A container that will run `script`, by default with no network."""
        self.check()
        api = self.client.api
        # This ends the step even if this process is killed first.
        timeout = ["/usr/bin/timeout", "-s", "KILL", str(int(self.seconds_left()) + 30)]
        superuser = "0" if api.inspect_image(image)["Config"].get("User") else None
        created = api.create_container(
            image,
            [*timeout, "/bin/sh", "-ec", script],
            entrypoint=[""],
            user=superuser if root else str(wire.ENTRY_USER),
            labels=dict(self.labels),
            # Otherwise docker-py adds the proxies of ~/.docker/config.json, which a commit would keep.
            use_config_proxy=False,
            host_config=api.create_host_config(
                mem_limit=self.limits.memory_bytes,
                memswap_limit=self.limits.memory_bytes,
                pids_limit=512,
                cap_drop=["NET_RAW", "MKNOD"],
                security_opt=self._security_options,
                log_config=LogConfig(type="json-file", config={"max-size": "16m"}),
                **{"network_mode": "none", **options},
            ),
        )

        def remove() -> None:
            with contextlib.suppress(*ENGINE_ERRORS):  # then it is left for `reap`
                api.remove_container(created["Id"], v=True, force=True)

        atexit.register(remove)  # a worker builds the runtime in a thread that it does not wait for
        try:
            yield self.client.containers.get(created["Id"])
        finally:
            remove()
            atexit.unregister(remove)

    @functools.cached_property
    def _security_options(self) -> list[str]:
        return security_options(self.client.api)

    def run(self, container: Container, *, access: Access | None = None, quiet: bool = False) -> Ended:
        container.start()
        tail: deque[str] = deque(maxlen=20_000 if quiet else 400)
        for line in self._lines(container):
            line = (access.redact(line) if access else line)[:_LONGEST_LINE]
            tail.append(line)
            if not quiet:
                self.log(line)
        # The stream also ends when the connection breaks, so only the state says that the step is over.
        while (state := self.client.api.inspect_container(str(container.id))["State"])["Running"]:
            self.check()
            time.sleep(0.1)
        return Ended(state["ExitCode"], tuple(tail), state["OOMKilled"])

    def _lines(self, container: Container) -> Iterator[str]:
        chunks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        room = threading.Semaphore(256)
        stream = container.logs(stream=True, follow=True)

        def read() -> None:
            with contextlib.suppress(Exception):
                for chunk in stream:
                    if not room.acquire(timeout=60):
                        break
                    chunks.put(chunk)
            chunks.put(None)

        threading.Thread(target=read, daemon=True).start()
        pending = b""
        while True:
            self.check()
            self._show_life()
            try:
                chunk = chunks.get(timeout=0.2)
            except queue.Empty:
                continue
            if chunk is None:
                break
            room.release()
            *lines, pending = (pending + chunk).split(b"\n")
            pending = pending[: 8 * _LONGEST_LINE]
            yield from map(_readable, lines)
        if pending:
            yield _readable(pending)

    def commit(self, container: Container, base: str, *, sealed: bool = False) -> str:
        """Keep the container's files as an image that is otherwise configured like `base`."""
        self.check()
        details = self.client.api.inspect_image(base)
        config = details["Config"]
        kept = {name: config[name] for name in ("User", "Entrypoint") if config.get(name)}
        kept["Cmd"] = config.get("Cmd") or ["/bin/bash"]
        # An image's labels pass to its containers, and those belong to whoever starts them.
        kept["Labels"] = {name: "" for name in (OWNER_LABEL, BUILDING_LABEL) if name in self.labels}
        if sealed:
            kept["Labels"][SEALED_LABEL] = str(len(details["RootFS"]["Layers"]) + 1)
        api = self.client.api
        # Not `api.commit`: its timeout is the client's, and gigabytes take longer than that.
        post = functools.partial(
            api.post,
            f"{api.base_url}/v{api.api_version}/commit",
            params={"container": container.id},
            json=kept,
            timeout=max(self.seconds_left(), 60),
        )
        self.log("Saving the image")
        response = self._wait_for(post)
        if not response.ok:
            raise PlatformFault(f"The engine could not save the installed packages: {response.text.strip()}")
        return str(response.json()["Id"])

    def _wait_for(self, call: Callable[[], _Result]) -> _Result:
        """The call gets the thread, so that the log is only ever written from this one."""
        result: Future[_Result] = Future()

        def work() -> None:
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        while not wait([result], timeout=0.2).done:
            self._show_life()
        return result.result()

    def discard(self, image: str, base: str = "") -> None:
        """Remove a half-made image and its steps since `base`, without hiding the error that spoilt it."""
        with contextlib.suppress(*ENGINE_ERRORS):
            while image and image != base:
                parent = self.client.api.inspect_image(image).get("Parent", "") if base else ""
                self.client.api.remove_image(image, noprune=True)
                image = parent


def _readable(line: bytes) -> str:
    """What a terminal would show: dpkg redraws its progress with carriage returns."""
    return line.rstrip(b"\r").rpartition(b"\r")[2].decode(errors="replace").replace("\0", "")


def put_files(container: Container, files: Mapping[str, bytes]) -> None:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for path, content in files.items():
            member = tarfile.TarInfo(path.lstrip("/"))
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    container.put_archive("/", buffer.getvalue())
