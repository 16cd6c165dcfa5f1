"""Setting a challenge up on an organiser's own folders: `challenge new --from` and `load --dry-run`."""

import gzip
import json
import re
import tomllib

import pytest

from snoozeboard_core.errors import Problems
from tests.support import data_folders, programs, season
from tests.support.data_folders import labels_of, noise
from tests.support.programs import put

HIDDEN_NAMES = list(labels_of("hidden"))


def mixed(labels, word=None):
    """A file of each kind. Without a `word`, every value of a hidden record starts with "secret"."""
    word = word or ("secret" if HIDDEN_NAMES[0] in labels else "open")
    files = {"labels.csv": data_folders.csv({name: word + y for name, y in labels.items()}, "id,outcome")}
    for name, label in labels.items():
        files |= {
            f"{name}.npy": data_folders.signal(name),
            f"{name}.bin": b"\0" + noise(name),
            f"{name}.txt": f"Ward: {word}\nDx: {word}{label}\n{word} {label}\n",
            f"{name}.json": json.dumps({"scan": {"site": word, "finding": word + label}}),
            f"{name}.tsv": f"lead\tstage\n{word}\t{word}{label}\n",
        }
    if word == "secret":
        files[f"{HIDDEN_NAMES[0]}.txt"] += "Remark: secret\n"
    return files | {"weights.csv": f"class,weight\n{word},1\n"}


def nnunet(labels):
    split = "Ts" if HIDDEN_NAMES[0] in labels else "Tr"
    paths = [f"images{split}/case_{name}_000{channel}.nii.gz" for name in labels for channel in (0, 1)]
    paths += [f"labels{split}/case_{name}.nii.gz" for name in labels]
    return {path: gzip.compress(b"\0" + noise(path)) for path in paths}


def run(folder, *arguments):
    result = season.command("challenge", *arguments, home=folder / "home")
    assert result.exit_code == 0, result.output
    return result.stdout


def drafted(folder, files):
    sides = [put(folder / side, files(labels_of(side))) for side in ("public", "hidden")]
    assert "Entries see nothing yet" in run(folder, "new", folder / "study", "--from", *sides)
    return folder / "study/challenge.toml"


def offered(text):
    """The entries that are commented out in each list."""
    lists = re.findall(r"^(\w+) = \[\n(.*?)^\]", text, re.MULTILINE | re.DOTALL)
    return {key: tomllib.loads(f"all = [\n{body.replace('    # ', '')}]")["all"] for key, body in lists}


def finish(path, **chosen):
    """Uncomment these entries of each list, and add an evaluator."""
    text = path.read_text()
    for key, entries in chosen.items():
        before, start, rest = text.partition(f"\n{key} = [\n")
        for entry in map(json.dumps, entries):
            assert f"# {entry}," in rest
            rest = rest.replace(f"# {entry},", f"{entry},", 1)
        text = before + start + rest
    put(path.parent, {path.name: text, "evaluator/evaluate.py": "#"})


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_new_file_offers_every_kind_of_file_field_and_column_and_shows_none(tmp_path):
    text = drafted(tmp_path, mixed).read_text()
    data, found = tomllib.loads(text)["data"], {key: set(each) for key, each in offered(text).items()}
    assert {key: data[key] for key in found} == {key: [] for key in found}
    assert found == {
        "inputs": {".bin", ".json", ".npy", ".tsv", ".txt", "labels.csv"},
        "fields": {"Ward", "Dx", "Remark", "scan.site", "scan.finding"},
        "columns": {"id", "outcome", "lead", "stage"},
        "lines": {r"\w+ \w+"},
        "binary": {".bin"},
        "shared": {"weights.csv"},
        "ignore": {"weights.csv"},
    }


def test_a_new_file_takes_its_examples_from_public_records_only(tmp_path):
    text = drafted(tmp_path, mixed).read_text().replace("keep it secret", "")
    assert '"openill"' in text
    assert [word for word in ("secret", *HIDDEN_NAMES) if word in text] == []


def test_a_new_file_does_not_load_as_it_is(tmp_path):
    finish(path := drafted(tmp_path, mixed))
    with pytest.raises(Problems, match="inputs: is missing or empty"):
        run(tmp_path, "load", path)


def test_a_new_file_loads_once_lines_are_uncommented_and_shows_only_those(tmp_path):
    path = drafted(tmp_path, lambda labels: mixed(labels, "east"))
    finish(path, inputs=[".bin", ".txt"], fields=["Ward"], binary=[".bin"], shared=["weights.csv"])
    assert "Created study: 20 hidden records, 6 of them provisional" in run(tmp_path, "load", path)
    name = HIDDEN_NAMES[0]
    assert data_folders.opened(path).inputs([name]) == {
        f"{name}.bin": b"\0" + noise(name),
        f"{name}.txt": b"Ward: east\n",
    }


def test_a_new_file_for_nnunet_folders_takes_a_case_with_all_its_channels_for_a_record(tmp_path):
    path = drafted(tmp_path, nnunet)
    assert tomllib.loads(path.read_text())["data"]["records"].endswith("{record}_0000.nii.gz")
    finish(path, inputs=[each for each in offered(path.read_text())["inputs"] if each.startswith("images")])
    assert "Created study: 20 hidden records" in run(tmp_path, "load", path)
    case = f"case_{HIDDEN_NAMES[0]}"
    assert sorted(data_folders.opened(path).inputs([case])) == [
        f"imagesTs/{case}_000{at}.nii.gz" for at in (0, 1)
    ]


def test_a_new_file_never_replaces_an_old_one(tmp_path):
    before = (path := drafted(tmp_path, nnunet)).read_text()
    sides = tmp_path / "public", tmp_path / "hidden"
    again = season.command("challenge", "new", path.parent, "--from", *sides, home=tmp_path / "home")
    assert (again.exit_code, path.read_text()) == (2, before)


@pytest.mark.parametrize("loaded_before", [False, True])
def test_a_dry_run_of_loading_prints_the_same_report_and_changes_nothing(tmp_path, loaded_before):
    if loaded_before:
        run(tmp_path, "load", programs.write(tmp_path / "c"))
    path = programs.write(tmp_path / "c", ('fields = ["Value"]', "fields = []"), ('"Tiny"', '"Renamed"'))
    before = snapshot(tmp_path)
    *report, last = run(tmp_path, "load", "--dry-run", path).splitlines()
    assert (last, snapshot(tmp_path)) == ("Nothing was loaded.", before)
    assert (tmp_path / "home").exists() is loaded_before
    assert "Value" in "".join(report)
    assert run(tmp_path, "load", path).splitlines()[:-1] == report
