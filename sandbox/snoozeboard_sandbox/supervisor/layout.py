"""Laying out the files that a script finds when it starts."""

from __future__ import annotations

import contextlib
import os
import stat

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link


def lay_out(spec: wire.Spec, link: Link) -> None:
    owner = wire.ENTRY_USER if spec.contained else None
    if spec.builder:
        _ready_for_build(spec, spec.builder[0])
        return
    if spec.folder:
        os.chmod("/", 0o1777)  # all else is the entry's already. It cannot move what we put here
    else:
        if spec.contained:
            _seal_image(spec, link)
        _make_folders(spec, owner)
    if spec.tree:
        from snoozeboard_sandbox.supervisor import tree

        tree.unpack(tree.Download(link.receive_data), spec.root, wire.KEPT, owner=owner)
    if spec.contained:
        # On disk rather than in a tmpfs, where its files would be charged as memory.
        if os.path.isdir("/dev/shm") and not os.path.ismount("/dev/shm"):
            os.rmdir("/dev/shm")
        if not os.path.lexists("/dev/shm"):
            os.symlink(f"/{wire.SHARED_MEMORY}", "/dev/shm")
    if spec.fills or spec.reads:
        from snoozeboard_sandbox.supervisor import folders

        folders.lay_out(spec, link, owner)
    if spec.output:
        _remove(os.path.join(spec.work, spec.output))
    if spec.direct:
        link.try_direct()
    for name in spec.inputs:
        path = os.path.join(spec.work, name)
        _remove(path)
        target = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        link.for_files.receive_file(target)
        if owner is not None:
            os.fchown(target, owner, owner)
        os.close(target)


def _ready_for_build(spec: wire.Spec, user: int) -> None:
    os.makedirs("/dev/shm", exist_ok=True)
    os.chmod("/dev/shm", 0o1777)
    with contextlib.suppress(OSError):  # the step then fails, and says why
        os.makedirs(spec.work, exist_ok=True)
    if spec.proxy:
        from snoozeboard_sandbox.supervisor import relay

        _bound_cache(spec.disk)
        _lend_cache(spec, user)
        relay.start_in_build()


def _own_cache(spec: wire.Spec) -> str | None:
    folder = spec.environment.get("PIP_CACHE_DIR", "")
    return folder if spec.proxy and os.path.dirname(folder) == wire.CACHE else None


def _lend_cache(spec: wire.Spec, user: int) -> None:
    """Give pip a cache in which only downloads last. A built wheel could hold an earlier entry's code."""
    with contextlib.suppress(OSError):  # pip works without
        if folder := _own_cache(spec):
            os.mkdir(folder)
            os.chown(folder, user, -1)
            for name in ("http", "http-v2"):
                os.makedirs(lasting := f"{wire.CACHE}/{name}-of-{user}", exist_ok=True)
                os.lchown(lasting, user, -1)
                os.symlink(lasting, f"{folder}/{name}")


def end_build(spec: wire.Spec) -> None:
    if folder := _own_cache(spec):
        with contextlib.suppress(OSError, RecursionError):
            _remove(folder)


def _bound_cache(most_bytes: int) -> None:
    pending, size = [wire.CACHE], 0
    while pending and size <= most_bytes:
        with contextlib.suppress(OSError), os.scandir(pending.pop()) as children:
            for child in children:
                size += max(child.stat(follow_symlinks=False).st_size, 4096)
                pending += [child.path] * child.is_dir(follow_symlinks=False)
    for name in os.listdir(wire.CACHE) if size > most_bytes else ():
        with contextlib.suppress(OSError, RecursionError):  # another build of the team's may be using it
            _remove(os.path.join(wire.CACHE, name))


def _seal_image(spec: wire.Spec, link: Link) -> None:
    """Leave the entry nowhere to write but the folders whose size is watched, and give it a name."""
    paths = spec.world_writable
    if paths is None:
        import subprocess

        found = subprocess.check_output([*wire.FIND_WORLD_WRITABLE, "-print0"])
        paths = os.fsdecode(found).split("\0")[:-1]
        link.send_json(wire.SEALED, paths)
    for path in paths:
        os.chmod(path, os.lstat(path).st_mode & ~stat.S_IWOTH)
    user = wire.ENTRY_USER
    with open("/etc/passwd", "a") as users, open("/etc/group", "a") as groups:
        users.write(f"entrant:x:{user}:{user}::/{wire.HOME}:/bin/bash\n")
        groups.write(f"entrant:x:{user}:\n")


def _make_folders(spec: wire.Spec, owner: int | None) -> None:
    for name in wire.WRITABLE:
        path, own = os.path.join(spec.root, name), name in wire.KEPT
        if (own and spec.tree) or os.path.islink(path):
            _remove(path)
        os.makedirs(path, exist_ok=True)
        if owner is None:
            continue
        status = os.lstat(path)
        if own and status.st_uid != owner:
            os.chown(path, owner, owner)
        elif not own and stat.S_IMODE(status.st_mode) != 0o1777:
            os.chmod(path, 0o1777)


def _remove(path: str) -> None:
    try:
        folder = stat.S_ISDIR(os.lstat(path).st_mode)
    except FileNotFoundError:
        return
    if folder:
        import shutil

        shutil.rmtree(path)
    else:
        os.unlink(path)
