"""Writing the public and the hidden folder of a split: both whole, or neither."""

import filecmp
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from shlex import quote

from snoozeboard_cli.datasets.dataset import SIDES, Dataset
from snoozeboard_core.data import formats, paths, suggestions
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.text import pasteable, some
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table

_NAME_LIST = re.compile(r"(.*/)?(records|\w*sums?)(\.\w+)?|.*\.(md5|sha\d+)", re.IGNORECASE)
_STRAY_OPTIONS = {"--ignore": "in neither folder", "--shared": "whole in both, so only if they hold no label"}


def _check_target(target: Path, sources: Iterable[Path] = ()) -> None:
    if target.is_file():
        raise InvalidData(f"{target} is a file. Give a folder as --output.")
    for source in sources:
        if target.resolve().is_relative_to(source.resolve()):
            raise InvalidData(f"{target} is within {source}, which must not change. Give another --output.")
    for side in SIDES:
        if os.path.lexists(target / side):
            raise InvalidData(f"{target / side} exists already. Give another --output.")


def check(target: Path, dataset: Dataset) -> None:
    """Refuse a folder that is in the way, and any file whose side is not known."""
    folders = dataset.folders
    _check_target(target, [folder.root for folder in folders])
    problems = [each for folder in folders for each in folder.refused.values()]
    for folder in (each for each in folders if not each.tables):
        if absent := [name for name in folder.names if name not in folder.files]:
            problems.append(f"{folder.root} has no files of {some(absent)}.")
    if dataset.challenge:
        problems += suggestions.undeclared(dataset.sources[0].data, folders)
    elif stray := [path for folder in folders for path in folder.undeclared]:
        lines, patterns = [], suggestions.patterns_for(stray)
        for option, meaning in _STRAY_OPTIONS.items():
            lines.append(" ".join(f"{option} {quote(each)}" for each in patterns) + f"  # {meaning}")
        problems.append(f"These files belong to no record: {some(stray)}. Add one of:{pasteable(lines)}")
    if problems:
        raise InvalidData("\n".join(problems))


def _joined(path: str, parts: Sequence[bytes], keys: Sequence[str]) -> bytes:
    """Return one table with the rows of several folders' tables."""
    if len(parts) == 1:
        return parts[0]
    if formats.format_of(path) == formats.JSON:
        raise InvalidData(f"{path} is in several folders, and JSON cannot be joined. Pool the folders first.")
    tables = [read_table(part, path, keys) for part in parts]
    forms = {(*each.headings, *map(vars(each).get, ("delimiter", "encoding"))) for each in tables}
    if len(forms) > 1:
        raise InvalidData(f"{path} must have the same columns, separator and encoding in every folder.")
    if not path.lower().endswith(".parquet"):
        return tables[0].cut([row.source for table in tables for row in table.rows])
    from snoozeboard_scoring.tables.parquet import joined_parquet  # pyarrow is slow to import

    return joined_parquet(parts)


def _contents(folders: Sequence[Folder], side_of: Mapping[str, str]) -> dict[str, bytes | Path]:
    """Return each file of the two new folders: a table cut to its side's rows, or the file to copy."""
    copied, cut = dict[str, Path](), dict[str, bytes]()
    for folder in folders:
        owners = paths.owners(folder.paperwork, {*folder.names, *folder.ignored})
        papers = {path: name for path, name in owners.items() if name or not _NAME_LIST.fullmatch(path)}
        files = {path: name for name, own in folder.files.items() for path in own}
        for path, name in (papers | files).items():
            file = folder.root / path
            for side in (each for each in SIDES if name is None or side_of.get(name) == each):
                other = copied.setdefault(f"{side}/{path}", file)
                if other != file and path in files and not filecmp.cmp(other, file, shallow=False):
                    raise InvalidData(f"{other} and {file} differ, and only one can be written. Remove one.")
    for path in {path for folder in folders for path in folder.tables}:
        if lacking := [str(folder.root) for folder in folders if path not in folder.tables]:
            raise InvalidData(f"{some(lacking)} has no table {path}. Pooled folders need the same tables.")
        for side in SIDES:
            parts = [f.tables[path].cut([name for name in f.names if side_of[name] == side]) for f in folders]
            cut[f"{side}/{path}"] = _joined(path, parts, folders[0].tables[path].keys)
    return copied | cut


def write(target: Path, folders: Sequence[Folder], side_of: Mapping[str, str]) -> None:
    contents = _contents(folders, side_of)
    with ExitStack() as undo:
        for folder in reversed([each for each in (target, *target.parents) if not each.exists()]):
            folder.mkdir()
            undo.callback(folder.rmdir)
        with tempfile.TemporaryDirectory(prefix=".split-", dir=target) as draft:
            for above in set(map(os.path.dirname, contents)):
                os.makedirs(f"{draft}/{above}", exist_ok=True)
            for path, content in contents.items():
                if isinstance(content, bytes):
                    Path(draft, path).write_bytes(content)
                else:
                    shutil.copyfile(content, f"{draft}/{path}")
            _check_target(target)
            for side in SIDES:
                Path(draft, side).rename(target / side)
                undo.callback(shutil.rmtree, target / side)
        undo.pop_all()
