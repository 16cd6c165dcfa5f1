import csv
import json
import random
import shlex
import shutil
from unittest.mock import Mock

import edfio
import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

from snoozeboard_cli.main import build_app
from snoozeboard_scoring.errors import InvalidData
from tests.support import programs
from tests.support.programs import put
from tests.support.record_files import heartbeats, write_beats, write_header, write_minutes, write_signals


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def report(*arguments):
    return json.loads(run("dataset", *arguments, "--json").stdout)


def pairs(found):
    return {(pair["first"]["record"], pair["second"]["record"]) for pair in found["duplicates"]}


@pytest.fixture
def leaky(tmp_path):
    for split, name, seed in [("a", "p1", 1), ("a", "p2", 2), ("b", "h1", 3), ("b", "h2", 1)]:
        write_beats(tmp_path / split, name, heartbeats(seed, 400))
    (tmp_path / "challenge.toml").write_text('[data]\npublic = "a"\nhidden = "b"\n')
    return tmp_path


def test_the_audit_of_a_challenge_shows_a_public_night_among_the_hidden(leaky):
    result = run("dataset", "audit", "--challenge", leaky / "challenge.toml")
    assert result.exit_code == 0
    assert "public/p1  hidden/h2  across" in result.stdout


def test_a_strict_audit_fails_only_on_a_finding(leaky):
    assert run("dataset", "audit", "--strict", leaky / "a", leaky / "b").exit_code == 1
    assert run("dataset", "audit", "--strict", leaky / "a").exit_code == 0


def test_an_audit_that_could_compare_nothing_is_an_error(tmp_path):
    with pytest.raises(InvalidData, match="contains no records"):
        report("audit", tmp_path)
    write_header(tmp_path, "a", 100)
    with pytest.raises(InvalidData, match="No record could be compared"):
        report("audit", tmp_path)


@pytest.mark.parametrize("arguments", [["audit"], ["audit", ".", "--covariate", "age"], ["split"]])
def test_missing_arguments_are_explained(arguments):
    result = run("dataset", *arguments)
    assert result.exit_code == 2
    assert "Give" in result.output


def test_synthetic_nights_are_distinct_until_one_is_copied(tmp_path):
    run("generate", tmp_path, "--public", 3, "--hidden", 3, "--seconds", 300)
    first, *_, last = sorted(tmp_path.glob("*/*/*[0-9].mat"))
    challenge = next(tmp_path.glob("*.toml"))
    assert report("audit", "--challenge", challenge)["duplicates"] == []
    shutil.copy(first, last)
    last.with_suffix(".hea").write_text(first.with_suffix(".hea").read_text().replace(first.stem, last.stem))
    assert [set(pair) for pair in pairs(report("audit", "--challenge", challenge))] == [
        {first.stem, last.stem}
    ]


@pytest.mark.slow
def test_the_audit_finds_the_three_real_duplicates_and_no_others(real_data):
    found = report("audit", real_data / "apnea-ecg/training", real_data / "apnea-ecg/test")
    assert found["compared"] == 70
    assert pairs(found) == {("c05", "c06"), ("x22", "x35"), ("x33", "x34")}


def test_the_real_2018_splits_are_compared_on_age(real_data):
    folder = real_data / "challenge-2018"
    rows = list(csv.DictReader((folder / "age-sex.csv").read_text().splitlines()))
    expected = stats.ks_2samp(*([int(r["Age"]) for r in rows if r["Record"][:2] == s] for s in ("te", "tr")))
    (age,) = report("audit", folder / "RECORDS", "--table", folder / "age-sex.csv", "--covariate", "age")[
        "covariates"
    ]
    assert (age["counts"], age["statistic"], age["p"]) == ([989, 994], expected.statistic, expected.pvalue)


