"""The store on S3-compatible storage. Credentials and endpoint come from the usual AWS_* variables."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import obstore.store
from obstore.exceptions import BaseError

from snoozeboard_core.store import Stored


@contextmanager
def _as_os_errors(key: str) -> Iterator[None]:
    try:
        yield
    except BaseError as error:
        reason = str(error).splitlines()[0]
        raise OSError(errno.EIO, f"The store failed: {reason}", key) from error


class S3Store:
    def __init__(self, url: str, *, scratch: Path) -> None:
        self._scratch = scratch
        with _as_os_errors(url):
            # The default of 30 s covers a whole download, which a large archive outlasts.
            self._bucket = obstore.store.S3Store.from_url(url, client_options={"timeout": "1h"})

    def write(self, key: str, data: bytes) -> None:
        with _as_os_errors(key):
            self._bucket.put(key, data)

    def write_file(self, key: str, path: Path) -> None:
        with _as_os_errors(key):
            self._bucket.put(key, path, max_concurrency=4)

    def read(self, key: str) -> bytes:
        return b"".join(self.stream(key))

    def stream(self, key: str) -> Iterator[bytes]:
        with _as_os_errors(key):
            for block in self._bucket.get(key).stream(min_chunk_size=1 << 20):
                yield bytes(block)

    @contextmanager
    def local(self, key: str) -> Iterator[Path]:
        with tempfile.NamedTemporaryFile(dir=self._scratch) as file:
            file.writelines(self.stream(key))
            file.flush()
            yield Path(file.name)

    def delete(self, key: str) -> None:
        with _as_os_errors(key), suppress(FileNotFoundError):
            self._bucket.delete(key)

    def list(self, prefix: str = "") -> Iterator[Stored]:
        with _as_os_errors(prefix):
            for page in self._bucket.list(prefix or None):
                yield from (Stored(item["path"], item["size"], item["last_modified"]) for item in page)
