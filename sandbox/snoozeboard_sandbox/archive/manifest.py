"""What an entry says about itself, read from its archive without unpacking it."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_sandbox.archive.layout import Layout, Parts, survey
from snoozeboard_sandbox.archive.limits import ArchiveLimits
from snoozeboard_sandbox.archive.reader import Kind, Member, members_at, shown
from snoozeboard_sandbox.errors import ArchiveError, EntryFault
from snoozeboard_sandbox.images.packages.declared import APT_FILE, LIST_BYTES, PIP_FILE, parse_declared
from snoozeboard_sandbox.text import Text, open_text, read_text

_HEAD_BYTES = LIST_BYTES + 1
_AUTHORS_CHARACTERS = 8000
_MOST_WARNINGS = 20

_AUTHORS = ("authors.txt", "authors", "authors.md")
_LICENCES = (
    *("license.txt", "license", "license.md", "copying"),
    *("copying.txt", "licence.txt", "licence", "licence.md"),
)
_SCRIPTS = (".sh", ".py", ".m", ".r", ".c", ".cpp", ".jl")
_LIKE_DOCKERFILE = re.compile(r"(?i)(.*\.)?(docker|container)file([._-](?!dockerignore$).*)?")
_SPDX = re.compile(r"SPDX-License-Identifier:[ \t]*(\(?\w[\w .+()-]{0,200})")


@dataclass(frozen=True)
class Manifest:
    runnable: bool
    dry_run: bool
    authors: str
    licence_text: str
    vectors: tuple[str, ...]
    warnings: tuple[str, ...]


def is_dockerfile(name: str) -> bool:
    return name.lower() == "dockerfile"


def describe(
    source: Path, limits: ArchiveLimits, *, need_code: bool, any_code: bool, dockerfile: bool
) -> tuple[Layout, Manifest]:
    heads: dict[int, bytes] = {}
    guessed: list[Parts] = []

    def keep_head(index: int, path: Parts, member: Member) -> None:
        if member.name_guessed:
            guessed.append(path)
        # Going back in a tar.gz means decompressing it again, so likely files are read in passing.
        name = path[-1].lower()
        named = name in (*_AUTHORS, *_LICENCES, APT_FILE, PIP_FILE, "next.sh", "setup.sh")
        if len(path) <= 3 and len(heads) < (400 if named else 200 if name.endswith(_SCRIPTS) else 0):
            heads[index] = _head(member)

    layout = survey(source, limits, keep_head, all_code=any_code)
    runnable = any_code or layout.file("next.sh") is not None
    if not runnable and (need_code or not layout.vectors):
        raise ArchiveError(_why_not_runnable(layout, need_code))

    top = {path[0].lower(): path[0] for path in sorted(layout.code, reverse=True) if len(path) == 1}
    authors, licences = ([top[name] for name in names if name in top] for names in (_AUTHORS, _LICENCES))
    scripts = ["next.sh", "setup.sh", *sorted(top[name] for name in top if name.endswith(_SCRIPTS))[:40]]
    wanted = {name: layout.file(name) for name in (*authors, *licences, *scripts, APT_FILE, PIP_FILE)}
    indexes = {name: item.index for name, item in wanted.items() if item}
    for index, member in members_at(source, limits, set(indexes.values()) - set(heads)):
        heads[index] = _head(member)
    content = {name: heads[index] for name, index in indexes.items()}
    built = dockerfile and _dockerfile(layout) is not None
    if runnable and not built:
        try:
            parse_declared(content)
        except EntryFault as fault:
            raise ArchiveError(str(fault)) from None

    def texts(names: Iterable[str]) -> list[str]:
        found = (_head_text(content.get(name, b"")).content.strip() for name in names)
        return [text for text in found if text and "\0" not in text]

    marks = (match for text in texts([*scripts, *authors]) if (match := _SPDX.search(text)))
    spdx = [f"SPDX-License-Identifier: {match[1].rstrip(' -')}" for match in marks]
    warnings = []
    if runnable:
        warnings += _misnamed(layout, top, ["setup.sh"] if built else ["setup.sh", APT_FILE, PIP_FILE])
        warnings += _unbuilt_dockerfile(layout, allowed=dockerfile)
    elif found := _misplaced_script(layout):
        warnings.append(
            f"{found} is not run, because it is not next.sh at the top level. Only the vectors count."
        )
    if authors_file := next((name for name in authors if texts([name])), None):
        warnings += _guessed_encoding(authors_file, content[authors_file])
    for name in (*authors, *licences):
        if "\0" in _head_text(content.get(name, b"")).content:
            warnings.append(f"{shown(name)} is not text, so it is ignored. Save it as UTF-8.")
    warnings += _guessed_names(guessed, layout) + layout.warnings
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"There are {len(warnings) - _MOST_WARNINGS} more warnings like these."]
    return (
        layout,
        Manifest(
            runnable=runnable,
            dry_run="dryrun" in top or "dryrun.txt" in top,  # Notepad adds the ending unasked
            authors=next(iter(texts(authors)), "")[:_AUTHORS_CHARACTERS],
            licence_text=next(iter([*texts(licences), *spdx]), ""),
            vectors=tuple(sorted(layout.vectors)),
            warnings=tuple(warnings),
        ),
    )


def _head(member: Member) -> bytes:
    head = b""
    for chunk in member.chunks():
        head += chunk[: _HEAD_BYTES - len(head)]
        if len(head) == _HEAD_BYTES:
            break
    return head


def _head_text(head: bytes) -> Text:
    if len(head) == _HEAD_BYTES:  # the cut may have left up to three bytes of a character
        head = open_text(io.BytesIO(head)).read()[:-3].encode(errors="surrogateescape")
    return read_text(head)


def _misplaced_script(layout: Layout) -> str | None:
    near = [path for path in layout.code if path[-1].lower() in ("next.sh", "next.sh.txt")]
    return _nearest(near) if near else None


def _nearest(paths: Iterable[Parts]) -> str:
    return shown("/".join(min(paths, key=lambda path: (len(path), path))))


def _why_not_runnable(layout: Layout, need_code: bool) -> str:
    lacks = "The archive has no next.sh" + ("" if need_code else " and no NAME.vec files")
    if found := _misplaced_script(layout):
        return (
            f"{lacks} at its top level. "
            f"It has {found}: make that a file named next.sh, next to the entry's other files."
        )
    files = [path for path, item in layout.code.items() if item.kind is Kind.FILE]
    if len(files) == 1 and files[0][-1].endswith((".zip", ".tar", ".tar.gz", ".tgz")):
        return f"{lacks}, only another archive, {shown(files[0][-1])}. Send that one."
    return f"{lacks}. Add the script that is run as `next.sh NAME` and writes NAME.vec."


def _misnamed(layout: Layout, top: dict[str, str], names: Iterable[str]) -> list[str]:
    return [
        f"{shown(top[spelling])} is not used. Name it {name}."
        for name in names
        for spelling in (name, f"{name}.txt")
        if spelling in top and (name,) not in layout.code
    ]


def _dockerfile(layout: Layout) -> str | None:
    names = (path[0] for path in layout.code if len(path) == 1 and is_dockerfile(path[0]))
    return min(filter(layout.file, names), default=None)


def _unbuilt_dockerfile(layout: Layout, *, allowed: bool) -> list[str]:
    if name := _dockerfile(layout):
        ignored = (
            f"This challenge does not build Dockerfiles, so {shown(name)} is ignored. "
            f"List packages in {PIP_FILE} and {APT_FILE}."
        )
        return [] if allowed else [ignored]
    files = (path for path, item in layout.code.items() if item.kind is not Kind.FOLDER)
    if allowed and (near := [path for path in files if _LIKE_DOCKERFILE.fullmatch(path[-1])]):
        return [
            f"{_nearest(near)} is not built. "
            "To use it, name it Dockerfile and put it at the top level of the entry."
        ]
    return []


def _guessed_encoding(name: str, content: bytes) -> list[str]:
    text, encoding = _head_text(content)
    if encoding == "utf-8":
        return []
    sample = next((line for line in text.split("\n") if not line.isascii()), "")
    return [
        f"{shown(name)} is not UTF-8, so it was read as Windows-1252, which gives {shown(sample)}. "
        "If that is wrong, save the file as UTF-8."
    ]


def _guessed_names(paths: list[Parts], layout: Layout) -> list[str]:
    """Warn of names in an unknown code page, but not of the folders above the top, which are not unpacked."""
    inside = {part for path in layout.code for part in path if not part.isascii()} if paths else set()
    if names := sorted(inside.intersection(part for path in paths for part in path)):
        return [
            f"The zip does not say how its file names are encoded, so one was read as {shown(names[0])}. "
            "If that is wrong, rename such files in ASCII, or send the folder with `snoozeboard submit`."
        ]
    return []
