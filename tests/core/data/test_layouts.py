"""Ordinary layouts on which a filter that guesses would leak labels or score wrongly."""

import gzip
import json
import os
import pickle
import random

import numpy as np
import pytest
from scipy.io import savemat

from snoozeboard_core.challenges import loading
from snoozeboard_core.data import layout, prediction, suggestions
from tests.support import data_folders
from tests.support.data_folders import (
    SIGNALS,
    csv,
    labels_of,
    loaded,
    noise,
    pasted,
    refusal,
    saved,
    signal,
    signals,
    table,
)
from tests.support.programs import put, zipped


def each(labels, **kinds):
    return {
        f"{name}.{end}": make(name, label) for name, label in labels.items() for end, make in kinds.items()
    }


def wfdb(comment):
    def header(name, label):
        return f"{name} 1 100 32\n{name}.dat 16\n#Age: 50\n{comment.format(label)}\n"

    return lambda labels: each(labels, hea=header, dat=lambda name, _: noise(name), atr=lambda _, y: y)


def with_table(files, **more):
    return lambda labels: files(labels) | {"labels.csv": csv(labels)} | more


def in_name(labels):
    return with_table(signals)({f"{name}-{label}": label for name, label in labels.items()})


def numbered_by_class(labels):
    ordered = sorted(labels.values())
    return with_table(signals)({f"{min(labels)[0]}{at:03}": label for at, label in enumerate(ordered)})


