"""A patient's records stay together in the provisional subset and in resamples."""

import random
import statistics

import pytest

from snoozeboard_core.challenges import loading
from snoozeboard_scoring.metrics import half_samples
from tests.support import data_folders
from tests.support.data_folders import loaded, pasted, refusal
from tests.support.programs import put, zipped

ROWS = 'records = "all.csv:id"\ninputs = ["all.csv"]\ncolumns = ["id"]\nprovisional = 0.3\nrename = false'


def visits(labels):
    rows = "".join(f"{name}v{at},{name},{y}\n" for name, y in labels.items() for at in range(10))
    return {"all.csv": f"id,Patient ID,label\n{rows}"}


def in_fields(labels):
    return {f"{n}v{at}.txt": f"Subject: {n}\nDx: {y}\n" for n, y in labels.items() for at in range(10)}


def in_names(labels):
    return {f"sub-{n}_run-{at}.txt": f"Dx: {y}\n" for n, y in labels.items() for at in range(10)}


TEXTS = 'records = "*.txt"\ninputs = [".txt"]\nfields = []\nprovisional = 0.3\nrename = false'


@pytest.mark.parametrize(
    ("files", "keys", "group"),
    [(visits, ROWS, "all.csv:Patient ID"), (in_fields, TEXTS, "Subject"), (in_names, TEXTS, "sub-{group}_*")],
)
def test_loading_asks_about_a_patients_id_and_then_keeps_patients_whole(tmp_path, files, keys, group):
    assert pasted(refusal(tmp_path, files, keys), "group") == group

    def patients(line):
        records = loaded(tmp_path, None, f"{keys}\n{line}").survey.records
        chosen = [each.name for each in records if each.provisional]
        return len(chosen), len({name.removeprefix("sub-")[:4] for name in chosen})

    assert patients(f'group = "{group}"') == (60, 6)
    assert patients("group = false")[1] > 15


@pytest.mark.parametrize(
    ("change", "line", "cause"),
    [
        (("", ""), 'group = "all.csv:ward"', "is no field, and no column"),
        ((",h", ",p"), "", "have the same all.csv:Patient ID as public ones"),
        ((f",{min(data_folders.labels_of('hidden'))},", ",,"), "", "has no value for"),
    ],
)
def test_a_group_that_cannot_be_kept_is_refused(tmp_path, change, line, cause):
    data_folders.write(tmp_path, visits, "")
    text = (tmp_path / "hidden/all.csv").read_text().replace(*change)
    own = min(data_folders.labels_of("public"))
    put(tmp_path / "hidden", {"all.csv": text + f"extra,{own},ill\n" * (change[1] == ",p")})
    assert cause in refusal(tmp_path, None, f"{ROWS}\n" + (line or 'group = "all.csv:Patient ID"'))


def test_a_listed_subset_may_not_divide_a_patient(tmp_path):
    keys = ROWS.replace("0.3", f'["{min(data_folders.labels_of("hidden"))}v0"]')
    assert "divides a group" in refusal(tmp_path, visits, f'{keys}\ngroup = "all.csv:Patient ID"')


def test_an_interval_over_groups_is_as_wide_as_one_over_patients():
    draw = random.Random(0)
    score = {patient: draw.random() for patient in range(400)}
    groups = [[f"{patient} {at}" for at in range(10)] for patient in score]
    halves = [
        statistics.fmean(score[int(name.split()[0])] for name in half_samples.half(groups, seed=0, number=at))
        for at in range(200)
    ]
    low, high = half_samples.interval(0.5, halves, records=len(groups))
    assert (high - low) / 2 == pytest.approx(1.96 * statistics.stdev(score.values()) / 20, rel=0.12)


EVALUATOR = """
import collections, csv, sys
rows = list(csv.DictReader(open(sys.argv[1] + "/all.csv")))
assert set(collections.Counter(row["Patient ID"] for row in rows).values()) == {10}
print("accuracy:", sum(row["label"] == "ill" for row in rows) / len(rows), file=open(sys.argv[3], "w"))
"""


@pytest.mark.slow
def test_every_resample_holds_whole_patients(world, tmp_path):
    put(tmp_path / "evaluator", {"evaluate.py": EVALUATOR})
    path = data_folders.write(tmp_path, visits, ROWS.replace("0.3", "0.5") + '\ngroup = "all.csv:Patient ID"')
    path.write_text(
        path.read_text().replace("resamples = 0", "resamples = 10").replace("{record}.txt", "all.csv")
    )
    loading.load(world.installation, path)
    code = "import shutil, sys; shutil.copy(sys.argv[1] + '/all.csv', sys.argv[2])"
    entry = world.team("Owls").submit(zipped({"run.py": code}), slug="layout")
    world.work()
    low, high = world.organiser.entry(entry)["provisional"]["interval"]
    assert 0.4 < high - low < 1.2  # ten patients; a hundred independent rows would give 0.2


def test_a_patient_is_the_same_however_a_number_is_written(tmp_path):
    def files(labels):
        rows = (f"{name},{at}{'.0' * (name[0] == 'h')},{y}\n" for at, (name, y) in enumerate(labels.items()))
        return {"all.csv": "id,patient,label\n" + "".join(rows)}

    assert "as public ones" in refusal(tmp_path, files, f'{ROWS}\ngroup = "all.csv:patient"')


def test_a_table_of_subjects_makes_loading_ask_for_groups(tmp_path):
    for side, night in (("public", 1), ("hidden", 2)):
        nights = {
            f"0{number}_n{night}.npy": data_folders.signal(f"{number}{night}") for number in range(10, 20)
        }
        put(
            tmp_path / side,
            nights | {"p.csv": data_folders.csv({number: number % 2 for number in range(10, 20)})},
        )
    keys = f'{data_folders.SIGNALS}\ntables = ["p.csv:id"]'
    assert pasted(refusal(tmp_path, None, keys), "group") == "p.csv:id"
    assert "as public ones" in refusal(tmp_path, None, f'{keys}\ngroup = "p.csv:id"')


def test_a_value_that_all_hidden_records_share_is_predicted_by_nothing(tmp_path):
    def files(labels):
        rows = "".join(f"{name},{name[0]},{y}\n" for name, y in labels.items())
        return data_folders.signals(labels) | {"all.csv": f"id,split,label\n{rows}"}

    assert len(loaded(tmp_path, files, data_folders.SIGNALS).hidden) == 20
