"""Writes /layer.tar: the runtime image's Python and bash, with all that they load.

This file is a script for the image's own Python; Snoozeboard never imports it.
"""

import glob
import io
import os
import re
import subprocess
import sys
import sysconfig
import tarfile

EXTENSIONS = (
    "_ctypes",
    "_json",
    "_socket",
    "_struct",
    "array",
    "fcntl",
    "math",
    "resource",
    "select",
    "zlib",
)
PACKAGES = ("collections", "ctypes", "encodings", "importlib", "json", "re", "__pycache__")
# The loader reads this file whatever it is told, and would load the image's libraries into the supervisor.
PRELOAD, NOWHERE = b"/etc/ld.so.preload\0", b"/dev/null/.preload\0"


def files() -> dict[str, str]:
    """Return the path of each file that the supervisor needs, by its name in the layer."""
    library = sysconfig.get_path("stdlib")
    found = {"bin/python3": os.path.realpath(sys.executable), "bin/bash": "/bin/bash"}
    patterns = [
        "*.py",
        *(f"{name}/**/*.py*" for name in PACKAGES),
        *(f"lib-dynload/{name}.*.so" for name in EXTENSIONS),
    ]
    for pattern in patterns:
        for path in glob.glob(f"{library}/{pattern}", recursive=True):
            if os.path.isfile(path):
                found[f"lib/{os.path.relpath(path, os.path.dirname(library))}"] = path
    programs = [path for name, path in found.items() if name.startswith("bin/") or name.endswith(".so")]
    needed = subprocess.run(["ldd", *programs], capture_output=True, text=True, check=True).stdout
    found |= {f"libraries/{name}": path for name, path in re.findall(r"([^\s/]+) => (/\S+)", needed)}
    return found | {"loader": re.findall(r"^\s+(/\S+)", needed, re.MULTILINE)[0]}


def main() -> None:
    with tarfile.open("/layer.tar", "w", format=tarfile.GNU_FORMAT) as layer:
        for name, path in sorted(files().items()):
            with open(path, "rb") as file:
                content = file.read()
            if name == "loader":
                if PRELOAD not in content:
                    sys.exit("This C library's loader cannot be kept from reading an image's files.")
                content = content.replace(PRELOAD, NOWHERE)
            member = tarfile.TarInfo(name)
            member.size, member.mode, member.mtime = len(content), 0o755, int(os.stat(path).st_mtime)
            layer.addfile(member, io.BytesIO(content))
        layer.addfile(tarfile.TarInfo("whole"))  # last, so that it shows a copy to be complete


if __name__ == "__main__":
    main()
