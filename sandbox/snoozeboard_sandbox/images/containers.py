"""Creating a container, and reading and writing its files through the engine while nothing of it runs."""

import atexit
import base64
import contextlib
import json
import tarfile
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from docker import APIClient

from snoozeboard_sandbox.docker.engine import ENGINE_ERRORS
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images.trees import LARGEST_TEXT, File, Tree, as_tar, follow
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.text import decode

_FOLDER, _LINK, _SPECIAL = 1 << 31, 1 << 27, 0x07280000  # in Go's file modes


class ContainerFiles:
    def __init__(self, api: APIClient, container: str) -> None:
        self._api, self.id = api, container
        self._known: dict[str, File | None] = {}

    def _ask(self, method: str, path: str) -> Any:
        api = self._api
        url = f"{api.base_url}/v{api.api_version}/containers/{self.id}/archive"
        reply = api.request(method, url, params={"path": path}, stream=method == "GET", timeout=api.timeout)
        if reply.ok or reply.status_code == 404 or "not a directory" in reply.text:
            return reply
        if method == "HEAD":  # which has no explanation
            return self._ask("GET", path)
        if any(cause in reply.text for cause in ("too many l", "name too long")):
            raise BuildFault(f"the path {path[:200]!a} cannot be followed in the image.")
        raise PlatformFault(f"The engine could not read an image's files: {reply.text.strip()}")

    def stat(self, path: str) -> File | None:
        """Return the file's kind, size and link target, without its content."""
        if path not in self._known:
            with self._ask("HEAD", path) as reply:
                described = reply.headers.get("X-Docker-Container-Path-Stat")
            self._known[path] = described and _file(json.loads(base64.b64decode(described)))
        return self._known[path]

    def download(self, path: str) -> Iterator[bytes]:
        """Yield a tar stream that holds the file or folder under its own name."""
        with self._ask("GET", path) as reply:
            yield from reply.iter_content(wire.CHUNK)

    def read(self, path: str) -> bytes:
        with spooled(self.download(path)) as archive:
            file = archive.extractfile(archive.getmembers()[0])
            return file.read() if file else b""

    def text(self, path: str) -> str:
        """Return the text of a small file, and an empty string for anything else."""
        path = follow(path, self.stat)
        file = self.stat(path)
        return decode(self.read(path)) if file and file.kind == "file" and file.size <= LARGEST_TEXT else ""

    def put(self, tree: Tree) -> None:
        if tree:
            self._api.put_archive(self.id, "/", as_tar(tree))


def _file(described: Mapping[str, Any]) -> File:
    mode = described["mode"]
    if mode & _LINK:
        return File(kind="link", target=described["linkTarget"])
    return File(
        kind="folder" if mode & _FOLDER else "special" if mode & _SPECIAL else "file", size=described["size"]
    )


@contextlib.contextmanager
def spooled(pieces: Iterable[bytes], folder: Path | None = None) -> Iterator[tarfile.TarFile]:
    """Write a tar stream to a temporary file, and open it."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.writelines(pieces)
        file.seek(0)
        with tarfile.open(fileobj=file, mode="r:") as archive:
            yield archive


@contextlib.contextmanager
def created(
    work: ImageWork, image: str, command: list[str] | None = None, user: str | None = None, **options: Any
) -> Iterator[ContainerFiles]:
    """Create a container without starting it, and remove it afterwards. It has no network by default."""
    container = work.api.create_container(
        image,
        command,
        entrypoint=[""] if command else ["/bin/false"],
        user=user,
        labels=dict(work.labels),
        use_config_proxy=False,  # a commit would keep the proxies of ~/.docker/config.json, with any password
        host_config=work.api.create_host_config(**{"network_mode": "none", **options}),
    )["Id"]

    def remove() -> None:
        with contextlib.suppress(*ENGINE_ERRORS):  # then it is left for `reap`
            work.api.remove_container(container, v=True, force=True)

    atexit.register(remove)  # a worker builds the runtime in a thread that it does not wait for
    try:
        yield ContainerFiles(work.api, container)
    finally:
        remove()
        atexit.unregister(remove)
