"""A script's result: one file, the folder that it filled, or the whole prepared tree.

Call these functions only once the entry's processes are dead.
"""

from __future__ import annotations

import errno
import os
import stat

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link


def examine(job: wire.Job) -> str:
    """Return the `output` of a report."""
    if job.fills:
        from snoozeboard_sandbox.supervisor import folders

        return folders.examine(job)
    if not job.output:
        return "file"
    try:
        status = os.lstat(os.path.join(job.work, job.output))
    except OSError as error:  # in its own image, an entry can put a link in its folder's place
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EACCES, errno.ENAMETOOLONG):
            raise
        return "missing"
    if stat.S_ISREG(status.st_mode):
        return "large" if status.st_size > job.output_bytes else "file"
    kinds = {stat.S_IFLNK: "a link", stat.S_IFDIR: "a folder", stat.S_IFIFO: "a pipe"}
    return kinds.get(stat.S_IFMT(status.st_mode), "a special file")


def send(job: wire.Job, link: Link) -> None:
    if job.output:
        _send_file(os.path.join(job.work, job.output), link)
        return
    from snoozeboard_sandbox.supervisor import tree

    top = os.path.join(job.root, wire.FOLDERS) if job.fills else job.root
    folders = {name: os.path.join(top, name) for name in ([job.fills] if job.fills else wire.KEPT)}
    upload = wire.Upload(link.send)
    try:  # the local sandbox lets a script delete its working folder or its home
        present = {name: path for name, path in folders.items() if os.path.isdir(path)}
        tree.pack(present, upload, layer=not job.fills)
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
