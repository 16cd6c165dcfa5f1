"""The starter entry: the least that passes a dry run, for an entrant to build on."""

import io
import stat
import zipfile
from pathlib import Path

# The entry's Python is stored under this suffix so that no tool takes it for a module of ours.
_TEMPLATE = ".template"


def starter_files() -> dict[str, bytes]:
    """Return each file's contents by its name in the entry."""
    folder = Path(__file__).with_name("starter_entry")
    files = sorted(folder.iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(_TEMPLATE): file.read_bytes() for file in files}


def starter_zip() -> bytes:
    """Return the files as an archive that can be uploaded as it is. Its bytes never vary."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, contents in starter_files().items():
            member = zipfile.ZipInfo(name)
            member.external_attr = (stat.S_IFREG | (0o755 if name.endswith(".sh") else 0o644)) << 16
            archive.writestr(member, contents, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
