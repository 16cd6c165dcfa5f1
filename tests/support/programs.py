"""A synthetic `program` challenge small enough for rules, and entries whose scores are known in advance."""

import io
import zipfile

import pytest

from snoozeboard_core.challenges import loading

PUBLIC = [f"pub{number}" for number in range(1, 7)]
HIDDEN = [f"hid{number}" for number in range(1, 9)]
PROVISIONAL = HIDDEN[:4]

EVALUATOR = """
import json, os, sys
labels, outputs, scores = sys.argv[1:]
names = sorted(name for name in os.listdir(labels) if name.endswith(".txt"))
assert sorted(os.listdir(outputs)) == names, "the outputs are not those of the records"
errors = []
for name in names:
    label = float(open(f"{labels}/{name}").read().split("Label:")[1])
    print("evaluator saw", name, label)
    errors.append(float(open(f"{outputs}/{name}").read()) - label)
found = {"error": sum(map(abs, errors)) / len(errors), "hits": errors.count(0) / len(errors)}
json.dump(found | {"bias": sum(errors) / len(errors)}, open(scores, "w"))
"""

CHALLENGE = """
slug = "tiny"
title = "Tiny"
task = "program"

[data]
public = "public"
hidden = "hidden"
records = "*.txt"
inputs = [".txt", ".bin"]
fields = ["Value"]
binary = [".bin"]
dry_run = 2
provisional = ["hid1", "hid2", "hid3", "hid4"]

[entry]
baseline = "baseline"

[train]
command = "bash train.sh {data} {model}"

[run]
command = "bash run.sh {model} {data} {outputs}"
output = "{record}.txt"

[limits]

[evaluate]
folder = "evaluator"
command = "python -S evaluate.py {labels} {outputs} {scores}"
fallback = "for path in {data}/*.txt; do echo 100 > {outputs}/${path##*/}; done"
resamples = 0

[[metrics]]
name = "error"
better = "lower"

[[metrics]]
name = "hits"
board = true

[[metrics]]
name = "bias"

[feedback]
decimals = 4

[[phases]]
name = "open"
opens = 2020-01-01T00:00:00Z
closes = 2100-01-01T00:00:00Z
entries_per_team = 5
"""
NO_FALLBACK = ('fallback = "', '# "')
NO_BASELINE = ('baseline = "baseline"', "")
PER_RECORD = ("[run]\n", '[run]\nper = "record"\n')


def value_of(name):
    return int(name[3:])


def label_of(name):
    return 2 * value_of(name)


def files(formula="2 * value", *, before="", train='ls "$1" | grep -c txt > "$2/count"', after=""):
    """`formula` is shell arithmetic on `value`, and on `count`, the number of records that it trained on."""
    run = f"""
count=$(cat "$1/count")
for path in "$2"/*.txt; do
    name=$(basename "$path" .txt) value=$(sed -n 's/Value: //p' "$path")
    {before}
    echo $(({formula})) > "$3/$name.txt"
done
{after}
"""
    return {"train.sh": train, "run.sh": run}


def zipped(contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in contents.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def entry(*formula, **options):
    return zipped(files(*formula, **options))


def error(guess, names):
    return pytest.approx(sum(abs(guess(name) - label_of(name)) for name in names) / len(names), abs=1e-4)


def put(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def write_data(folder):
    for split, names in (("public", PUBLIC), ("hidden", HIDDEN)):
        for name in names:
            facts = f"Value: {value_of(name)}\nLabel: {label_of(name)}\n"
            put(
                folder / split,
                {f"{name}.txt": facts, f"{name}.bin": bytes(64) + name.encode(), f"{name}.ann": "x"},
            )
    put(folder / "evaluator", {"evaluate.py": EVALUATOR})
    put(folder / "baseline", files("value"))


def write(folder, *changes):
    """The challenge file, and the data if it is not there yet. Each change is (old text, new text)."""
    if not (folder / "evaluator").exists():
        write_data(folder)
    text = CHALLENGE
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    (folder / "challenge.toml").write_text(text)
    return folder / "challenge.toml"


def load(world, *changes):
    return loading.load(world.installation, write(world.folder / "program", *changes))
