"""The files in a data folder: which are there, which record each belongs to, and which a pattern picks."""

import os
import re
import stat
from collections.abc import Collection, Container, Iterable, Iterator
from pathlib import Path, PurePosixPath

from snoozeboard_sandbox.archive.layout import is_litter
from snoozeboard_sandbox.archive.packing import glob_matches

Listing = dict[str, os.stat_result]  # by path from the folder's top

_BREAK = re.compile(r"[._-]")
_PAPERWORK = re.compile(
    r"(licen[cs]e|readme|records|(sha\d+|md5)sums|annotators)(\.(txt|md))?", re.IGNORECASE
)


def walk(root: Path, *, plain: bool = False) -> Iterator[tuple[str, os.stat_result]]:
    """Links are followed, and names that start with a dot are passed over. Raises `OSError`.

    With `plain`, nothing is passed over or followed, and folders are listed too.
    """
    top = root.stat()
    pending = [("", frozenset({(top.st_dev, top.st_ino)}))]
    while pending:
        folder, above = pending.pop()
        with os.scandir(os.path.join(root, folder[:-1]) if folder else root) as children:
            for child in children:
                if not plain and (child.name.startswith(".") or is_litter(child.name)):
                    continue
                status, path = child.stat(follow_symlinks=not plain), folder + child.name
                if plain or stat.S_ISREG(status.st_mode):
                    yield path, status
                if stat.S_ISDIR(status.st_mode) and (place := (status.st_dev, status.st_ino)) not in above:
                    pending.append((f"{path}/", above | {place}))


def scan(root: Path, *, plain: bool = False) -> Listing:
    return dict(sorted(walk(root, plain=plain)))


def is_paperwork(path: str) -> bool:
    """What data sets come with, and what is neither a record nor a label."""
    return bool(_PAPERWORK.fullmatch(path.rpartition("/")[2]))


def owner(path: str, names: Container[str]) -> str | None:
    """The longest name that the file, or a folder above it, has or starts with before ".", "_" or "-"."""
    starts = (
        start
        for part in reversed(path.split("/"))  # of two as long, the file's own wins
        for start in (part, *(part[: found.start()] for found in _BREAK.finditer(part)))
    )
    return max((start for start in starts if start in names), key=len, default=None)


def owners(paths: Collection[str], names: Container[str]) -> dict[str, str | None]:
    """As `owner`, except that "05/01.png" is of the record 05 if the record 01 has a folder of its own."""
    folders = {path: next((part for part in path.split("/")[:-1] if part in names), None) for path in paths}
    housed, found = set(folders.values()), {path: owner(path, names) for path in paths}
    for path, folder in folders.items():
        if (
            folder
            and (rival := found[path])
            and rival in housed
            and (rival.isdigit() or len(rival) == len(folder))
        ):
            found[path] = folder
    return found


def _parts(text: str) -> tuple[str, ...]:
    return tuple(part for part in text.casefold().replace("\\", "/").split("/") if part not in ("", "."))


def record_matches(pattern: str, listing: Listing) -> dict[str, set[str]]:
    """Each record's name, and the folders in which the pattern found it. Letter case does not matter."""
    wanted, found = _parts(pattern), dict[str, set[str]]()
    for path in listing:
        parts, folded = path.split("/"), _parts(path)
        depths = range(len(parts), 0, -1) if "**" in wanted else [len(wanted)]
        for depth in depths:
            is_file = depth == len(parts)
            if depth > len(parts) or (is_file and (pattern.endswith("/") or is_paperwork(path))):
                continue
            if glob_matches(wanted, folded[:depth]):
                name = PurePosixPath(path).stem if is_file else parts[depth - 1]
                found.setdefault(name, set()).add("/".join(parts[: depth - 1]))
                break
    return dict(sorted(found.items()))


def names_exactly(pattern: str, path: str) -> bool:
    return _parts(pattern) == _parts(path)


def picks(pattern: str, path: str) -> bool:
    """An ending such as ".hea", a glob of the file's name, or a glob of its path or a folder above it."""
    wanted, parts = _parts(pattern), _parts(path)
    if "/" in pattern:
        return any(glob_matches(wanted, parts[:depth]) for depth in range(1, len(parts) + 1))
    if pattern.startswith((".", "_", "-")) and not re.search(r"[*?[]", pattern):
        return parts[-1].endswith(pattern.casefold())
    return glob_matches(wanted, parts[-1:]) or wanted == parts[:1]


def make_folders(top: Path, paths: Iterable[str]) -> None:
    """A new folder and those that its files need, open to a sandbox's user whatever the umask."""
    top.mkdir(parents=True)
    top.chmod(0o755)
    made = {""}

    def make(folder: str) -> None:
        if folder not in made:
            make(os.path.dirname(folder))
            (top / folder).mkdir()
            (top / folder).chmod(0o755)
            made.add(folder)

    for path in paths:
        make(os.path.dirname(os.path.normpath(path)))