def test_a_split_balances_its_strata_and_keeps_subjects_together(tmp_path):
    lines = [f"r{i};s{i // 2};{20 + i // 2}" for i in range(80)]
    (tmp_path / "t.csv").write_text("\n".join(["Record;Subject;Age", *lines]), encoding="utf-16")
    options = ["--table", tmp_path / "t.csv", "--subject", "subject", "--stratify", "age", "--hidden", 0.2]
    hidden = {int(name[1:]) for name in report("split", *options)["hidden"]}
    assert all(number ^ 1 in hidden for number in hidden)
    assert [sum(number // 20 == band for number in hidden) for band in range(4)] == [4, 4, 4, 4]
    rows = csv.DictReader(run("dataset", "split", *options).stdout.splitlines())
    assert {int(row["record"][1:]) for row in rows if row["split"] == "hidden"} == hidden


def test_a_split_can_balance_labels(tmp_path):
    for number in range(12):
        write_header(tmp_path, f"r{number}", 12_000)
        write_minutes(tmp_path, f"r{number}", "NA" if number < 2 else "NN")
    for seed in range(5):
        hidden = report("split", tmp_path, "--labels", "apnea-minutes", "--seed", seed)["hidden"]
        assert ("r0" in hidden) != ("r1" in hidden)


def test_a_split_keeps_duplicates_together_unless_told_not_to(leaky):
    def parted(*options):
        splits = (report("split", leaky / "a", leaky / "b", *options, "--seed", seed) for seed in range(5))
        return any(("p1" in each["hidden"]) != ("h2" in each["hidden"]) for each in splits)

    assert [parted(), parted("--duplicates"), parted("--no-duplicates")] == [False, False, True]


def test_a_record_of_no_known_subject_is_refused(leaky):
    (leaky / "t.csv").write_text("record,subject\np1,s1\n")
    with pytest.raises(InvalidData, match="no subject for p2"):
        report("split", leaky / "a", "--table", leaky / "t.csv", "--subject", "subject")


NAMES = [f"r{number:02}" for number in range(12)]
LABELS = "id,patient,label\n" + "".join(f"{name},p{at // 3},{at % 2}\n" for at, name in enumerate(NAMES))


def noise(seed, size=300):
    return random.Random(seed).randbytes(size)


def numbers(seed, count=20):
    return ",".join(f"{each:.4f}" for each in np.random.default_rng(list(seed.encode())).random(count))


def edf(seed, patient):
    signal = edfio.EdfSignal(np.frombuffer(noise(seed), np.uint8).astype(float), 100)
    return edfio.Edf([signal], patient=edfio.Patient(code=patient)).to_bytes()


def tree(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def challenge(folder, keys):
    """Write a whole challenge file for the folders that `--output folder` makes."""
    start, rest = programs.CHALLENGE.split('records = "*.txt"')
    put(folder, {"evaluator/evaluate.py": "", "baseline/run.sh": ""})
    (folder / "challenge.toml").write_text(f"{start}{keys}\n{rest[rest.index('[entry]') :]}")
    return folder / "challenge.toml"


def keeps_patients(hidden):
    return all((name in hidden) == (NAMES[at - at % 3] in hidden) for at, name in enumerate(NAMES))


@pytest.fixture
def images(tmp_path):
    return put(tmp_path / "all", {f"{name}.png": noise(name) for name in NAMES} | {"labels.csv": LABELS})


# In each layout, r11 has the signals of r00, and another label.
SEEDS = dict(zip(NAMES, [*NAMES[:-1], "r00"], strict=True))
LAYOUTS = {
    "class folders": (
        {f"{'ab'[at % 2]}/{name}.png": noise(SEEDS[name]) for at, name in enumerate(NAMES)},
        'records = "*/*.png"\ninputs = [".png"]\nrename = true',
    ),
    "nnU-Net": (
        {f"imagesTr/{name}_0000.nii.gz": noise(SEEDS[name]) for name in NAMES}
        | {f"labelsTr/{name}.nii.gz": noise(f"mask {name}", 900) for name in NAMES}
        | {"dataset.json": '{"labels": {"background": 0}}'},
        'records = "imagesTr/{record}_0000.nii.gz"\ninputs = ["imagesTr/"]\nshared = ["dataset.json"]',
    ),
    "EDF": (
        {f"{name}.edf": edf(SEEDS[name], name) for name in NAMES} | {"labels.csv": LABELS},
        'records = "*.edf"\ninputs = [".edf"]\ngroup = "labels.csv:patient"',
    ),
    "rows": (
        {
            "rows.csv": f"id,y,{','.join(f'x{at}' for at in range(20))}\n"
            + "".join(f"{name},{at % 2},{numbers(SEEDS[name])}\n" for at, name in enumerate(NAMES))
        },
        'records = "rows.csv:id"\ninputs = ["rows.csv"]\ncolumns = ["id", "x*"]',
    ),
    "a table for each": (
        {
            f"{name}.csv": "x,y\n" + "".join(f"{x},{at % 2}\n" for x in numbers(SEEDS[name], 60).split(","))
            for at, name in enumerate(NAMES)
        },
        'records = "*.csv"\ninputs = [".csv"]\ncolumns = ["x"]',
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_records_are_split_with_their_copies_into_folders_that_load(tmp_path, layout):
    files, keys = LAYOUTS[layout]
    source, file = put(tmp_path / "all", files), challenge(tmp_path, keys)
    before = tree(source)
    hidden = report("split", source, "--challenge", file, "--output", tmp_path)["hidden"]
    assert ("r00" in hidden) == ("r11" in hidden)
    assert tree(source) == before
    public = repr(tree(tmp_path / "public"))
    assert [name for name in NAMES if name not in public] == hidden
    assert pairs(report("audit", "--challenge", file)) == {("r00", "r11")}
    assert "Nothing was loaded" in run("challenge", "load", "--dry-run", file).stdout


def test_what_is_small_flat_or_common_is_no_copy(tmp_path):
    contents = [b"1", b"1", bytes(5000), bytes(5000), *[noise(0)] * 5, noise(1), noise(1), noise(2)]
    put(tmp_path, {f"{name}.npy": content for name, content in zip(NAMES, contents, strict=True)})
    assert pairs(report("audit", tmp_path)) == {("r09", "r10")}


def test_copied_signals_are_found_although_their_beats_differ(tmp_path):
    for seed, name in enumerate("ab"):
        write_beats(tmp_path, name, heartbeats(seed, 100))
        write_signals(tmp_path, name, np.random.default_rng(0).normal(0, 99, (12_000, 1)))
    assert [pair["source"] for pair in report("audit", tmp_path)["duplicates"]] == ["files"]


def test_the_only_pattern_is_used_and_named(images):
    assert "Using --records '*.png'" in run("dataset", "split", images, "--no-subject").stderr


def test_folders_that_could_be_classes_or_records_are_not_guessed(tmp_path):
    put(tmp_path, LAYOUTS["class folders"][0])
    with pytest.raises(InvalidData, match=r"--records '\*\*/\*.png'  # 12 records(?s:.*)--records '\*/'"):
        report("split", tmp_path)


@pytest.mark.parametrize(
    ("files", "label"),
    [
        ({f"{name}.png": noise(name) for name in NAMES} | {"labels.csv": LABELS}, "patient"),
        ({f"{name}.txt": f"Subject ID: {at // 3}\n" for at, name in enumerate(NAMES)}, "Subject ID"),
        ({f"{name}.edf": edf(name, f"p{at // 3}") for at, name in enumerate(NAMES)}, "patient"),
        ({f"sub-{at // 3}/sub-{at // 3}_{name}.png": "" for at, name in enumerate(NAMES)}, "sub-{group}_*"),
    ],
    ids=["column", "field", "EDF", "BIDS"],
)
def test_a_split_asks_about_what_looks_like_a_patient(tmp_path, files, label):
    options = [put(tmp_path, files), "--records", f"**/*{next(iter(files))[-4:]}"]
    with pytest.raises(InvalidData) as refusal:
        report("split", *options)
    assert f"--subject {shlex.quote(label)}  # 4 values for 12 records" in str(refusal.value)
    assert keeps_patients([name[-3:] for name in report("split", *options, "--subject", label)["hidden"]])
    assert len(report("split", *options, "--no-subject")["hidden"]) == 6


def test_a_split_asks_about_a_given_table_and_about_one_that_it_cannot_read(images):
    with pytest.raises(InvalidData, match="--subject patient"):
        report("split", "--table", images / "labels.csv")
    put(images, {"labels.csv": LABELS + "r99,p9,0\n"})
    with pytest.raises(InvalidData, match="may name patients"):
        report("split", images, "--records", "*.png")


def test_a_split_balances_a_column_of_the_folder(images):
    hidden = report("split", images, "--no-subject", "--stratify", "label")["hidden"]
    assert sum(int(name[1:]) % 2 for name in hidden) == 3
    with pytest.raises(InvalidData, match=r'no column or field "lable".*labels\.csv:label'):
        report("split", images, "--no-subject", "--stratify", "lable")


@pytest.mark.parametrize("table", ["labels.csv", "labels.parquet", "labels.xlsx"])
def test_parted_patients_fail_the_audit_until_the_pooled_folders_are_split_again(tmp_path, images, table):
    rows = pl.read_csv(images / "labels.csv")
    (images / "labels.csv").unlink()
    getattr(rows, f"write_{table[7:].replace('xlsx', 'excel')}")(images / table)
    file = challenge(tmp_path, f'records = "*.png"\ninputs = [".png"]\ngroup = "{table}:patient"')
    report("split", images, "--no-subject", "--output", tmp_path)
    parted = report("audit", "--challenge", file)["groups"]
    assert {len(each["records"]) for each in parted} == {3}
    assert run("dataset", "audit", tmp_path / "public", tmp_path / "hidden", "--strict").exit_code == 1
    assert keeps_patients(report("split", "--challenge", file, "--output", tmp_path / "new")["hidden"])
    assert (
        run("dataset", "audit", "--strict", "--challenge", shutil.copy(file, tmp_path / "new")).exit_code == 0
    )


def test_both_folders_get_the_licence_and_neither_a_list_of_the_other(tmp_path, images):
    put(images, dict.fromkeys(["LICENSE.txt", "RECORDS", "SHA256SUMS.txt", "r00.png.md5", "notes.doc"], "x"))
    options = ["split", images, "--records", "*.png", "--no-subject", "--output", tmp_path / "out"]
    with pytest.raises(InvalidData, match=r"--ignore notes\.doc"):
        report(*options)
    assert not (tmp_path / "out").exists()
    found = report(*options, "--shared", "notes.doc")
    for side in ("public", "hidden"):
        own = [f"{name}.png" for name in found[side]] + ["r00.png.md5"] * ("r00" in found[side])
        assert set(tree(tmp_path / "out" / side)) == {*own, "LICENSE.txt", "labels.csv", "notes.doc"}


def test_the_output_is_never_in_the_source_over_a_folder_or_half_written(tmp_path, images, monkeypatch):
    options = ["split", images, "--no-subject", "--output"]
    with pytest.raises(InvalidData, match="must not change"):
        report(*options, images / "out")
    (tmp_path / "hidden").mkdir()
    with pytest.raises(InvalidData, match="exists already"):
        report(*options, tmp_path)
    monkeypatch.setattr(shutil, "copyfile", Mock(side_effect=[None, OSError("The disk is full")]))
    with pytest.raises(OSError, match="full"):
        report(*options, tmp_path / "new/out")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all", "hidden"]


@pytest.mark.parametrize(
    ("text", "message"),
    [("[data", "not valid TOML"), ("[data]\ngrup = 1", "data.grup"), ("", "no public or hidden folder")],
)
def test_a_faulty_challenge_file_is_explained(tmp_path, text, message):
    with pytest.raises(InvalidData, match=message):
        report("split", "--challenge", put(tmp_path, {"c.toml": text}) / "c.toml")


@pytest.mark.slow
def test_the_real_duplicate_nights_stay_together_with_no_options(real_data):
    hidden = report("split", real_data / "apnea-ecg/training", real_data / "apnea-ecg/test")["hidden"]
    assert all((a in hidden) == (b in hidden) for a, b in [("c05", "c06"), ("x22", "x35"), ("x33", "x34")])


def test_real_heart_sounds_are_split_by_patient_and_not_by_header(real_data):
    found = report("split", real_data / "murmur-2022/training", "--stratify", "murmur")
    assert len(found["public"] + found["hidden"]) == 35


def test_a_subject_is_the_same_however_a_number_is_written(tmp_path):
    rows = "".join(f"r{at},{at // 2}{'.0' * (at % 2)}\n" for at in range(40))
    put(tmp_path, {"t.csv": f"record,subject\n{rows}"})
    hidden = {
        int(name[1:])
        for name in report("split", "--table", tmp_path / "t.csv", "--subject", "subject")["hidden"]
    }
    assert hidden == {number ^ 1 for number in hidden} != set()