HEADERS = 'records = "*.hea"\ninputs = [".hea", ".dat"]'
TEXTS = 'records = "*.txt"\ninputs = [".txt"]\nfields = ["Age"]'
IN_FOLDERS = 'records = "*/*.npy"\ninputs = [".npy"]'
# The files; what an organiser writes first; the key that its refusal gives; and what makes it load.
OPEN = {
    "every file": (wfdb("#Dx: {}"), 'records = "*.hea"\nfields = ["Age"]', "inputs", '[".hea", ".dat"]'),
    "header field": (wfdb("#Dx: {}"), HEADERS, "fields", '["Age"]'),
    "header comment": (wfdb("# {}"), HEADERS, "fields", "[]"),
    "free text": (lambda y: each(y, txt=lambda _, dx: f"Age: 50\nShe is {dx}\n"), TEXTS, "lines", "[]"),
    "column": (
        lambda y: each(y, csv=lambda _, dx: f"hr,dx\n60,{dx}\n"),
        'records = "*.csv"\ninputs = [".csv"]',
        *("columns", '["hr"]'),
    ),
    "variable": (
        lambda y: each(y, npz=lambda name, dx: saved(np.savez, x=list(noise(name)), y=dx)),
        'records = "*.npz"\ninputs = [".npz"]',
        *("fields", '["x"]'),
    ),
    "class folders": (with_table(lambda y: signals(y, "{label}/{name}.npy")), IN_FOLDERS, "rename", "true"),
    "class folders alone": (lambda y: signals(y, "{label}/{name}.npy"), IN_FOLDERS, "rename", "true"),
    "class in name": (in_name, SIGNALS, "rename", "true"),
    "class after name": (
        with_table(lambda y: signals(y, "{name}_{label}.npy")),
        'records = "labels.csv:id"\ninputs = [".npy"]',
        *("rename", "true"),
    ),
    "numbered by class": (numbered_by_class, SIGNALS, "rename", "true"),
    "label files": (
        lambda y: signals(y, "{label}/{name}.npy") | each(y, lab=lambda _, dx: dx),
        IN_FOLDERS,
        *("rename", "true"),
    ),
    "unknown format": (
        with_table(lambda y: each(y, dcm=lambda name, _: noise(name))),
        'records = "*.dcm"\ninputs = [".dcm"]',
        *("binary", '[".dcm"]'),
    ),
    "stray file": (
        with_table(signals, **{"weights.csv": "class,w\nill,1\n"}),
        SIGNALS,
        "shared",
        '["weights.csv"]',
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_what_is_left_open_is_refused_with_its_lines_and_then_shows_no_label(tmp_path, name):
    files, keys, key, value = OPEN[name]
    assert pasted(refusal(tmp_path, files, keys), key) in ([], True, json.loads(value))
    seen = loaded(tmp_path, None, f"{keys}\n{key} = {value}").inputs()
    assert len(seen) >= 20
    assert [path for path, data in seen.items() if b"ill" in path.encode() + data] == []


def test_a_refusal_gives_examples_from_the_public_records_only(tmp_path):
    def files(labels):
        return each(labels, txt=lambda name, dx: f"Age: {name[0]}50\nDx: {dx}\n1 2 {name[0]}.wav\n")

    message = refusal(tmp_path, files, 'records = "*.txt"')
    for line in ('# ".txt",  # 20 files', '# "Age",  # "p50"\n', r"""# '\d+ \d+ \S+\.wav',  # "1 2 p.wav"""):
        assert line in message
    assert "h50" not in message


def test_the_real_heart_sounds_are_refused_without_fields(tmp_path, real_data):
    for side, name in (("public", "training"), ("hidden", "test")):
        (tmp_path / side).symlink_to(real_data / "murmur-2022" / name)
    message = refusal(tmp_path, None, 'records = "*.txt"\ninputs = [".txt", ".hea", ".wav"]')
    assert (pasted(message, "fields"), '# "Murmur",' in message) == ([], True)


def test_names_that_predict_nothing_are_not_asked_about():
    draw, alarms = random.Random(0), 0
    for _ in range(100):
        names = [f"{draw.choice('ab')}{number}" for number in draw.sample(range(9999), draw.choice([8, 60]))]
        files = [[f"site{draw.randrange(3)}/{name}.npy"] for name in names]
        values = {"y": [str(draw.random() < 0.1) for _ in names], "z": [str(draw.random()) for _ in names]}
        clues = list(prediction.clues_in_names(names, files, [True] * len(names)))
        alarms += prediction.strongest(clues, values, odds=100) is not None
    assert alarms == 0


@pytest.mark.parametrize("heading", ["class_id", "severity"])
def test_many_class_folders_and_a_measured_label_are_found_too(tmp_path, heading):
    def files(labels):
        found = {name: at // 5 if heading == "class_id" else at * 1.5 for at, name in enumerate(labels)}
        own = {f"c{at // 5}/{name}.npy": signal(name) for at, name in enumerate(labels)}
        return own | {"labels.csv": csv(found, f"id,{heading}")}

    assert f"predict labels.csv:{heading}" in refusal(tmp_path, files, IN_FOLDERS, count=60)


def test_renamed_records_keep_the_parts_that_tell_their_files_apart(tmp_path):
    def files(labels):
        paths = ("{label}/{name}/t1/scan_0000.npy", "{label}/{name}/t2/scan_0000.npy", "{label}/{name}/a.png")
        return {path.format(name=n, label=y): signal(n + path) for n, y in labels.items() for path in paths}

    made = loaded(tmp_path, files, 'records = "*/*/"\ninputs = [".npy", ".png"]\nrename = true')
    (alias,) = {path[:16] for path in made.inputs(made.hidden[:1])}
    assert sorted(made.inputs(made.hidden[:1])) == [
        alias + tail for tail in ("_a.png", "_t1_scan_0000.npy", "_t2_scan_0000.npy")
    ]


def test_masks_beside_their_images_are_not_shown_by_an_ending(tmp_path):
    def files(labels):
        kinds = ("images/{}_0000.nii.gz", "labels/{}.nii.gz")
        return {kind.format(name): noise(name + kind) for name in labels for kind in kinds} | {"a.md": "x"}

    keys = 'records = "images/{record}_0000.nii.gz"\nshared = ["a.md"]\ninputs = '
    inputs = pasted(refusal(tmp_path, files, keys + '[".nii.gz"]'), "inputs")
    assert {path[:7] for path in loaded(tmp_path, None, f"{keys}{inputs}").inputs()} == {"images/"}


def test_a_pattern_that_leaves_files_out_is_refused_with_one_that_does_not(tmp_path):
    def files(labels):
        own = {f"sub-{name}/eeg/sub-{name}_events.tsv": f"type\n{dx}\n" for name, dx in labels.items()}
        return own | signals(labels, "sub-{name}/eeg/sub-{name}_eeg.npy")

    records = pasted(refusal(tmp_path, files, 'records = "**/*_eeg.npy"\ninputs = [".npy"]'), "records")
    made = loaded(tmp_path, None, f'records = "{records}"\ninputs = [".npy"]')
    assert len(made.labels(made.hidden[:3])) == 6


def test_a_compressed_files_record_is_named_without_both_endings(tmp_path):
    files = with_table(lambda labels: {f"images/{name}.nii.gz": noise(name) for name in labels})
    made = loaded(tmp_path, files, 'records = "images/*.nii.gz"\ninputs = ["images/"]')
    assert made.hidden == sorted(labels_of("hidden"))


def test_a_lone_variable_that_differs_between_files_is_refused(tmp_path):
    files = with_table(lambda y: each(y, npz=lambda name, dx: saved(np.savez, **{dx: list(noise(name))})))
    assert "has only the variable" in refusal(tmp_path, files, 'records = "*.npz"\ninputs = [".npz"]')


EVERYONE = [{"id": n, "label": y} for side in ("public", "hidden") for n, y in labels_of(side).items()]


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "xlsx", "parquet", "json", "jsonl"])
def test_the_table_of_all_labels_is_refused_wherever_entrants_would_get_it(tmp_path, ending):
    path = data_folders.write(tmp_path, with_table(signals), SIGNALS)
    for place, keys in (
        ("public", ""),
        ("public", f'shared = ["all.{ending}"]'),
        ("public", f'tables = ["all.{ending}:id"]'),
        ("baseline", ""),
    ):
        put(tmp_path / place, {f"all.{ending}": table(ending, EVERYONE)})
        assert f"all.{ending} names " in refusal(tmp_path, None, f"{SIGNALS}\n{keys}")
        assert (
            not keys
            or f"all.{ending}" not in loaded(tmp_path, None, f'{SIGNALS}\nignore = ["all.*"]').training()
        )
        (tmp_path / place / f"all.{ending}").unlink()
    assert path.exists()


@pytest.mark.parametrize(
    ("name", "content", "refused"),
    [
        ("answers.py", f"LABELS = {labels_of('hidden')}", True),
        (
            "classes.json",
            json.dumps({y: [r["id"] for r in EVERYONE if r["label"] == y] for y in ("ill", "well")}),
            True,
        ),
        ("sample.csv", csv(dict.fromkeys(labels_of("hidden"), 0.5)), False),
        ("train.csv", csv(labels_of("public")), False),
    ],
    ids=range(4),
)
def test_the_overlay_may_list_hidden_names_but_not_their_labels(tmp_path, name, content, refused):
    path = data_folders.write(tmp_path, with_table(signals), SIGNALS)
    put(tmp_path / "drivers", {name: content})
    path.write_text(path.read_text().replace("[entry]", '[entry]\noverlay = "drivers"'))
    if refused:
        with pytest.raises(Exception, match=f"entry.overlay: {name} names the hidden records"):
            data_folders.opened(path)
    else:
        assert "overlay" in data_folders.opened(path).survey.materials


def test_numbers_are_taken_for_hidden_records_only_beside_their_labels(tmp_path):
    def numbered(labels):
        return {str(at + 20 * min(labels).startswith("h")): y for at, y in enumerate(labels.values())}

    hidden, keys = numbered(labels_of("hidden")), f'{SIGNALS}\nshared = ["more.csv"]'
    put(tmp_path / "public", {"more.csv": csv({age: age * 2 for age in range(99)}, "age,limit")})
    assert "more.csv" in loaded(tmp_path, lambda y: with_table(signals)(numbered(y)), keys).training()
    put(tmp_path / "public", {"more.csv": csv(hidden)})
    assert "more.csv names the hidden records" in refusal(tmp_path, None, keys)


def test_training_gets_the_records_their_rows_and_shared_files_and_nothing_else(tmp_path):
    more = {"README.md": "x", "RECORDS": "x", "notes/a.doc": "x", "w.csv": "k,w\na,1\n", ".git/x": "x"}
    first, *rest = sorted(labels_of("public"))
    keys = f'{SIGNALS}\nshared = ["w.csv"]\nignore = ["notes/", "{first}"]'
    given = loaded(tmp_path, with_table(signals, **more), keys).training()
    assert set(given) == {"w.csv", "labels.csv", *(f"{name}.npy" for name in rest)}
    assert first.encode() not in given["labels.csv"]


def test_a_hidden_copy_of_a_public_record_is_refused_with_the_line_to_add(tmp_path):
    data_folders.write(tmp_path, wfdb("#Dx: {}"), "")
    copy, original = min(labels_of("hidden")), min(labels_of("public"))
    put(tmp_path / "hidden", {f"{copy}.dat": noise(original)})
    keys = f'{HEADERS}\nfields = ["Age"]'
    assert pasted(refusal(tmp_path, None, keys), "ignore") == [copy]
    assert len(loaded(tmp_path, None, f'{keys}\nignore = ["{copy}"]').hidden) == 19


def test_records_that_show_the_same_few_values_are_no_copies(tmp_path):
    def files(labels):
        return {f"{n}.txt": f"Age: {at}\nNote: {noise(n).hex()}\n" for at, n in enumerate(labels)}

    assert len(loaded(tmp_path, files, TEXTS).hidden) == 20


ENTRY = """
import sys, pathlib, numpy
data, outputs = map(pathlib.Path, sys.argv[1:])
for path in data.rglob("*.npy"):
    (outputs / f"{path.stem}.txt").write_text(ANSWER)
"""
EVALUATOR = """
import csv, json, pathlib, sys
labels, outputs, scores = map(pathlib.Path, sys.argv[1:])
rows = list(csv.DictReader(open(labels / "labels.csv")))
right = [(outputs / f"{row['id']}.txt").read_text() == row["label"] for row in rows]
scores.write_text(json.dumps({"accuracy": sum(right) / len(right)}))
"""


@pytest.mark.slow
@pytest.mark.parametrize("per", ["set", "record"])
def test_under_aliases_a_model_scores_what_it_should_and_a_reader_of_names_scores_chance(
    world, tmp_path, per
):
    def files(labels):
        own = {f"{y}/{n}.npy": saved(np.save, [y == "ill", *noise(n)]) for n, y in labels.items()}
        return own | {"labels.csv": csv(labels)}

    put(tmp_path / "evaluator", {"evaluate.py": EVALUATOR})
    path = data_folders.write(
        tmp_path, files, f"{IN_FOLDERS}\nrename = true\nprovisional = 1.0\ndry_run = 2", count=6
    )
    path.write_text(path.read_text().replace("[run]", f'[run]\nper = "{per}"'))
    for file in tmp_path.glob("hidden/ill/*"):
        os.utime(file, (1e9, 1e9))
    loading.load(world.installation, path)
    team, scores = world.team("Owls"), []
    for test in ("numpy.load(path)[0]", '"ill" in str(path) or path.stat().st_mtime == 1e9'):
        code = ENTRY.replace("ANSWER", f'"ill" if {test} else "well"')
        entry = team.submit(zipped({"run.py": code}), slug="layout")
        world.work()
        scores.append(team.entry(entry)["provisional"]["score"])
    assert scores == [1, 0.5]


@pytest.mark.parametrize("place", ["public", "baseline"])
def test_a_shared_table_of_all_labels_is_refused_with_numbers_for_names_too(tmp_path, place):
    sides = {side: range(start, start + 20) for side, start in (("public", 0), ("hidden", 20))}
    everyone = csv({number: number % 3 for number in range(40)})
    for side, numbers in sides.items():
        put(
            tmp_path / side, {f"{n}.{each}": signal(f"{n}{each}") for n in numbers for each in ("npy", "atr")}
        )
    put(tmp_path / place, {"all.csv": everyone})
    assert "all.csv names the hidden records" in refusal(tmp_path, None, f'{SIGNALS}\nshared = ["all.csv"]')


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("all.pkl", pickle.dumps),
        ("all.pkl.gz", lambda labels: gzip.compress(pickle.dumps(labels, 2))),
        ("all.npz", lambda labels: saved(np.savez_compressed, rows=list(labels.items()))),
        (
            "all.mat",
            lambda labels: saved(savemat, {"rows": list(labels)}, do_compression=True),
        ),
    ],
)
def test_packed_labels_are_found_in_the_baseline(tmp_path, name, pack):
    put(tmp_path / "baseline", {name: pack(labels_of("hidden"))})
    assert f"{name} names the hidden records" in refusal(tmp_path, with_table(signals), SIGNALS)


