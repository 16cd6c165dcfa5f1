"""Mending what Windows and zip programs do to scripts: line ends, byte-order marks and the run bit."""

import re
from pathlib import Path

from snoozeboard_sandbox.text import open_text

_LARGEST_SCRIPT = 4 * 2**20
_SHEBANG = re.compile(rb"(\xef\xbb\xbf)?#![ \t]*/")
# Bytes that no text holds. A self-extracting script has them in its payload, which must stay as it is.
_BINARY = re.compile(rb"[\x00-\x06\x0e-\x19]")


def mend(path: Path) -> bool:
    """Repair the file in place if it is a script or a makefile. Return whether it is a program."""
    with path.open("rb") as stream:
        start = stream.read(64)
    shell = path.suffix in (".sh", ".bash")
    script = shell or bool(_SHEBANG.match(start))
    makefile = path.suffix == ".mk" or path.name in ("Makefile", "makefile", "GNUmakefile")
    if (script or makefile) and path.stat().st_size <= _LARGEST_SCRIPT:
        with path.open("rb") as stream, open_text(stream) as file:
            file.reconfigure(newline="")
            text = file.read().encode(errors="surrogateescape")
        if not _BINARY.search(text):
            # A lone CR is a line end only where there is no other kind.
            ends = rb"(?<!\r)\r+\n" if b"\n" in text else rb"\r"
            text = re.sub(ends, b"\n", text)
            if text != path.read_bytes():
                path.write_bytes(text)
    return script or start.startswith(b"\x7fELF")
