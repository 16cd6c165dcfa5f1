"""Synthetic data folders in any layout, and what a sandbox gets of them."""

import gzip
import io
import json
import os
import random
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from snoozeboard_core.challenges import reader
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.views import Views
from snoozeboard_core.errors import Problems
from tests.support.programs import put

CHALLENGE = """
slug = "layout"
title = "A layout"
task = "program"

[data]
public = "public"
hidden = "hidden"
{keys}

[entry]
baseline = "baseline"

[run]
command = "python run.py {{data}} {{outputs}}"
output = "{{record}}.txt"

[evaluate]
folder = "evaluator"
command = "python evaluate.py {{labels}} {{outputs}} {{scores}}"
resamples = 0

[[metrics]]
name = "accuracy"
"""
SIGNALS = 'records = "*.npy"\ninputs = [".npy"]'


def labels_of(side, count=20):
    """Two classes, which the names do not predict."""
    draw = random.Random(side)
    numbers, classes = draw.sample(range(100, 999), count), draw.sample(["ill", "well"] * (count // 2), count)
    return {f"{side[0]}{number}": label for number, label in zip(numbers, classes, strict=True)}


def noise(name, size=64):
    return random.Random(name).randbytes(size)


def saved(save, *arguments, **named):
    save(file := io.BytesIO(), *arguments, **named)
    return file.getvalue()


def signal(name, size=64):
    return saved(np.save, np.frombuffer(noise(name, size), "u1"))


def signals(labels, path="{name}.npy"):
    return {path.format(name=name, label=label): signal(name) for name, label in labels.items()}


def csv(labels, heading="id,label"):
    return f"{heading}\n" + "".join(f"{name},{label}\n" for name, label in labels.items())


def table(ending, rows):
    """A list of dicts, saved in the format of a file's ending."""
    import openpyxl
    import polars as pl

    if ending == "parquet":
        return saved(pl.DataFrame(rows).write_parquet)
    if ending == "xlsx":
        book = openpyxl.Workbook()
        for row in [list(rows[0]), *(list(each.values()) for each in rows)]:
            book.active.append(row)
        return saved(book.save)
    if ending in ("json", "jsonl"):
        return json.dumps(rows) if ending == "json" else "".join(f"{json.dumps(row)}\n" for row in rows)
    text = pl.DataFrame(rows).write_csv(separator={"tsv": "\t", "psv": "|"}.get(ending, ",")).encode()
    return gzip.compress(text) if ending.endswith(".gz") else text


def rows_of(path):
    """Read a table as an evaluator would, with every value as text."""
    import pandas as pd

    ending = path.name.partition(".")[2]
    if ending in ("json", "jsonl"):
        text = path.read_text()
        rows = json.loads(text) if ending == "json" else list(map(json.loads, text.splitlines()))
    elif ending in ("parquet", "xlsx"):
        import polars as pl

        rows = pl.read_parquet(path).to_dicts() if ending == "parquet" else None
        rows = rows or pd.read_excel(path, dtype=str, keep_default_na=False).to_dict("records")
    else:
        mark = {"tsv": "\t", "psv": "|"}.get(ending, ",")
        rows = pd.read_csv(path, sep=mark, dtype=str, keep_default_na=False).to_dict("records")
    return [{key: str(value) for key, value in row.items()} for row in rows]


def write(folder, files, keys, *, count=20):
    """`files` gives a side's files from its labels. Returns the challenge file."""
    for side in ("public", "hidden") if files else ():
        put(folder / side, files(labels_of(side, count)))
    for name, contents in {"evaluator": {"evaluate.py": "#"}, "baseline": {"run.py": "#"}}.items():
        if not (folder / name).exists():
            put(folder / name, contents)
    return put(folder, {"challenge.toml": CHALLENGE.format(keys=keys)}) / "challenge.toml"


def refusal(folder, files, keys, **options):
    with pytest.raises(Problems) as raised:
        reader.survey(write(folder, files, keys, **options))
    return "\n".join(raised.value.problems)


def pasted(message, key):
    """The first lines to paste that a refusal gives for a key, as TOML reads them."""
    lines = [line[6:] for line in message.splitlines() if line.startswith(" " * 6)]
    start = next(at for at, line in enumerate(lines) if line.startswith(f"{key} = "))
    end = lines.index("]", start) if lines[start].endswith("[") else start
    return tomllib.loads("\n".join(lines[start : end + 1]))[key]


def contents(view):
    with view as folder:
        files = (path for path in folder.rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def observed(view):
    """All that a sandbox can find out about a view, apart from when it was built."""
    with view as folder:
        found = [folder.parent.name]
        for above, below, files in os.walk(folder):
            for path in (Path(above, name) for name in ("", *below, *files)):
                status, name = path.stat(), str(path.relative_to(folder))
                found.append((name, status.st_mode, status.st_mtime_ns, status.st_nlink, status.st_size))
                if path.is_file():
                    found.append(path.read_bytes())
        return found


@dataclass
class Opened:
    survey: object
    manifest: Manifest
    views: Views

    @property
    def hidden(self):
        return self.manifest.labelled(hidden=True).names

    def inputs(self, names=None):
        return contents(self.views.inputs(names or self.hidden, hidden=True))

    def labels(self, names=None):
        return contents(self.views.labels(names, hidden=True))

    def training(self):
        return contents(self.views.labels(hidden=False))


def opened(path, **options):
    file, found = reader.survey(path)
    manifest = Manifest.from_bytes(found.materials["manifest"].content)
    return Opened(found, manifest, Views(path.with_name("views"), file.data, manifest, **options))


def loaded(folder, files, keys, **options):
    return opened(write(folder, files, keys, **options))