def test_labels_that_both_folders_share_are_not_hidden(tmp_path):
    def files(labels):
        return signals(labels) | {"all.mat": noise("labels")}

    assert "nothing is hidden" in refusal(tmp_path, files, f'{SIGNALS}\nshared = ["all.mat"]')


def test_class_folders_are_asked_about_although_masks_are_withheld(tmp_path):
    def files(labels):
        return signals(labels, "{label}/{name}.npy") | {f"{y}/{n}.mask": noise(n) for n, y in labels.items()}

    keys = 'records = "*/*.npy"\ninputs = [".npy"]'
    assert "folders ill, well, which may be their classes" in refusal(tmp_path, files, keys)
    assert not any("/" in path for path in loaded(tmp_path, None, f"{keys}\nrename = true").inputs())


def test_the_class_of_each_file_of_a_renamed_record_stays_only_if_it_is_listed(tmp_path):
    def files(labels):
        patches = ((name, x, random.Random(name + x).randrange(2)) for name in labels for x in "1234")
        return {f"{name}/{y}/{name}_x{x}_class{y}.npy": signal(name + x) for name, x, y in patches}

    keys = 'records = "*/"\ninputs = [".npy"]\nrename = true'
    message = refusal(tmp_path, files, keys)
    assert [part for part in ("0", "1", "class*", "x*") if f'# "{part}",' not in message] == []
    made = loaded(tmp_path, None, f'{keys}\nname_parts = ["x*"]')
    assert {path[16:] for path in made.inputs()} == {f"_x{x}.npy" for x in "1234"}


