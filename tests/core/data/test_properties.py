"""The two promises, for every format: what is not listed changes nothing that an entry can see, and the
evaluator gets exactly a subset's labels and exactly the entry's rows for it."""

import csv
import datetime
import io
import json
import os
import random
import tempfile
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from snoozeboard_core.challenge_file.commands import RunSection
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.output_table import Origin
from snoozeboard_core.data.outputs import Outputs
from tests.support import data_folders
from tests.support.data_folders import noise, saved, signal, table
from tests.support.programs import put

FEW = settings(max_examples=6, phases=[Phase.generate])  # each example loads two challenges
SIDES = {"public": ["p1", "p2", "p3"], "hidden": ["h1", "h2", "h3", "h4"]}
TEXT = st.text('abz019 ,;|:"#.-é\t', max_size=12)
# For each record, the values that are not listed. Each may be absent.
UNLISTED = st.dictionaries(st.sampled_from(["dx", "Outcome", "agex", "n"]), TEXT, max_size=3)


def age(name):
    return 40 + int(name[1:]) + 10 * name.startswith("h")


def samples(name):
    return np.frombuffer(noise(name, 128), "<i2")


def around(listed, unlisted):
    """Some of the unlisted values come before the listed ones, and some after."""
    items = list(unlisted.items())
    return dict(items[:1]) | listed | dict(items[1:])


def text(name, more):
    lines = [f"{key}: x{value}\n" for key, value in around({"Age": age(name)}, more).items()]
    prose = "".join(f"\n# {value}\nthe patient is {value}\n" for value in more.values())
    return {f"{name}.txt": "1 2 3\n" + "".join(lines) + prose}


def header(name, more):
    comments = "".join(f"#{key}: {value}\n# q{value}\n" for key, value in more.items())
    lines = f"{name} 1 100 64\n{name}.dat 16 200 16 0 0 0 0 II\n{comments}#Age: {age(name)}\n#Site: A"
    return {f"{name}.hea": lines, f"{name}.dat": samples(name).tobytes()} | {
        f"{name}.{key}x": value for key, value in more.items()
    }


def tabular(ending):
    def files(name, more):
        rows = [around({"Age": age(name), "hr": 60 + hour}, more) for hour in range(3)]
        return {f"{name}.{ending}": table(ending, rows)}

    return files


def document(name, more):
    events = [around({"onset": 1}, more), *({key: value} for key, value in more.items())]
    whole = around({"patient": around({"Age": age(name)}, more), "events": events}, more)
    return {f"{name}.json": json.dumps(whole | ({"more": more} if more else {}), indent=len(more) or None)}


def json_lines(name, more):
    rows = [around({"Age": age(name)}, more), *({key: value} for key, value in more.items())]
    return {f"{name}.jsonl": table("jsonl", rows)}


def npz(name, more):
    return {f"{name}.npz": saved(np.savez, **around({"x": samples(name)}, more))}


def structured(name, more):
    types = [(key, "<i2" if key == "x" else "U12") for key in around({"x": 0}, more)]
    array = np.zeros(64, types)
    for key, value in (more | {"x": samples(name)}).items():
        array[key] = value
    return {f"{name}.npy": saved(np.save, array)}


def mat(name, more):
    variables = around({"x": samples(name), "s": around({"Age": age(name)}, more)}, more)
    return {f"{name}.mat": saved(savemat, variables, do_compression=len(more) == 1)}


def hdf5(name, more):
    with h5py.File(file := io.BytesIO(), "w") as top:
        for key, value in around({"x": samples(name), "s/Age": age(name)}, more).items():
            top.create_dataset(key, data=value, track_times=True)
        for key, value in more.items():
            top.attrs[f"top {key}"] = top["x"].attrs[key] = top[f"group {key}/inner"] = value
    return {f"{name}.h5": file.getvalue()}


def edf(kind, signal_kind, ending):
    def files(name, more):
        words = [value.encode("ascii", "ignore").decode().replace("\t", "") for value in more.values()]
        made = kind(
            [signal_kind(samples(name).astype(float), 32, label="EEG", physical_range=(-4e4, 4e4))],
            starttime=datetime.time(len(more)),
            annotations=[edfio.EdfAnnotation(0, 1, each or "x") for each in words] or None,
        )
        if words:
            made.local_patient_identification = made.local_recording_identification = words[0]
        return {f"{name}.{ending}": saved(made.write)}

    return files


def beside(name, more):
    """Files that hold nothing listed, and that only some records have."""
    return {f"{name}.npy": signal(name), f"{name}.atr": "x"} | {
        f"{name}_{key}.{ending}": content
        for key, value in more.items()
        for ending, content in (("txt", f"{key}: {value}"), ("json", json.dumps({key: value})))
        if name[1] != "1"
    }


