"""Zipping an entrant's folder, without what has no place in an entry."""

import os
import re
import stat
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from snoozeboard_sandbox.archive.layout import Parts, composed, is_litter, is_vector
from snoozeboard_sandbox.archive.reader import shown
from snoozeboard_sandbox.errors import ArchiveError
from snoozeboard_sandbox.text import decode

IGNORE_FILE = ".snoozeboardignore"

_CLUTTER = {
    *(".git", ".hg", ".svn", ".bzr", ".idea", ".vscode", ".tox", ".nox", ".cache", ".hypothesis"),
    *("__pycache__", ".ipynb_checkpoints", ".mypy_cache", ".pytest_cache", ".ruff_cache"),
}
# Never part of a record, whatever header lies beside them.
_CODE = (".sh", ".py", ".m", ".c", ".h", ".cpp", ".r", ".R", ".jl")
_CONTRACT = ("dependencies.txt", "requirements.txt", "AUTHORS.txt", "LICENSE.txt")
_JUNCTION = 0xA0000003  # IO_REPARSE_TAG_MOUNT_POINT


def pack(
    folder: Path, archive: Path, *, vectors: bool = True, programs: Collection[str] | None = None
) -> list[str]:
    """Zip `folder` and return the paths left out; a folder left out whole is one path, ending in `/`.

    Out go version control, virtual environments, caches, WFDB records, whatever `.snoozeboardignore`
    names, and the authors' vectors unless `vectors`. The same files always give the same bytes.
    `programs` names the files that may be run, in place of the files' own modes, which Windows lacks.
    """
    if not folder.is_dir():
        raise ArchiveError(f"{folder} is not a folder.")
    top = folder.resolve()
    chooser = _Chooser(top, archive.resolve(), vectors, _read_rules(top / IGNORE_FILE))
    kept, left_out = chooser.walk(())
    try:
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as target:
            for parts in kept:
                _add(target, top, parts, chooser.inner_links.get(parts))
                if programs is not None and parts not in chooser.inner_links:
                    _set_mode(target.infolist()[-1], programs)
    except BaseException:
        archive.unlink(missing_ok=True)
        raise
    return left_out


def _set_mode(member: zipfile.ZipInfo, programs: Collection[str]) -> None:
    """Set the mode of a member that is already written. Only the zip's directory, written last, holds it."""
    if member.is_dir():
        attributes = (stat.S_IFDIR | 0o755) << 16 | 0x10  # with MS-DOS's mark of a folder
    else:
        attributes = (stat.S_IFREG | (0o755 if composed(member.filename) in programs else 0o644)) << 16
    member.create_system, member.external_attr = 3, attributes


def _is_link(path: Path) -> bool:
    """Return whether this is a symbolic link, or a junction: the link that Windows lets anyone make."""
    return path.is_symlink() or getattr(path.lstat(), "st_reparse_tag", 0) == _JUNCTION


def _add(target: zipfile.ZipFile, top: Path, parts: Parts, link: str | None) -> None:
    name, path = "/".join(parts), top.joinpath(*parts)
    try:
        if link is None and path.is_dir():
            member = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
            member.date_time = (1980, 1, 1, 0, 0, 0)  # its time changes with files that are left out
            target.writestr(member, b"")
        elif link is None:
            # Gigabytes of weights or vectors gain little from the slow levels.
            target.write(path, name, compresslevel=1 if path.stat().st_size > 2**22 else 6)
        else:
            member = zipfile.ZipInfo(name)
            member.create_system, member.external_attr = 3, (stat.S_IFLNK | 0o777) << 16
            target.writestr(member, link)
    except UnicodeEncodeError:
        raise ArchiveError(f"The name {shown(name)} is not valid UTF-8. Rename it.") from None


@dataclass(frozen=True)
class _Rule:
    """A rule is a line of the ignore file, which reads like one of `.gitignore`."""

    pattern: Parts
    keeps: bool
    folders_only: bool


