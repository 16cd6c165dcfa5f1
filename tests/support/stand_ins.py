"""Base images made on this machine, in place of those that users pull from a registry."""

import hashlib
import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from snoozeboard_sandbox.images.runtime import ensure_base
from snoozeboard_sandbox.images.work import ImageWork

_VERSION = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]
_UNUSED = ("test", "tests", "idlelib", "tkinter", "lib2to3", "site-packages", "include", "share")


def _once(engine, name, make):
    """Like the runtime image, a stand-in stays on the engine for the next run of the tests."""
    work, tag = ImageWork(engine.api), f"{name}-{_VERSION}"
    with work.alone(f"stand-in-{name}"):
        if not work.image_id(f"stand-in:{tag}"):
            make("stand-in", tag)
    return f"stand-in:{tag}"


def _add(archive, name, content=b"", **fields):
    member = tarfile.TarInfo(name)
    member.size = len(content)
    for field, value in fields.items():
        setattr(member, field, value)
    archive.addfile(member, io.BytesIO(content))


def busybox(engine):
    """One program, and no C library, bash or Python."""
    if (
        not (program := shutil.which("busybox"))
        or not subprocess.run(["ldd", program], capture_output=True).returncode
    ):
        pytest.skip("Debian's busybox-static is not installed")

    def make(repository, tag):
        with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as root:
            root.add(program, "bin/busybox")
            for name in set(subprocess.check_output([program, "--list"], text=True).split()) - {"busybox"}:
                _add(root, f"bin/{name}", type=tarfile.SYMTYPE, linkname="busybox")
            _add(root, "etc/passwd", b"root:x:0:0::/root:/bin/sh\nlab:x:1000:1001::/home/lab:/bin/sh\n")
            _add(root, "etc/group", b"root:x:0:\nlab:x:1001:\n")
            _add(root, "tmp", type=tarfile.DIRTYPE, mode=0o1777)
        engine.api.import_image_from_data(buffer.getvalue(), repository, tag, changes=["ENV FROM_BASE=base"])

    return _once(engine, "busybox", make)


def python_folder(version):
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv", "versions")
    named = os.environ.get("SNOOZEBOARD_TEST_PYTHONS")
    found = [path for place in filter(None, [named, pyenv]) for path in Path(place).glob(f"{version}.*")]
    if not found:
        pytest.skip(f"no Python {version} in pyenv or in SNOOZEBOARD_TEST_PYTHONS")
    return found[0]


def python(engine, version):
    """Debian with that Python in /usr/local, as the official images have it."""
    folder = python_folder(version)

    def wanted(member):
        name = Path(member.name)
        script = name.parent.name == "bin" and not name.name.startswith("python")
        return (
            None if script or name.name in _UNUSED or name.suffix == ".a" or ".opt-" in name.name else member
        )

    def make(repository, tag):
        extensions = [*folder.glob("lib/python*/lib-dynload/*.so")]
        needed = subprocess.run(["ldd", *extensions], capture_output=True, text=True).stdout.split()
        with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as files:
            files.add(folder, "usr/local", filter=wanted)
            for library in map(Path, set(needed)):
                if library.is_absolute() and library.name.startswith(("libffi", "libsqlite")):
                    files.add(library.resolve(), f"usr/local/lib/{library.name}")
        script = "ldconfig; ln -sf python3 /usr/local/bin/python; python -m ensurepip --default-pip"
        container = engine.containers.create(
            ensure_base(ImageWork(engine.api)), ["sh", "-ec", script], network_mode="none"
        )
        try:
            container.put_archive("/", buffer.getvalue())
            container.start()
            assert container.wait(timeout=600)["StatusCode"] == 0, container.logs()
            container.commit(repository, tag, conf={"Labels": {"snoozeboard.building": ""}})
        finally:
            container.remove(force=True)

    return _once(engine, f"python{version}", make)
