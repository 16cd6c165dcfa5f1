"""A command's folders: those that it reads, mounted or streamed, and the one that it fills."""

from __future__ import annotations

import os
import stat
import zlib

from snoozeboard_sandbox.supervisor import tree, wire
from snoozeboard_sandbox.supervisor.link import Link

_PYTHON = '#!/bin/sh\nexec python3 "$@"\n'


def mark(folder: str) -> str:
    """Tells a folder from one at the same path on another machine."""
    names = os.fsencode("/".join(sorted(os.listdir(folder))))
    return f"{int(os.stat(folder).st_mtime)}-{zlib.crc32(names)}"


def _check_mount(path: str, expected: str) -> None:
    try:
        same = mark(path) == expected
    except OSError as error:
        raise wire.Unmounted(str(error)) from None
    if not same:
        raise wire.Unmounted(f"{path} shows another folder.")


def lay_out(job: wire.Job, link: Link, owner: int | None) -> None:
    top = os.path.join(job.root, wire.FOLDERS)
    os.makedirs(top, exist_ok=True)
    for name, expected in (job.reads or {}).items():
        if expected:
            _check_mount(os.path.join(top, name), expected)
            continue
        os.mkdir(os.path.join(top, name))
        download = wire.Download(link.receive_data)
        tree.unpack(download, top, None, tops=(name,), readable=True)
        download.drain()
    if not job.fills:
        return
    os.mkdir(filled := os.path.join(top, job.fills))
    if owner is not None:
        os.chown(filled, owner, owner)
        os.chmod(top, 0o1777)  # some programs remove their output folder and make it again
    # Last on the search path, for an image that has only `python3`.
    os.mkdir(programs := os.path.join(top, ".bin"))
    with open(os.path.join(programs, "python"), "w") as python:
        python.write(_PYTHON)
    os.chmod(python.name, 0o755)


def examine(job: wire.Job) -> str:
    """The `output` of a report. Call it only once the entry's processes are dead."""
    assert job.fills
    top = os.path.join(job.root, wire.FOLDERS)
    if os.path.islink(os.path.join(top, job.fills)) or not os.path.isdir(os.path.join(top, job.fills)):
        return "missing"
    pending, count, size = [job.fills], 0, 0
    while pending:
        name = pending.pop()
        status = os.lstat(os.path.join(top, name))
        if len(os.fsencode(name)) > tree.LONGEST_PATH or name.count("/") > tree.DEEPEST:
            return f"{name[:80]!a}... is too long or too deep a path"
        if stat.S_ISDIR(status.st_mode):
            children = os.listdir(os.path.join(top, name))
            pending += [f"{name}/{child}" for child in children]
            count += len(children)
        elif stat.S_ISREG(status.st_mode):
            size += status.st_size
        elif not (job.links and stat.S_ISLNK(status.st_mode)):
            kind = "a link" if stat.S_ISLNK(status.st_mode) else "a pipe or a socket"
            return f"{name[:200]!a} is {kind}, and only regular files are kept"
        if count > job.most_files:
            return f"it holds more than the {job.most_files:,} files allowed"
        if size > job.output_bytes:
            return "large"
    return "file"
