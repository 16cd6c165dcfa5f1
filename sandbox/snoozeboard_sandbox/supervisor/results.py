"""A script's result: one file, the folder that it filled, or the whole prepared tree.

Call these functions only once the entry's processes are dead.
"""

from __future__ import annotations

import errno
import os
import stat

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link


def examine(spec: wire.Spec) -> str:
    """Return the `output` of a report."""
    if spec.fills:
        from snoozeboard_sandbox.supervisor import folders

        return folders.examine(spec, spec.fills)
    if not spec.output:
        return "file"
    try:
        status = os.lstat(os.path.join(spec.work, spec.output))
    except OSError as error:  # in its own image, an entry can put a link in its folder's place
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EACCES, errno.ENAMETOOLONG):
            raise
        return "missing"
    if stat.S_ISREG(status.st_mode):
        return "large" if status.st_size > spec.output_bytes else "file"
    kinds = {stat.S_IFLNK: "a link", stat.S_IFDIR: "a folder", stat.S_IFIFO: "a pipe"}
    return kinds.get(stat.S_IFMT(status.st_mode), "a special file")


def send(spec: wire.Spec, link: Link) -> None:
    if spec.output:
        _send_file(os.path.join(spec.work, spec.output), link)
        return
    from snoozeboard_sandbox.supervisor import tree

    top = spec.folders if spec.fills else spec.root
    folders = {name: os.path.join(top, name) for name in ([spec.fills] if spec.fills else wire.KEPT)}
    upload = wire.Upload(link.send)
    try:  # the local sandbox lets a script delete its working folder or its home
        present = {name: path for name, path in folders.items() if os.path.isdir(path)}
        tree.pack(present, upload, layer=not spec.fills)
    except wire.Refused as refusal:
        link.send(wire.REFUSED, str(refusal).encode())
    else:
        upload.finish()


def _send_file(path: str, link: Link) -> None:
    if not os.access(path, os.R_OK):
        os.chmod(path, 0o600)
    source = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    while piece := os.read(source, wire.CHUNK):
        link.send(wire.DATA, piece)
    link.send(wire.DATA, b"")
