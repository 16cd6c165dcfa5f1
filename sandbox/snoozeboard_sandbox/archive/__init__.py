"""An entry's archive: checking it, unpacking its code, and reading its authors' vectors.

Whatever is wrong with the archive raises `ArchiveError`; trouble with this host's disk raises
`PlatformFault`.
"""

import contextlib
import errno
import os
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from snoozeboard_sandbox.archive.layout import Item, survey
from snoozeboard_sandbox.archive.limits import ArchiveLimits
from snoozeboard_sandbox.archive.manifest import Manifest, describe
from snoozeboard_sandbox.archive.packing import pack
from snoozeboard_sandbox.archive.reader import Kind, Member, members_at, shown
from snoozeboard_sandbox.archive.scripts import mend
from snoozeboard_sandbox.errors import ArchiveError, PlatformFault

__all__ = ["ArchiveLimits", "Manifest", "inspect", "iter_vectors", "pack", "unpack"]

_DEFAULT = ArchiveLimits()
_EARLIEST = 315_619_200  # 2 January 1980: pip cannot put an older file in a wheel

_Key = TypeVar("_Key")


def inspect(
    source: Path,
    limits: ArchiveLimits = _DEFAULT,
    *,
    need_code: bool = True,
    any_code: bool = False,
    dockerfile: bool = False,
) -> Manifest:
    """Check an upload without writing anything. Unless `need_code`, vectors alone will do.

    With `any_code`, the organisers' commands run it: it needs no next.sh, and no file is a vector.
    With `dockerfile`, an entry's Dockerfile is built, and its package lists are then its own affair.
    """
    return describe(source, limits, need_code=need_code, any_code=any_code, dockerfile=dockerfile)[1]


def unpack(
    source: Path,
    destination: Path,
    limits: ArchiveLimits = _DEFAULT,
    *,
    any_code: bool = False,
    dockerfile: bool = False,
) -> Manifest:
    """Write the entry, without its authors' vectors, into a folder that is new or empty."""
    layout, manifest = describe(source, limits, need_code=True, any_code=any_code, dockerfile=dockerfile)
    by_kind: dict[Kind, dict[Path, Item]] = defaultdict(dict)
    for parts, item in sorted(layout.code.items()):
        by_kind[item.kind][destination.joinpath(*parts)] = item
    with _writing():
        _make_folder(destination)
        if any(destination.iterdir()):
            raise PlatformFault(f"Cannot unpack into {destination}: it is not empty.")
        for path in by_kind[Kind.FOLDER]:
            path.mkdir()
            path.chmod(0o755)
        for member, paths in _contents(source, limits, by_kind[Kind.FILE]):
            _write(member, paths[0])
            for twin in paths[1:]:
                shutil.copyfile(paths[0], twin)
            # make goes by these times. One in the future would have it rebuild for ever.
            modified = min(member.modified, time.time()) if member.modified > _EARLIEST else _EARLIEST
            for path in paths:
                path.chmod(0o755 if mend(path) or member.executable else 0o644)
                os.utime(path, (modified, modified))
        # Last, so that nothing is ever written through one.
        for path, item in by_kind[Kind.LINK].items():
            path.symlink_to(item.target)
    _check_links(destination, by_kind[Kind.LINK])
    return manifest


def iter_vectors(
    source: Path, scratch: Path, limits: ArchiveLimits = _DEFAULT, *, only: Collection[str] | None = None
) -> Iterator[tuple[str, Path]]:
    """Yield each record's name and its authors' vector, in the archive's order.

    The file lies under `scratch` and is deleted when the next is asked for, so one is on disk at a time.
    """
    vectors = survey(source, limits).vectors
    wanted = {record: item for record, item in vectors.items() if only is None or record in only}
    with _writing():
        _make_folder(scratch)
        with tempfile.TemporaryDirectory(dir=scratch, prefix="vectors-") as folder:
            for member, records in _contents(source, limits, wanted):
                for record in records:
                    path = Path(folder, f"{record}.vec")
                    _write(member, path)
                    yield record, path
                    path.unlink(missing_ok=True)


def _contents(
    source: Path, limits: ArchiveLimits, items: Mapping[_Key, Item]
) -> Iterator[tuple[Member, list[_Key]]]:
    """Yield each member that holds one of `items`, with their keys: several, where they are links to it."""
    keys = defaultdict(list)
    for key, item in items.items():
        keys[item.index].append(key)
    return ((member, keys[index]) for index, member in members_at(source, limits, keys))


def _make_folder(path: Path) -> None:
    # If a file is in the way, its first use fails as this host's fault. Here it would pass for the archive's.
    with contextlib.suppress(FileExistsError):
        path.mkdir(parents=True)


def _write(member: Member, path: Path) -> None:
    with path.open("xb") as stream:
        stream.writelines(member.chunks())


def _check_links(destination: Path, links: Collection[Path]) -> None:
    """Refuse links that escape only because this file system ignores case, which the survey does not."""
    top = os.path.realpath(destination)
    for path in links:
        if not Path(os.path.realpath(path)).is_relative_to(top):
            for link in links:
                link.unlink()
            raise ArchiveError(f"The link {shown(path.name)} points outside the entry.")


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EEXIST, errno.EILSEQ):
            name = shown(os.path.basename(error.filename2 or error.filename or ""))
            raise ArchiveError(
                f"This file system refuses the name {name}, or treats it as the same as another name."
            ) from error
        raise PlatformFault(
            f"Could not unpack the archive on this host: {error.strerror or error}."
        ) from error
