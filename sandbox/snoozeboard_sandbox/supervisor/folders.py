"""A command's folders: those that it reads, mounted or streamed, and the one that it fills."""

from __future__ import annotations

import os
import stat
import zlib

from snoozeboard_sandbox.supervisor import tree, wire
from snoozeboard_sandbox.supervisor.link import Link

_PYTHON = '#!/bin/sh\nexec python3 "$@"\n'


def mark(folder: str) -> str:
    """Return a mark that tells a folder from one at the same path on another machine."""
    names = os.fsencode("/".join(sorted(os.listdir(folder))))
    return f"{int(os.stat(folder).st_mtime)}-{zlib.crc32(names)}"


def _check_mount(path: str, expected: str) -> None:
    try:
        same = mark(path) == expected
    except OSError as error:
        raise wire.Unmounted(str(error)) from None
    if not same:
        raise wire.Unmounted(f"{path} shows another folder.")


def lay_out(spec: wire.Spec, link: Link, owner: int | None) -> None:
    top = spec.folders
    os.makedirs(top, exist_ok=True)
    for name, expected in (spec.reads or {}).items():
        if expected:
            _check_mount(os.path.join(top, name), expected)
        else:
            os.mkdir(os.path.join(top, name))
            tree.unpack(tree.Download(link.receive_data), top, (name,), readable=True)
    if not spec.fills:
        return
    os.mkdir(filled := os.path.join(top, spec.fills))
    if owner is not None:
        os.chown(filled, owner, owner)
        os.chmod(top, 0o1777)  # some programs remove their output folder and make it again
    # Last on the search path, for an image that has only `python3`.
    os.mkdir(programs := os.path.join(top, ".bin"))
    with open(os.path.join(programs, "python"), "w") as python:
        python.write(_PYTHON)
    os.chmod(python.name, 0o755)


def examine(spec: wire.Spec, filled: str) -> str:
    """Return the `output` of a report. Call it only once the entry's processes are dead."""
    top = spec.folders
    if os.path.islink(os.path.join(top, filled)) or not os.path.isdir(os.path.join(top, filled)):
        return "missing"
    pending, count, size = [filled], 0, 0
    while pending:
        name = pending.pop()
        status = os.lstat(os.path.join(top, name))
        if tree.is_too_long(name):
            return f"{name[:80]!a}... is too long or too deep a path"
        if stat.S_ISDIR(status.st_mode):
            children = os.listdir(os.path.join(top, name))
            pending += [f"{name}/{child}" for child in children]
            count += len(children)
        elif stat.S_ISREG(status.st_mode):
            size += status.st_size
        elif not (spec.links and stat.S_ISLNK(status.st_mode)):
            kind = "a link" if stat.S_ISLNK(status.st_mode) else "a pipe or a socket"
            return f"{name[:200]!a} is {kind}, and only regular files are kept"
        if count > spec.most_files:
            return f"it holds more than the {spec.most_files:,} files allowed"
        if size > spec.output_bytes:
            return "large"
    return "file"