def _glob_matches(pattern: Parts, parts: Parts) -> bool:
    if not pattern or not parts:
        return not pattern and not parts
    if pattern[0] == "**":
        return len(pattern) == 1 or _glob_matches(pattern[1:], parts) or _glob_matches(pattern, parts[1:])
    return fnmatchcase(parts[0], pattern[0]) and _glob_matches(pattern[1:], parts[1:])


def _ruling(rules: list[_Rule], parts: Parts, is_folder: bool) -> bool | None:
    """Return whether the last rule that matches a path keeps it, or None if no rule matches."""
    for rule in reversed(rules):
        if (is_folder or not rule.folders_only) and _glob_matches(rule.pattern, tuple(map(composed, parts))):
            return rule.keeps
    return None


def _read_rules(path: Path) -> list[_Rule]:
    content = decode(path.read_bytes()) if path.is_file() else ""
    if "\0" in content:
        raise ArchiveError(f"{path.name} is not text. Save it as UTF-8.")
    rules = []
    for line in map(str.strip, content.split("\n")):
        if line and not line.startswith("#"):
            text = composed(line).removeprefix("!").replace("\\", "/")
            anywhere = () if "/" in text.rstrip("/") else ("**",)
            pattern = (*anywhere, *(part for part in text.split("/") if part not in ("", ".")))
            rules.append(_Rule(pattern, line.startswith("!"), text.endswith("/")))
    return rules


@dataclass
class _Chooser:
    top: Path
    archive: Path
    vectors: bool
    rules: list[_Rule]
    inner_links: dict[Parts, str] = field(default_factory=dict)

    def walk(self, here: Parts, *, forced: bool = False) -> tuple[list[Parts], list[str]]:
        """Return what to keep and what is left out below `here`. A `!` rule on a folder keeps its records."""
        folder = self.top.joinpath(*here)
        names = sorted(os.listdir(folder))
        records = set() if forced else _record_files(folder, names)
        kept: list[Parts] = []
        left_out: list[str] = []
        for name in names:
            parts, path = (*here, name), folder / name
            if path == self.archive or is_litter(name) or parts == (IGNORE_FILE,):
                continue
            is_folder = path.is_dir()
            label = "/".join(parts) + "/" * is_folder
            keeps = _ruling(self.rules, parts, is_folder)
            if keeps is False or not self._belongs(parts, path, name in records, asked=bool(keeps)):
                left_out.append(label)
            elif is_folder and not _is_link(path):
                inside, outside = self.walk(parts, forced=forced or bool(keeps))
                # A folder left empty stays if it is one that the entry may write in, and not a data tree.
                kept += [parts, *inside] if inside or not outside or len(parts) == 1 else []
                left_out += outside if inside or not outside else [label]
            else:
                kept.append(parts)
        return kept, left_out

    def _belongs(self, parts: Parts, path: Path, in_record: bool, *, asked: bool) -> bool:
        if not (path.is_file() or path.is_dir()):
            return False
        if is_vector(parts) and path.is_file():
            return self.vectors
        environment = os.path.exists(path / "pyvenv.cfg") or os.path.exists(path / "conda-meta")
        if not asked and (in_record or environment or parts[-1] in _CLUTTER):
            return False
        if _is_link(path):
            target = path.resolve()
            if not target.is_relative_to(self.top):
                return path.is_file()  # stored as the file itself; a folder elsewhere is most likely data
            self.inner_links[parts] = Path(os.path.relpath(target, path.parent)).as_posix()
        return True


def _record_files(folder: Path, names: list[str]) -> set[str]:
    """Return each WFDB header, the signal files it names, and `NAME.*` and `NAME-arousal.*` beside it."""
    records = {name.removesuffix(".hea") for name in names if name.endswith(".hea")}
    files = {name for name in names if re.sub(r"(-arousal)?\.[^.]*$", "", name) in records}
    for record in records:
        if (header := folder / f"{record}.hea").is_file():
            with header.open(encoding="utf-8", errors="replace") as stream:
                lines = [line.split() for line in stream.read(2**16).splitlines()]
            files.update(words[0] for words in lines if words and words[0] in names)
    return {
        name for name in files if not (name.endswith(_CODE) or name in _CONTRACT or (folder / name).is_dir())
    }
