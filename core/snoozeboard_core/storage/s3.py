"""The store on S3-compatible storage. Credentials and endpoint come from the usual AWS_* variables."""

import errno
import html
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import obstore.store
from obstore.exceptions import BaseError

from snoozeboard_core.errors import Invalid
from snoozeboard_core.storage.store import Stored
from snoozeboard_core.text import is_web_address


def _cause(error: Exception) -> str:
    """Return the service's own error code and message, taken from its XML reply."""
    text = " ".join(str(error).partition("\n\nDebug source:")[0].split())
    said = [found[1] for tag in ("Code", "Message") if (found := re.search(f"<{tag}>(.*?)</{tag}>", text))]
    if said:
        return html.unescape(": ".join(said)).rstrip(".")[:500]
    # For a request that got no reply, only the library's debug text says why.
    details = re.findall(r'message: "(.+)"|\b(Invalid(?:Certificate|Message)\(\s*\w+|TimedOut)', str(error))
    why = "".join(details[-1]).replace("(", ":") if details else ""
    return text[:500] + (f" ({' '.join(why.split())})" if why and why not in text else "")


@contextmanager
def _as_os_errors(key: str) -> Iterator[None]:
    try:
        yield
    except (BaseError, FileNotFoundError) as error:
        if "NoSuchBucket" in str(error):  # a wrong setting must not pass for a lost file
            reason = "NoSuchBucket. Check SNOOZEBOARD_STORE_URL"
        elif isinstance(error, FileNotFoundError):
            raise FileNotFoundError(errno.ENOENT, "No such file", key) from error
        else:
            reason = _cause(error)
        refused = re.search(
            r"NoSuchBucket|status code:? [34](?!29|08)\d\d|redirect|InvalidCertificate", str(error)
        )
        raise OSError(
            errno.EIO if refused else errno.EHOSTDOWN, f"The store failed: {reason}", key
        ) from error


def _allows_http() -> bool:
    """Return whether AWS_ALLOW_HTTP is on. The library ignores it once any client option is given."""
    allowed = os.environ.get("AWS_ALLOW_HTTP", "").lower() in ("1", "true", "on", "yes")
    endpoint = os.environ.get("AWS_ENDPOINT_URL", "")
    if endpoint and not is_web_address(endpoint):
        raise Invalid("AWS_ENDPOINT_URL must look like https://storage.example.org, or be unset.")
    if not allowed and endpoint.lower().startswith("http:"):
        raise Invalid("AWS_ENDPOINT_URL has no TLS. Use https://, or set AWS_ALLOW_HTTP=true.")
    return allowed


def _bucket(url: str, *, seconds: float, retries: int) -> obstore.store.S3Store:
    """Open the bucket. Only silence is limited to `seconds`, as a large download may take far longer."""
    with _as_os_errors(url):
        return obstore.store.S3Store.from_url(
            url,
            disable_bulk_delete=True,  # Google's and Alibaba's stores lack that call
            client_options={
                "allow_http": _allows_http(),
                "timeout": timedelta(hours=6),
                "read_timeout": timedelta(seconds=seconds),
            },
            retry_config={"max_retries": retries},
        )


class S3Store:
    def __init__(self, url: str, *, scratch: Path) -> None:
        for name in [name for name, value in os.environ.items() if name.startswith("AWS_") and not value]:
            del os.environ[name]  # an empty setting counts as unset, but the library would use it
        self._scratch = scratch
        self._bucket = _bucket(url, seconds=120, retries=5)
        self._impatient = _bucket(url, seconds=10, retries=0)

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
        with suppress(FileNotFoundError), _as_os_errors(key):
            self._bucket.delete(key)

    def list(self, prefix: str = "") -> Iterator[Stored]:
        with _as_os_errors(prefix):
            items = (item for page in self._bucket.list(prefix or None) for item in page)
            for item in items:
                if item["size"] or not self._is_folder_marker(item["path"]):
                    yield Stored(item["path"], item["size"], item["last_modified"])

    def _is_folder_marker(self, key: str) -> bool:
        """Return whether a listed "NAME" is the empty "NAME/" that consoles store for a folder."""
        try:
            self._bucket.head(key)
        except FileNotFoundError:
            return True
        return False

    def check(self) -> None:
        with _as_os_errors("(a listing)"):
            self._impatient.list_with_delimiter("nothing")
