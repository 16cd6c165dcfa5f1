"""Writing the public and the hidden folder of a split: both whole, or neither."""

import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from snoozeboard_scoring.audit.splits import SIDES
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table

NAME_LIST = re.compile(r"(.*/)?(records|\w*sums?)(\.\w+)?|.*\.(md5|sha\d+)", re.IGNORECASE)


def check_target(target: Path, sources: Iterable[Path]) -> None:
    if target.is_file():
        raise InvalidData(f"{target} is a file. Give a folder as --output.")
    for source in sources:
        if target.resolve().is_relative_to(source.resolve()):
            raise InvalidData(f"{target} is within {source}, which must not change. Give another --output.")
    for side in SIDES:
        if os.path.lexists(target / side):
            raise InvalidData(f"{target / side} exists already. Give another --output.")


def joined(path: str, parts: Sequence[bytes], keys: Sequence[str]) -> bytes:
    """Return one table with the rows of several folders' tables."""
    if len(parts) == 1:
        return parts[0]
    if path.lower().endswith((".json", ".jsonl", ".ndjson")):
        raise InvalidData(f"{path} is in several folders, and JSON cannot be joined. Pool the folders first.")
    tables = [read_table(part, path, keys) for part in parts]
    forms = {(*each.headings, *map(vars(each).get, ("delimiter", "encoding"))) for each in tables}
    if len(forms) > 1:
        raise InvalidData(f"{path} must have the same columns, separator and encoding in every folder.")
    if not path.lower().endswith(".parquet"):
        return tables[0].cut([row.source for table in tables for row in table.rows])
    import polars as pl

    pl.concat(map(pl.read_parquet, parts), how="vertical_relaxed").write_parquet(file := io.BytesIO())
    return file.getvalue()


def write_folders(target: Path, contents: Mapping[str, bytes | Path]) -> None:
    """Write files, each from its bytes or as a copy. Their paths start with one of `SIDES`."""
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
            check_target(target, [])
            for side in SIDES:
                Path(draft, side).rename(target / side)
                undo.callback(shutil.rmtree, target / side)
        undo.pop_all()
