"""The guest's disk. Each part is kept in a cache, and made again only when what it is made from changes."""

import inspect
import shutil
import subprocess
from pathlib import Path

from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.images.mirrors import resolve
from snoozeboard_sandbox.images.runtime import default_runtime, ensure_base, ensure_runtime
from snoozeboard_sandbox.images.work import ImageWork
from tests.support.host import debian, images, python

_SERVICE = Path(__file__).with_name("tests.service")


def _part(cache, name, sources, make):
    """Returns a digest of `sources`. A part that was interrupted has no stamp, so it is made again."""
    stamp, digest = cache / f"{name}.stamp", json_digest(sources)
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"Making the guest's {name} in {cache}", flush=True)
        stamp.unlink(missing_ok=True)
        make()
        stamp.write_text(digest)
    return digest


def _system(cache, root, access):
    for stamp in cache.glob("*.stamp"):
        stamp.unlink()
    shutil.rmtree(root, ignore_errors=True)
    debian.bootstrap(root, access)


def _pack(root, disk):
    units = root / "etc/systemd/system"
    shutil.copy(_SERVICE, units)
    (root / "etc/hostname").write_text("guest\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost guest\n")
    (root / "etc/resolv.conf").write_text("")
    for profile in (root / "etc/apparmor.d").iterdir():  # the desktop's take minutes to load
        if profile.is_file() and profile.name != "runc":
            profile.unlink()
    disk.unlink(missing_ok=True)
    subprocess.run(
        ["mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root, disk, "32G"], check=True
    )


def ensure(cache, engine, mirrors):
    """Returns the root folder, which has the kernel, and the disk that is made from it."""
    root, disk, access = cache / "root", cache / "disk.img", resolve(mirrors)
    work = ImageWork(engine.api, mirrors=mirrors, on_log=lambda text: print(text, end="", flush=True))
    ensure_runtime(work)
    names = [default_runtime(), ensure_base(work)]
    pins = [python.FOR_TESTS, *(path.read_text() for path in python.SOURCES)]
    store = [images.SETTINGS, *(engine.images.get(name).id for name in names)]
    parts = [
        _part(cache, "system", debian.PACKAGES, lambda: _system(cache, root, access)),
        _part(cache, "packages", pins, lambda: python.install(root, access)),
        _part(cache, "images", store, lambda: images.load(root, engine, names)),
    ]
    _part(cache, "disk", [*parts, _SERVICE.read_text(), inspect.getsource(_pack)], lambda: _pack(root, disk))
    return root, disk
