"""Keeping an upload's key on disk until the server confirms it, so that `submit` is safe to repeat."""

import hashlib
import json
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from snoozeboard_core.errors import CoreError
from snoozeboard_core.settings import load_settings


class UploadKey:
    """Gives the same `value` to the same file with the same `details`, until `forget` is called."""

    def __init__(self, file: Path, details: Sequence[object]) -> None:
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256")
        digest.update(json.dumps(details).encode())
        self.value, self.reused = uuid.uuid4().hex, False
        self.path: Path | None = None  # where the key is kept, if it can be
        with suppress(OSError, RuntimeError, CoreError):  # an entry can be sent without a usable home
            home = load_settings().home
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            path = home / "unconfirmed" / digest.hexdigest()
            with suppress(FileNotFoundError, ValueError):
                self.value, self.reused = uuid.UUID(path.read_text("ascii")).hex, True
            if not self.reused:
                path.parent.mkdir(exist_ok=True)
                path.write_text(self.value, "ascii")
            self.path = path

    def forget(self) -> None:
        if self.path:
            with suppress(OSError):
                self.path.unlink()
