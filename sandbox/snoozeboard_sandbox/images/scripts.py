"""Running one of our own shell scripts in a container, bounded in time, memory and log."""

import contextlib
import queue
import re
import shlex
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from docker.types import LogConfig, Mount

from snoozeboard_sandbox.docker.engine import BUILDING_LABEL, OWNER_LABEL, SEALED_LABEL, security_options
from snoozeboard_sandbox.errors import PlatformFault, SandboxError
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.containers import ContainerFiles, created
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.supervisor import wire

DOWNLOADS = "/var/cache/snoozeboard"  # a volume, so never part of an image
PRIVATE = "/run/snoozeboard"  # credentials; only in containers that are never committed
# Ends an installer's script, and spares each worker a search of the whole image.
SEAL = f"{shlex.join(wire.FIND_WORLD_WRITABLE)} -exec /bin/chmod o-w {{}} +\n"

_LONGEST_LINE = 2000
_LIMITS = {
    "mem_limit": 4 * 2**30,
    "memswap_limit": 4 * 2**30,
    "pids_limit": 512,
    "cap_drop": ["NET_RAW", "MKNOD"],
    "log_config": LogConfig(type="json-file", config={"max-size": "16m"}),
}


@dataclass(frozen=True)
class Ended:
    """A script has ended, and its container still exists."""

    work: ImageWork
    base: Mapping[str, Any]  # the engine's details of the image that it ran in
    container: ContainerFiles
    status: int
    out_of_memory: bool
    lines: Sequence[str]  # the last ones

    def find(self, pattern: str) -> list[re.Match[str]]:
        return [match for line in self.lines if (match := re.search(pattern, line))]

    def summary(self) -> str:
        return "\n".join(line for line in self.lines[-8:] if line.strip())

    def check(self, failure: str, explain: Callable[["Ended"], SandboxError | None] | None = None) -> None:
        """Raise if the script failed: what `explain` finds on a sound host, or else a platform fault."""
        if self.status:
            host_failed = self.out_of_memory or self.find("No space left|Input/output error|quota exceeded")
            explained = explain(self) if explain and not host_failed else None
            raise explained or PlatformFault(f"{failure}:\n{self.summary()}")

    def commit(self, *, sealed: bool = False) -> str:
        """Keep the container's files as an image that is otherwise configured like its base."""
        work, api, config = self.work, self.work.api, self.base["Config"]
        work.check()
        kept = {name: config[name] for name in ("User", "Entrypoint") if config.get(name)}
        kept["Cmd"] = config.get("Cmd") or ["/bin/bash"]
        # An image's labels pass to its containers, and those belong to whoever starts them.
        kept["Labels"] = {name: "" for name in (OWNER_LABEL, BUILDING_LABEL) if name in work.labels}
        if sealed:
            kept["Labels"][SEALED_LABEL] = str(len(self.base["RootFS"]["Layers"]) + 1)
        work.log("Saving the image")
        # Not `api.commit`: its timeout is the client's, and gigabytes take longer than that.
        url = f"{api.base_url}/v{api.api_version}/commit?container={self.container.id}"
        saving = _in_thread(lambda: api.post(url, json=kept, timeout=max(work.seconds_left(), 60)))
        while not wait([saving], timeout=0.2).done:
            work.break_silence()
        response = saving.result()
        if not response.ok:
            raise PlatformFault(f"The engine could not save the installed packages: {response.text.strip()}")
        return str(response.json()["Id"])


@contextlib.contextmanager
def run(
    work: ImageWork,
    image: str,
    script: str,
    files: Mapping[str, bytes] | None = None,
    *,
    root: bool = True,
    quiet: bool = False,
    **options: Any,
) -> Iterator[Ended]:
    """Run a script in a new container with these files. Unless `quiet`, redact and log its lines."""
    work.check()
    api, base = work.api, work.api.inspect_image(image)
    # This ends the script even if this process is killed first.
    command = ["/usr/bin/timeout", "-s", "KILL", str(int(work.seconds_left()) + 30), "/bin/sh", "-ec", script]
    superuser = "0" if base["Config"].get("User") else None
    options |= _LIMITS | {"security_opt": security_options(api)}
    with created(work, image, command, superuser if root else str(wire.ENTRY_USER), **options) as container:
        container.put({path: trees.file_with(content) for path, content in (files or {}).items()})
        api.start(container.id)
        tail: deque[str] = deque(maxlen=20_000 if quiet else 400)
        for raw in _lines(work, container.id):
            # Keep what a terminal would show: dpkg redraws its progress with carriage returns.
            line = raw.rstrip(b"\r").rpartition(b"\r")[2].decode(errors="replace").replace("\0", "")
            tail.append((line if quiet else work.access.redact(line))[:_LONGEST_LINE])
            if not quiet:
                work.log(tail[-1])
        # The stream also ends when the connection breaks, so only the state says that the script is over.
        while (state := api.inspect_container(container.id)["State"])["Running"]:
            work.check()
            time.sleep(0.1)
        yield Ended(work, base, container, state["ExitCode"], state["OOMKilled"], list(tail))


def download(
    work: ImageWork, image: str, script: str, files: Mapping[str, bytes]
) -> contextlib.AbstractContextManager[Ended]:
    """Run a script with the network, a new volume, and the credentials and `files` in PRIVATE."""
    access, volume = work.access, Mount(DOWNLOADS, None, labels=dict(work.labels))
    exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in access.variables.items())
    files = {**files, "variables": exports.encode(), "certificates.pem": access.certificates}
    private = {f"{PRIVATE}/{name}": content for name, content in files.items()}
    script = f". {PRIVATE}/variables\n{script}"
    return run(work, image, script, private, network_mode=access.network, mounts=[volume])  # never commit it


def _in_thread(call: Callable[[], Any]) -> Future[Any]:
    """Give a blocking call its own thread, so that the log is only ever written from the caller's."""
    result: Future[Any] = Future()

    def settle() -> None:
        try:
            result.set_result(call())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=settle, daemon=True).start()
    return result


def _lines(work: ImageWork, container: str) -> Iterator[bytes]:
    chunks: queue.Queue[bytes | None] = queue.Queue(256)
    stream = work.api.logs(container, stream=True, follow=True)

    def read() -> None:
        with contextlib.suppress(Exception):
            for chunk in stream:
                chunks.put(chunk, timeout=60)
        chunks.put(None, timeout=max(work.seconds_left(), 0))

    _in_thread(read)
    pending = b""
    while True:
        work.check()
        work.break_silence()
        with contextlib.suppress(queue.Empty):
            chunk = chunks.get(timeout=0.2)
            if chunk is None:
                break
            *lines, pending = (pending + chunk).split(b"\n")
            pending = pending[: 8 * _LONGEST_LINE]
            yield from lines
    if pending:
        yield pending
