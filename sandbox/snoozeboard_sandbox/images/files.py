"""Looking at an image's files through the engine, without running anything of it."""

import base64
import contextlib
import json
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from docker import APIClient
from docker.types import Mount

from snoozeboard_sandbox.docker.engine import ENGINE_ERRORS
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.text import decode

_FOLDER, _LINK, _SPECIAL = 1 << 31, 1 << 27, 0x07280000  # in Go's file modes
_LARGEST_TEXT = 4 << 20
_MOST_LINKS = 40

Spool = Callable[[int], None]  # is told of each piece that goes to this host's disk, and may refuse it


@dataclass(frozen=True)
class Status:
    kind: Literal["file", "folder", "link", "special"]
    size: int = 0
    target: str = ""


def follow(path: str, stat: Callable[[str], Status | None]) -> str:
    """The absolute `path` with no link in it. What does not exist is taken for a folder."""
    here, ahead, links, exists = "", path.split("/")[::-1], 0, True
    while ahead:
        part = ahead.pop()
        if part == "..":
            here, exists = here.rpartition("/")[0], True
        elif part not in ("", "."):
            status = stat(f"{here}/{part}") if exists else None
            exists = status is not None and status.kind in ("folder", "link")
            if status is None or status.kind != "link":
                here = f"{here}/{part}"
                continue
            if (links := links + 1) > _MOST_LINKS:
                raise BuildFault(f"the links in {path[:200]!a} form a loop.")
            here = "" if status.target.startswith("/") else here
            ahead += status.target.split("/")[::-1]
    return here or "/"


class ImageFiles:
    """Those of a container that is not running."""

    def __init__(self, api: APIClient, container: str) -> None:
        self._api, self.container = api, container
        self._known: dict[str, Status | None] = {}

    def _ask(self, method: str, path: str) -> Any:
        api = self._api
        url = f"{api.base_url}/v{api.api_version}/containers/{self.container}/archive"
        reply = api.request(method, url, params={"path": path}, stream=method == "GET", timeout=api.timeout)
        if reply.ok or reply.status_code == 404 or "not a directory" in reply.text:
            return reply
        if method == "HEAD":  # which has no explanation
            return self._ask("GET", path)
        if any(cause in reply.text for cause in ("too many l", "name too long")):
            raise BuildFault(f"the path {path[:200]!a} cannot be followed in the image.")
        raise PlatformFault(f"The engine could not read an image's files: {reply.text.strip()}")

    def stat(self, path: str) -> Status | None:
        if path not in self._known:
            with self._ask("HEAD", path) as reply:
                described = reply.headers.get("X-Docker-Container-Path-Stat")
            self._known[path] = described and _status(json.loads(base64.b64decode(described)))
        return self._known[path]

    @contextlib.contextmanager
    def archive(
        self, path: str, scratch: Path | None = None, spool: Spool = lambda size: None
    ) -> Iterator[tarfile.TarFile]:
        """The file or folder, under its own name."""
        with tempfile.TemporaryFile(dir=scratch) as file:
            with self._ask("GET", path) as reply:
                for piece in reply.iter_content(wire.CHUNK):
                    spool(file.write(piece))
            file.seek(0)
            with tarfile.open(fileobj=file, mode="r:") as archive:
                yield archive

    def text(self, path: str) -> str:
        """Empty unless it is a small file."""
        status = self.stat(path := follow(path, self.stat))
        if status is None or status.kind != "file" or status.size > _LARGEST_TEXT:
            return ""
        with self.archive(path) as archive:
            file = archive.extractfile(archive.getmembers()[0])
            return decode(file.read()) if file else ""


def _status(described: Mapping[str, Any]) -> Status:
    if (mode := described["mode"]) & _LINK:
        return Status("link", target=described["linkTarget"])
    return Status("folder" if mode & _FOLDER else "special" if mode & _SPECIAL else "file", described["size"])


@contextlib.contextmanager
def created(
    api: APIClient, image: str, labels: Mapping[str, str], mounts: Sequence[Mount] = ()
) -> Iterator[ImageFiles]:
    """A container that is never started."""
    container = api.create_container(
        image,
        entrypoint=["/bin/false"],
        labels=dict(labels),
        use_config_proxy=False,  # a commit would keep them, with any password
        host_config=api.create_host_config(network_mode="none", mounts=list(mounts) or None),
    )["Id"]
    try:
        yield ImageFiles(api, container)
    finally:
        with contextlib.suppress(*ENGINE_ERRORS):  # then it is left for `reap`
            api.remove_container(container, v=True, force=True)