LISTS = 'fields = ["Age", "x", "s.Age", "patient.Age", "events.onset"]\ncolumns = ["Age", "hr", "id"]\n'
FORMATS = {
    ".txt": text,
    ".hea": header,
    ".json": document,
    ".jsonl": json_lines,
    ".npz": npz,
    ".npy": structured,
    ".mat": mat,
    ".h5": hdf5,
    ".edf": edf(edfio.Edf, edfio.EdfSignal, "edf"),
    ".bdf": edf(edfio.Bdf, edfio.BdfSignal, "bdf"),
    ".atr": beside,
    **{f".{each}": tabular(each) for each in ("csv", "tsv", "psv", "csv.gz", "parquet", "xlsx")},
}
SHARED = ["csv", "tsv", "csv.gz", "parquet", "xlsx", "json", "jsonl"]


def everything_seen(files, keys, seed):
    """What runs, dry runs, training and the starter entry give away. Times and the order of creation vary."""
    with tempfile.TemporaryDirectory() as folder:
        for side, found in files.items():
            draw = random.Random(seed if side == "hidden" else 0)
            for path in draw.sample(sorted(found), len(found)):
                put(Path(folder, side), {path: found[path]})
                os.utime(Path(folder, side, path), (draw.randrange(10**9),) * 2)
        made = data_folders.loaded(Path(folder), None, f"{keys}\nprovisional = 0.5\ngroup = false")
        names = sorted(made.hidden)
        runs = [data_folders.observed(made.views.inputs(each, hidden=True)) for each in (names[:2], names)]
        with made.views.labels(hidden=True):
            runs.append(data_folders.observed(made.views.inputs(names, hidden=True)))
        dry_run = data_folders.observed(made.views.inputs(made.manifest.dry_run, hidden=False))
        return runs, dry_run, made.training(), made.survey.materials["baseline"].digest


def assert_alike(make, keys, first, second, *, public_too):
    def files(unlisted, public):
        return {side: make(side, unlisted if side == "hidden" else public) for side in SIDES}

    one = everything_seen(files(first, first), keys, 1)
    other = everything_seen(files(second, second if public_too else first), keys, 2)
    assert one[:2] == other[:2]
    assert one[3] == other[3]
    # Training gets the public labels, and workbooks and gzip hold the time at which they were made.
    assert public_too or one[2].keys() == other[2].keys()
    assert any(isinstance(each, bytes) and each for each in one[0][0])


FOUR = st.lists(UNLISTED, min_size=4, max_size=4)


@pytest.mark.parametrize("rename", ["false", pytest.param("true", marks=pytest.mark.slow)])
@pytest.mark.parametrize("ending", FORMATS)
@FEW
@given(FOUR, FOUR, st.booleans())
def test_unlisted_values_in_a_records_files_change_nothing_that_an_entry_sees(
    ending, rename, first, second, public_too
):
    def make(side, unlisted):
        each = (FORMATS[ending](name, more) for name, more in zip(SIDES[side], unlisted, strict=False))
        return {path: content for files in each for path, content in files.items()} | {
            f"{name}.label": "x" for name in SIDES[side]
        }

    inputs = {".hea": [".hea", ".dat"], ".atr": [".npy", ".txt", ".json"]}.get(ending, [ending])
    keys = f"records = '*{ending}'\ninputs = {inputs}\n{LISTS}lines = ['[\\d ]+']\nrename = {rename}"
    assert_alike(make, f"{keys}\nname_parts = []", first, second, public_too=public_too)


@pytest.mark.parametrize("rename", ["false", pytest.param("true", marks=pytest.mark.slow)])
@pytest.mark.parametrize("ending", SHARED)
@FEW
@given(FOUR, FOUR, st.booleans())
def test_unlisted_columns_and_the_order_of_a_shared_table_change_nothing_that_an_entry_sees(
    ending, rename, first, second, public_too
):
    def make(side, unlisted):
        columns = {key: "" for more in unlisted for key in more}
        rows = [
            around({"id": name, "Age": age(name)}, columns | more | {"label": "x"})
            for name, more in zip(SIDES[side], unlisted, strict=False)
        ]
        return {f"all.{ending}": table(ending, sorted(rows, key=lambda row: row.get("dx", "")))}

    lists = LISTS.replace('"x"', '"id"')
    keys = f"records = 'all.{ending}:id'\ninputs = ['all.{ending}']\n{lists}rename = {rename}"
    assert_alike(make, f"{keys}\nname_parts = []", first, second, public_too=public_too)


