"""The store that the settings ask for."""

import re
from pathlib import Path

from snoozeboard_core.errors import Invalid
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage.store import FolderStore, Store


def open_store(settings: Settings) -> Store:
    url = settings.store_url
    if url is None:
        return FolderStore(settings.home / "store")
    if re.fullmatch(r"s3://[\w.-]+(/.*)?", url):
        from snoozeboard_core.storage.s3 import S3Store

        return S3Store(url, scratch=settings.scratch)
    if re.match(r"\w{2,}:/", url):
        raise Invalid(
            "SNOOZEBOARD_STORE_URL must be a folder or an s3://bucket/prefix URL. "
            "Credentials and an endpoint go in the AWS_* variables."
        )
    return FolderStore(Path(url).expanduser().resolve())
