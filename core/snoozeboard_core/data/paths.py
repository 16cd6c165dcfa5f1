"""The paths in a data folder: listing them, matching them with patterns, and finding their records."""

import os
import re
import stat
from collections.abc import Callable, Collection, Container, Iterable, Iterator
from pathlib import Path

from snoozeboard_sandbox.archive.layout import is_litter

Listing = dict[str, os.stat_result]  # by path from the folder's top
Matcher = Callable[[str], object]  # gives something true for a path that it matches

RECORD = "{record}"

_BREAK = re.compile(r"[._-]")
_ENDING = re.compile(r"(\.[a-z][a-z\d]{1,4}(?=\.(gz|bz2|xz|zst)$)\.\w+|\.[^./]+)$", re.IGNORECASE)
_GLOB = re.compile(r"(\{\w+\}|(?:^|(?<=/))\*\*(?:/|$)|\*+|\?|\[!?[^]/\\[]+\])")
_NUMBER = re.compile(r"(?<![A-Za-z.\d])\d+")
_PAPERWORK = re.compile(
    r"(licen[cs]e(-[\w-]+)?|copying|readme|changes|changelog|citation)(\.(txt|md|rst|cff|pdf|html|docx?))?"
    r"|(records|annotators|(sha\d*|md5|check)sums?)(\.(txt|md))?|.*\.(md5|sha\d+)",
    re.IGNORECASE,
)


def walk(root: Path, *, plain: bool = False) -> Iterator[tuple[str, os.stat_result]]:
    """List the files, following links and passing over names that start with a dot, or raise `OSError`.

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


def make_folders(top: Path, paths: Iterable[str]) -> list[Path]:
    """Make a new folder and those that its files need, open to a sandbox's user whatever the umask."""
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
    return [top / folder for folder in made]


def base_name(path: str) -> str:
    return path.rpartition("/")[2]


def ending(path: str) -> str:
    """Return the extension in lower case. That of a compressed file has two parts, as in ".nii.gz"."""
    found = _ENDING.search(path, max(path.rfind("/") + 2, len(path) - 24))
    return found[0].lower() if found else ""


def stem(path: str) -> str:
    name = base_name(path)
    return name[: len(name) - len(ending(name))]


def is_paperwork(path: str) -> bool:
    """Return whether a file is a licence, a README, or a list of names or checksums."""
    return bool(_PAPERWORK.fullmatch(base_name(path)))


def without_name(path: str, record: str | None, mark: str = "NAME") -> str:
    if record and record.isdigit():
        head, found, tail = path.partition(record)
        if not (head[-1:].isdigit() or tail[:1].isdigit() or record in tail):
            return head + mark + tail if found else path
        return re.sub(r"\d+", lambda number: mark if number[0] == record else number[0], path)
    return path.replace(record, mark) if record else path


def kind_of(path: str, record: str | None) -> str:
    """Return what the like files of all records have in common, as in "eeg/NAME_run-#.edf"."""
    return _NUMBER.sub("#", without_name(path, record))


def normalised(pattern: str) -> str:
    return "/".join(part for part in pattern.replace("\\", "/").split("/") if part not in ("", "."))


def translate(glob: str, **placeholders: str) -> str:
    """Turn a glob into a regular expression. Each `{name}` becomes the one in `placeholders`."""
    wild = {"**/": "(?:[^/]+/)*", "**": ".*", "?": "[^/]"} | {f"{{{k}}}": v for k, v in placeholders.items()}

    def wildcard(text: str) -> str:
        if text.startswith("["):  # a file's name may hold brackets too
            members = re.sub(r"([^-\w])", r"\\\1", text[1:-1].removeprefix("!"))
            return f"(?:[{'^' * text.startswith('[!')}{members}]|{re.escape(text)})"
        return wild.get(text) or ("[^/]*" if text.startswith("*") else re.escape(text))

    pieces = _GLOB.split(normalised(glob))
    return "".join(wildcard(piece) if at % 2 else re.escape(piece) for at, piece in enumerate(pieces))


def capturing(template: str, name: str) -> str:
    """Translate a glob whose `{name}` is the same text wherever it stands, and is the first group."""
    return translate(template, **{name: r"\1"}).replace(r"\1", "([^/]+?)", 1).replace(r"\1", r"(?:\1)")


def matcher(patterns: Iterable[str]) -> Matcher:
    """Match any of: an ending such as ".hea", a glob of a file's name, or of its path or a folder above."""

    def expression(pattern: str) -> str:
        glob = translate(pattern, record="[^/]+")
        if "/" in pattern or "\\" in pattern:
            return f"{glob}(?:/.*)?"
        if pattern.startswith((".", "_", "-")) and not _GLOB.search(pattern):
            return f".*{glob}"
        return f"(?:.*/)?{glob}|{re.escape(pattern)}/.*"

    either = "|".join(f"(?:{expression(pattern)})" for pattern in patterns) or "(?!)"
    return re.compile(either, re.IGNORECASE | re.DOTALL).fullmatch


def same_path(given: str, path: str) -> bool:
    return normalised(given).casefold() == path.casefold()


def record_matches(pattern: str, paths: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Yield each path that a glob or a template finds, with its record's name and the folder above that."""
    is_template = RECORD in pattern
    expression = capturing(pattern, "record") if is_template else translate(pattern)
    matches = re.compile(expression, re.IGNORECASE | re.DOTALL).fullmatch
    for path in paths:
        part = path.rpartition("/")[0] if pattern.endswith("/") else path
        while part and not matches(part):
            part = part.rpartition("/")[0]
        if part and (found := matches(part)):
            name = found[1] if is_template else stem(part) if part == path else base_name(part)
            yield path, name, part[: found.start(1) if is_template else None].rpartition("/")[0]


def piece_ends(name: str) -> list[int]:
    """Return where each piece of a name ends: before . _ or -, and at its end."""
    return [*(found.start() for found in _BREAK.finditer(name)), len(name)]


def owner(path: str, names: Container[str], *, inside: bool = False) -> str | None:
    """Return the longest name that the file, or a folder above it, has or starts with before . _ or -.

    With `inside`, a name may also follow one of those marks, as in "mask_07.png".
    """
    best = None
    for part in reversed(path.split("/")):  # of two as long, the file's own wins
        ends = piece_ends(part)
        for start in [0, *(end + 1 for end in ends[:-1])] if inside else [0]:
            for end in ends:
                if end - start > len(best or "") and part[start:end] in names:
                    best = part[start:end]
    return best


def longest_start(path: str, names: Collection[str]) -> str | None:
    """Return the longest name that starts the file's, as in "SC4001E" and "SC4001EC-Hypnogram.edf"."""
    name = base_name(path) if names else ""
    ends = (end for end in range(len(name) - 1, 0, -1) if not name[end - 1 : end + 1].isdigit())
    return next((name[:end] for end in ends if name[:end] in names), None)


def owners(paths: Collection[str], names: Container[str], *, inside: bool = False) -> dict[str, str | None]:
    """Find each path's `owner`, except that "05/01.png" is of record 05 if record 01 has its own folder."""
    folders = {path: next((part for part in path.split("/")[:-1] if part in names), None) for path in paths}
    housed, found = set(folders.values()), dict[str, str | None]()
    for path, folder in folders.items():
        name = owner(path, names) or (owner(path, names, inside=True) if inside else None)
        is_rival = folder and name and name in housed and (name.isdigit() or len(name) == len(folder))
        found[path] = folder if is_rival else name
    return found