def test_a_path_with_spaces_is_renamed_whole(tmp_path):
    def files(labels):
        rows = "".join(f"{name},very {y} lung/{name}.npy\n" for name, y in labels.items())
        return signals(labels, "very {label} lung/{name}.npy") | {"all.csv": f"id,path\n{rows}"}

    keys = 'records = "*/*.npy"\ninputs = [".npy", "all.csv"]\ncolumns = ["*"]\nrename = true'
    seen = loaded(tmp_path, files, keys).inputs()
    assert {line.split(",")[1] for line in seen.pop("all.csv").decode().splitlines()[1:]} == set(seen)


@pytest.mark.parametrize(
    ("kinds", "pattern"),
    [
        (["SC4{}E0-PSG.edf", "SC4{}EC-Hypnogram.edf"], "{record}0-PSG.edf"),
        (["13{}.txt", "Outcomes.txt"], "[0-9]*.txt"),
    ],
)
def test_records_are_found_as_real_data_sets_name_them(tmp_path, kinds, pattern):
    for side, numbers in (("public", range(100, 106)), ("hidden", range(200, 206))):
        rows = csv({f"13{number}": number % 2 for number in numbers})
        put(tmp_path / side, {kind.format(number): rows for kind in kinds for number in numbers})
    found = suggestions.record_patterns({root: layout.list_folder(root) for root in tmp_path.iterdir()})
    best, (folder, _) = found[0]
    assert (best, len(folder.names), folder.undeclared) == (pattern, 6, [])