@FEW
@given(*[st.lists(st.sampled_from(["ill", "well", "x"]), min_size=4, max_size=4)] * 2)
def test_under_aliases_the_classes_in_names_and_folders_change_nothing_that_an_entry_sees(first, second):
    def seen(classes):
        files = {side: {} for side in SIDES}
        for side, names in SIDES.items():
            for number, label in zip(names, classes, strict=False):
                name = f"{label}-{number}"
                lines = f"{name} 1 100 64\n{name}_{label}.dat 16\n#Age: {age(number)}\n"
                lines += f"#Origin: {label}/{name}.hea"
                files[side] |= {
                    f"{label}/{name}.hea": lines,
                    f"{label}/{name}_{label}.dat": samples(number).tobytes(),
                }
        keys = 'records = "*/*.hea"\ninputs = [".hea", ".dat"]\nfields = ["Age", "Origin"]\nrename = true'
        with tempfile.TemporaryDirectory() as folder:
            for side, found in files.items():
                put(Path(folder, side), found)
            made = data_folders.loaded(Path(folder), None, keys)
            return data_folders.observed(made.views.inputs(made.hidden, hidden=True))

    if len(set(first)) > 1 and len(set(second)) > 1:
        assert seen(first) == seen(second)


CELL = st.text('ab1 ,;|"\né', min_size=1, max_size=6).map(lambda text: f"x{text}y")
ROWS = st.lists(st.tuples(st.sampled_from(SIDES["hidden"]), CELL), max_size=6)
SUBSET = st.sets(st.sampled_from(SIDES["hidden"]), min_size=1)


@pytest.mark.parametrize("ending", SHARED)
@FEW
@given(ROWS, SUBSET, st.randoms(use_true_random=False))
def test_the_evaluator_gets_exactly_the_labels_of_a_subset(ending, more, subset, draw):
    rows = [{"note": cell, "id": name} for name, cell in [*((name, "x") for name in SIDES["hidden"]), *more]]
    draw.shuffle(rows)
    with tempfile.TemporaryDirectory() as folder:
        public = [{"note": "x", "id": name} for name in SIDES["public"]]
        for side, found in (("public", public), ("hidden", rows)):
            own = {f"{name}.{each}": signal(name) for name in SIDES[side] for each in ("npy", "atr")}
            put(Path(folder, side), own | {f"labels.{ending}": table(ending, found)})
        made = data_folders.loaded(Path(folder), None, data_folders.SIGNALS)
        with made.views.labels(subset, hidden=True) as view:
            expected = {f"{name}.{each}" for name in subset for each in ("npy", "atr")}
            assert set(os.listdir(view)) == expected | {f"labels.{ending}"}
            wanted = sorted((row for row in rows if row["id"] in subset), key=lambda row: row["id"])
            assert data_folders.rows_of(view / f"labels.{ending}") == wanted


@pytest.mark.parametrize("ending", ["csv", "tsv", "json", "jsonl"])
@given(ROWS.filter(bool), SUBSET, st.sampled_from([None, "id"]), st.booleans())
def test_the_evaluator_gets_exactly_the_rows_that_the_entry_wrote_for_a_subset(
    ending, written, subset, key, aliased
):
    alias = {name: f"r{at}" if aliased else name for at, name in enumerate(SIDES["hidden"])}
    rows = [{"guess": cell, "id": alias[name]} for name, cell in written] + [{"guess": "x", "id": "other"}]
    if ending in ("csv", "tsv"):
        file = io.StringIO()
        writer = csv.DictWriter(file, ["guess", "id"], delimiter="," if ending == "csv" else "\t")
        writer.writeheader()
        writer.writerows(rows)
    content = file.getvalue() if ending in ("csv", "tsv") else table(ending, rows)
    run = RunSection(command="x", output=f"all.{ending}", key=key, rows="several")
    with tempfile.TemporaryDirectory() as folder:
        first, stored = (Outputs(run, Path(tempfile.mkdtemp(dir=folder)), Manifest()) for _ in range(2))
        known_as = {seen: name for name, seen in alias.items()}
        first.take(put(Path(folder, "written"), {f"all.{ending}": content}), known_as, Origin.ENTRY)
        stored.take(first.write(Path(folder, "stored"), alias), {name: name for name in alias}, Origin.STORE)
        assert stored.digests == first.digests
        assert set(stored.digests) == {name for name, _ in written}
        wanted = [{"guess": cell, "id": name} for name, cell in written if name in subset]
        if wanted:
            given_rows = data_folders.rows_of(
                stored.write(Path(folder, "given"), sorted(subset)) / f"all.{ending}"
            )
            assert given_rows == sorted(wanted, key=lambda row: row["id"])
