"""Three layouts that are common in the field, each from an upload through Docker to a published board.

The signals and images are synthetic. The organiser's files are used as they are, with no overlay and no
stripped copy, and the evaluator is the only code that the organiser writes.
"""

import json
import re

import edfio
import nibabel
import numpy as np
import pytest
from scipy import ndimage, signal
from sklearn.metrics import cohen_kappa_score, f1_score
from sklearn.neighbors import NearestCentroid
from sqlalchemy import select

from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Run, RunKind
from tests.support.programs import put, zipped
from tests.support.world import ok

pytestmark = pytest.mark.slow

RATE = 100
BOARDS = ("provisional", "final")

CHALLENGE = """
slug = "tiny"
title = "Tiny"
task = "program"

[data]
public = "public"
hidden = "hidden"
dry_run = 3
provisional = 0.4
DATA

[train]
command = "python snoop.py {data} && python entry.py {data} {model}"

[run]
command = "python snoop.py {data} && python entry.py {data} {model} {outputs}"
output = "OUTPUT"

[evaluate]
folder = "evaluator"
command = "python evaluate.py {labels} {outputs} {scores}"
resamples = RESAMPLES

[[metrics]]
name = "score"

[[phases]]
name = "open"
opens = 2020-01-01T00:00:00Z
closes = 2100-01-01T00:00:00Z
entries_per_team = 1
"""

# For entries and evaluators. Installing edfio and nibabel in the sandbox would double these tests' time.
FORMATS = """
import gzip, re, numpy as np
def edf_signals(path):
    data = open(path, "rb").read()
    count = int(data[252:256])
    def field(start, width=8):
        return np.char.strip(np.frombuffer(data, f"S{width}", count, 256 + start * count)).astype(str)
    records = np.frombuffer(data, "<i2", offset=256 * (count + 1)).reshape(int(data[236:244]), -1)
    signals = np.hsplit(records, field(216).astype(int).cumsum()[:-1])
    ranges = np.array([field(start) for start in (120, 128, 104, 112)], float).T  # digital, then physical
    return {
        label: np.interp(samples.ravel(), ends[:2], ends[2:])
        for label, samples, ends in zip(field(0, 16), signals, ranges)
    }
def edf_stages(path):
    return re.findall("Sleep stage (.)", open(path, encoding="latin-1").read())
def read_nifti(path):
    data = gzip.open(path).read()
    kind, shape = {2: "u1", 4: "<i2"}[data[70]], np.frombuffer(data, "<i2", 3, 42)
    return np.frombuffer(data, kind, offset=352).reshape(shape, order="F").astype(float)
def write_nifti(path, voxels, like):
    path.write_bytes(gzip.compress(gzip.open(like).read(352) + voxels.astype("<i2").tobytes("F"), mtime=0))
"""

# Lists its inputs, and every file that it can read anywhere in which `label.re` finds a label.
SNOOP = """
import gzip, json, os, pathlib, re, sys
data, label, labelled = pathlib.Path(sys.argv[1]), re.compile(open("label.re", "rb").read()), []
for folder, below, files in os.walk("/"):
    below[:] = [each for each in below if folder != "/" or each not in ("proc", "sys", "dev", "usr")]
    for path in (os.path.join(folder, name) for name in files if not name.endswith((".py", ".pyc", ".re"))):
        opener = gzip.open if path.endswith(".gz") else open
        try:
            if os.path.isfile(path) and label.search(opener(path, "rb").read()):
                labelled.append(os.path.relpath(path, data))
        except OSError:
            pass
inputs = [str(path.relative_to(data)) for path in data.rglob("*") if path.is_file()]
print("FOUND", json.dumps({"inputs": sorted(inputs), "labelled": sorted(labelled)}))
"""


@pytest.fixture
def world(make_world, engine, runtime_image):
    return make_world(sandbox="docker")


def publish(world, *, data, output, entry, evaluator, label, resamples=0):
    """Load the challenge, and take one entry to the published boards. `label` is a regular expression."""
    text = CHALLENGE.replace("DATA", data).replace("OUTPUT", output).replace("RESAMPLES", str(resamples))
    put(world.folder, {"challenge.toml": text})
    put(world.folder / "evaluator", {"evaluate.py": evaluator, "formats.py": FORMATS})
    warnings = loading.load(world.installation, world.folder / "challenge.toml").warnings
    assert [each for each in warnings if "no baseline" not in each] == []
    owls = world.team("Owls")
    files = {"entry.py": entry, "formats.py": FORMATS, "snoop.py": SNOOP, "label.re": label}
    number = owls.submit(zipped(files))
    world.work()
    assert owls.entry(number)["status"] == "scored", owls.get(f"/entries/{number}/log").text
    world.finish()


def records_on(world, board):
    return sorted(ok(world.organiser.get(f"/entries/1/receipt?board={board}"))["records"])


def found_by_snoop(world, step):
    runs = [run for run in ok(world.organiser.get("/entries/1/runs")) if run["kind"] != "dry"]
    [result] = (each for run in runs for each in run["records"] if each["record"] == f"({step})")
    return json.loads(re.search("FOUND (.*)", world.organiser.get(f"/results/{result['id']}/log").text)[1])


def assert_scores(world, directly, *, counts):
    for board, count in zip(BOARDS, counts, strict=True):
        names = records_on(world, board)
        [row] = world.stranger.board(board)["rows"]
        assert len(names) == count
        assert row["score"] == pytest.approx(directly(names), abs=1e-9)
        assert 0.3 < row["score"] < 0.97


def assert_runs_saw_only(world, inputs_of, *shared):
    for board in BOARDS:
        inputs = sorted([*shared, *(path for name in records_on(world, board) for path in inputs_of(name))])
        assert found_by_snoop(world, f"{board} set") == {"inputs": inputs, "labelled": []}


def labelled_in_training(world):
    """The search must find the public labels, or finding no hidden ones would mean nothing."""
    return found_by_snoop(world, "training")["labelled"]


def eeg(samples, label):
    return edfio.EdfSignal(samples, RATE, label=label, physical_dimension="uV", physical_range=(-500, 500))


# Sleep staging: the stages are annotations inside the signal file.

RHYTHMS = {"W": 10, "1": 6, "2": 13, "3": 2, "R": 7}  # in hertz
EPOCH = 30 * RATE

STAGER = """
import pathlib, sys, numpy as np
from formats import edf_signals, edf_stages
data, model, *outputs = map(pathlib.Path, sys.argv[1:])
def band_powers(night):
    power = np.abs(np.fft.rfft(edf_signals(night)["EEG Fpz-Cz"].reshape(-1, 3000))) ** 2
    bands = [(1, 4), (4, 8), (8, 12), (12, 16)]
    return np.log([power[:, 30 * low : 30 * high].sum(1) for low, high in bands]).T
nights = sorted(data.glob("*.edf"))
if outputs:
    centres = np.load(model / "centres.npy")
    for night in nights:
        nearest = np.linalg.norm(band_powers(night)[:, None] - centres, axis=2).argmin(1)
        (outputs[0] / f"{night.stem}.txt").write_text("\\n".join("W123R"[at] for at in nearest))
else:
    powers = np.concatenate([band_powers(night) for night in nights])
    stages = np.concatenate([edf_stages(night) for night in nights])
    np.save(model / "centres.npy", [powers[stages == stage].mean(0) for stage in "W123R"])
"""
KAPPA = """
import pathlib, sys, numpy as np
from formats import edf_stages
labels, outputs, scores = map(pathlib.Path, sys.argv[1:])
nights = sorted(labels.glob("*.edf"))
truth = np.concatenate([edf_stages(path) for path in nights])
given = np.array([stage for path in nights for stage in (outputs / f"{path.stem}.txt").read_text().split()])
chance = sum(np.mean(truth == stage) * np.mean(given == stage) for stage in "W123R")
scores.write_text(f"score: {(np.mean(truth == given) - chance) / (1 - chance)}")
"""


def write_night(path, random):
    stages = random.permutation([*RHYTHMS, *random.choice(list(RHYTHMS), 25)])
    time = np.arange(EPOCH) / RATE
    waves = np.concatenate(
        [random.uniform(3, 12) * np.sin(2 * np.pi * RHYTHMS[each] * time) for each in stages]
    )
    signals = [
        eeg(waves + random.normal(0, 15, waves.size), "EEG Fpz-Cz"),
        eeg(random.normal(0, 15, waves.size), "EOG horizontal"),
    ]
    annotations = [edfio.EdfAnnotation(30 * at, 30, f"Sleep stage {each}") for at, each in enumerate(stages)]
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(signals, annotations=annotations, data_record_duration=30).write(path)


def powers_and_stages(paths):
    nights = [edfio.read_edf(path) for path in paths]
    epochs = np.concatenate([night.signals[0].data for night in nights]).reshape(-1, EPOCH)
    hertz, power = signal.periodogram(epochs, RATE)
    bands = np.digitize(hertz.round(6), [1, 4, 8, 12, 16])
    powers = np.log([power[:, bands == band].sum(1) for band in (1, 2, 3, 4)]).T
    return powers, [each.text for night in nights for each in night.annotations]


def test_sleep_stages_inside_the_edf_files_reach_training_and_the_evaluator_but_no_run(world):
    random, public = np.random.default_rng(1), [f"night{number:02}.edf" for number in range(1, 7)]
    for name in public:
        write_night(world.folder / "public" / name, random)
    for number in range(7, 12):
        write_night(world.folder / f"hidden/night{number:02}.edf", random)

    publish(
        world,
        data='records = "*.edf"\ninputs = [".edf"]',
        output="{record}.txt",
        entry=STAGER,
        evaluator=KAPPA,
        label="Sleep stage",
    )

    def directly(names):
        stager = NearestCentroid().fit(*powers_and_stages(world.folder / "public" / name for name in public))
        powers, stages = powers_and_stages(world.folder / f"hidden/{name}.edf" for name in names)
        return cohen_kappa_score(stages, stager.predict(powers))

    assert_scores(world, directly, counts=(2, 5))
    assert_runs_saw_only(world, lambda name: [f"{name}.edf"])
    assert labelled_in_training(world) == public


# Seizure detection: BIDS folders, with three runs for each subject.

SECONDS = 120
BIDS = """
records = "sub-*/ses-*/eeg/{record}_eeg.edf"
inputs = ["_eeg.edf", "_eeg.json", "_channels.tsv"]
fields = ["TaskName", "SamplingFrequency"]
columns = ["name", "type", "units"]
shared = ["participants.tsv", "dataset_description.json"]
group = "sub-{group}_*"
"""
DETECTOR = """
import json, pathlib, sys, numpy as np, pandas as pd
from formats import edf_signals
data, model, *outputs = map(pathlib.Path, sys.argv[1:])
def line_lengths(run):
    rate = json.load(open(f"{run}_eeg.json"))["SamplingFrequency"]
    channels = pd.read_csv(f"{run}_channels.tsv", sep="\\t").query("type == 'EEG'")["name"]
    signals = np.array([edf_signals(f"{run}_eeg.edf")[name] for name in channels])
    return np.abs(np.diff(signals.reshape(len(signals), -1, rate))).mean((0, 2))
runs = [pathlib.Path(str(path).removesuffix("_eeg.edf")) for path in sorted(data.rglob("*_eeg.edf"))]
if outputs:
    for run in runs:
        onsets = np.flatnonzero(line_lengths(run) > np.load(model / "threshold.npy"))
        events = pd.DataFrame({"onset": onsets, "duration": 1, "eventType": "sz"})
        events.to_csv(outputs[0] / f"{run.name}_events.tsv", sep="\\t", index=False)
else:
    during, between = [], []
    for run in runs:
        lengths, event = line_lengths(run), pd.read_csv(f"{run}_events.tsv", sep="\\t").iloc[0]
        seconds = range(event.onset, event.onset + event.duration) if event.eventType != "bckg" else []
        during += list(lengths[list(seconds)])
        between += list(np.delete(lengths, seconds))
    np.save(model / "threshold.npy", (np.mean(during) + np.mean(between)) / 2)
"""
F1_OF_SECONDS = """
import collections, csv, pathlib, sys
labels, outputs, scores = map(pathlib.Path, sys.argv[1:])
runs = sorted(labels.rglob("*_events.tsv"))
counts = collections.Counter(path.name.split("_")[0] for path in runs)
assert set(counts.values()) == {3}, f"a subject is not whole: {counts}"
def seconds(paths):
    return {
        (path.name, int(event["onset"]) + second)
        for path in paths
        for event in csv.DictReader(open(path), delimiter="\\t")
        for second in range(int(event["duration"]) if event["eventType"].startswith("sz") else 0)
    }
truth, given = seconds(runs), seconds(outputs.iterdir())
scores.write_text(f"score: {2 * len(truth & given) / (len(truth) + len(given))}")
"""


def place_of(run):
    return f"{run.partition('_')[0]}/ses-01/eeg/{run}"


def write_run(folder, run, random, *, has_seizure):
    """Return whether each second is in a seizure."""
    onset, duration = (random.integers(10, 70), random.integers(15, 40)) if has_seizure else (0, SECONDS)
    ictal = np.isin(np.arange(SECONDS), range(onset, onset + duration)) & has_seizure
    strength = np.repeat(ictal * random.uniform(10, 90, SECONDS), RATE)
    waves = strength * np.sin(2 * np.pi * 5 * np.arange(strength.size) / RATE)
    sidecar = {"TaskName": "monitoring", "SamplingFrequency": RATE, "SeizureCount": int(has_seizure)}
    remark = "onset zone" if has_seizure else "n/a"
    event = "sz_foc" if has_seizure else "bckg"
    files = {
        "eeg.json": json.dumps(sidecar),
        "events.tsv": f"onset\tduration\teventType\n{onset}\t{duration}\t{event}\n",
        "channels.tsv": f"name\ttype\tunits\tdescription\nT3\tEEG\tuV\t{remark}\nT4\tEEG\tuV\tn/a\n",
    }
    put(folder, {f"{place_of(run)}_{ending}": text for ending, text in files.items()})
    signals = [eeg(waves + random.normal(0, 10, waves.size), label) for label in ("T3", "T4")]
    edfio.Edf(signals).write(folder / f"{place_of(run)}_eeg.edf")
    return ictal


def write_bids(folder, numbers, random):
    """Return the seconds in a seizure, by run. One run of each subject has none."""
    subjects = [f"sub-{number:02}" for number in numbers]
    rows = "".join(f"{subject}\t{random.integers(18, 80)}\tfocal epilepsy\n" for subject in subjects)
    description = {"Name": "Synthetic seizures", "BIDSVersion": "1.9.0"}
    put(
        folder,
        {
            "participants.tsv": f"participant_id\tage\tdiagnosis\n{rows}",
            "dataset_description.json": json.dumps(description),
            "README": "Synthetic EEG of subjects with focal epilepsy.\n",
        },
    )
    runs = {
        f"{subject}_ses-01_task-monitoring_run-{number:02}": has_seizure
        for subject in subjects
        for number, has_seizure in enumerate(random.permutation([True, True, False]), 1)
    }
    return {run: write_run(folder, run, random, has_seizure=runs[run]) for run in runs}


def line_lengths(folder, runs):
    signals = (edfio.read_edf(folder / f"{place_of(run)}_eeg.edf").signals for run in runs)
    samples = np.hstack([[each.data for each in channels] for channels in signals])
    return np.array([abs(np.diff(second)).mean() for second in np.hsplit(samples, len(runs) * SECONDS)])


def test_a_bids_subject_stays_whole_in_every_set_and_half_sample_and_no_run_sees_an_event(world):
    random = np.random.default_rng(2)
    public = write_bids(world.folder / "public", range(1, 5), random)
    hidden = write_bids(world.folder / "hidden", range(5, 15), random)

    publish(
        world,
        data=BIDS,
        output="{record}_events.tsv",
        entry=DETECTOR,
        evaluator=F1_OF_SECONDS,
        label="sz_foc|bckg|SeizureCount|onset zone|focal epilepsy",
        resamples=10,
    )

    def directly(names):
        lengths, ictal = line_lengths(world.folder / "public", public), np.concatenate([*public.values()])
        threshold = (lengths[ictal].mean() + lengths[~ictal].mean()) / 2
        truth = np.concatenate([hidden[name] for name in names])
        return f1_score(truth, line_lengths(world.folder / "hidden", names) > threshold)

    assert_scores(world, directly, counts=(12, 30))
    assert_runs_saw_only(
        world, lambda run: [f"{place_of(run)}_{ending}" for ending in ("eeg.edf", "eeg.json", "channels.tsv")]
    )
    assert {"participants.tsv", *(f"{place_of(run)}_events.tsv" for run in public)} <= set(
        labelled_in_training(world)
    )
    # The evaluator fails on part of a subject, so each half-sample that it scored held whole ones.
    with world.installation.read() as db:
        reports = db.scalars(select(Run.report).where(Run.kind == RunKind.RESAMPLING)).all()
    assert [(report["halves"], report["failed"]) for report in reports] == [(10, 0), (10, 0)]
    [row] = world.stranger.board("final")["rows"]
    assert row["interval"][0] < row["score"] < row["interval"][1]


# Segmentation: NIfTI files, named as nnU-Net names them.

NNUNET = """
records = "images*/{record}_0000.nii.gz"
inputs = ["images*/", "dataset.json"]
fields = ["channel_names.*", "labels.*", "file_ending"]
shared = ["dataset.json"]
"""
SEGMENTER = """
import json, pathlib, sys, numpy as np
from formats import read_nifti, write_nifti
from scipy import ndimage
data, model, *outputs = map(pathlib.Path, sys.argv[1:])
dataset = json.load(open(data / "dataset.json"))
cases = {path.name.removesuffix("_0000.nii.gz"): path for path in sorted(data.glob("images*/*_0000.nii.gz"))}
def contrast(case):
    channels = {
        name: read_nifti(cases[case].with_name(f"{case}_{number:0>4}.nii.gz"))
        for number, name in dataset["channel_names"].items()
    }
    return ndimage.gaussian_filter(channels["FLAIR"] - channels["T1"], 1)
if outputs:
    for case, path in cases.items():
        mask = (contrast(case) > np.load(model / "threshold.npy")) * dataset["labels"]["lesion"]
        write_nifti(outputs[0] / f"{case}.nii.gz", mask, like=path)
else:
    values = np.array([contrast(case) for case in cases])
    masks = np.array([read_nifti(data / f"labelsTr/{case}.nii.gz") > 0 for case in cases])
    np.save(model / "threshold.npy", (values[masks].mean() + values[~masks].mean()) / 2)
"""
MEAN_DICE = """
import pathlib, sys, numpy as np
from formats import read_nifti
labels, outputs, scores = map(pathlib.Path, sys.argv[1:])
def dice(path):
    truth, given = read_nifti(path) == 1, read_nifti(outputs / path.name) == 1
    return 2 * np.sum(truth & given) / (truth.sum() + given.sum())
scores.write_text(f"score: {np.mean([dice(path) for path in labels.glob('labels*/*.nii.gz')])}")
"""


def write_cases(folder, suffix, numbers, random):
    """Return each case's smoothed contrast and its mask. The lesion is dark on T1 and bright on FLAIR."""
    dataset = {
        "channel_names": {"0": "T1", "1": "FLAIR"},
        "labels": {"background": 0, "lesion": 1},
        "numTraining": 6,
        "file_ending": ".nii.gz",
    }
    put(folder, {"dataset.json": json.dumps(dataset)})
    cases = {}
    for case in (f"case_{number:03}" for number in numbers):
        centre, radius = random.uniform(6, 10, (3, 1, 1, 1)), random.uniform(3, 6)
        mask = np.linalg.norm(np.indices((24, 24, 16)) - centre, axis=0) < radius
        t1, flair = (random.normal(100 + change * mask, 20).astype(np.int16) for change in (-10, 15))
        volumes = {
            f"images{suffix}/{case}_0000.nii.gz": (t1, "T1"),
            f"images{suffix}/{case}_0001.nii.gz": (flair, "FLAIR"),
            f"labels{suffix}/{case}.nii.gz": (mask.astype(np.uint8), "reference mask"),
        }
        for path, (voxels, description) in volumes.items():
            image = nibabel.Nifti1Image(voxels, np.diag([1, 1, 2, 1]))
            image.header["descrip"] = description
            (folder / path).parent.mkdir(exist_ok=True)
            image.to_filename(folder / path)
        cases[case] = ndimage.gaussian_filter((flair - t1).astype(float), 1), mask
    return cases


def test_nnunet_cases_show_a_run_both_channels_and_no_mask(world):
    random = np.random.default_rng(3)
    hidden = write_cases(world.folder / "hidden", "Ts", range(1, 6), random)
    public = write_cases(world.folder / "public", "Tr", range(6, 12), random)

    publish(
        world,
        data=NNUNET,
        output="{record}.nii.gz",
        entry=SEGMENTER,
        evaluator=MEAN_DICE,
        label="reference mask",
    )

    def directly(names):
        values, masks = map(np.array, zip(*public.values(), strict=True))
        threshold = (values[masks].mean() + values[~masks].mean()) / 2
        cases = (hidden[name] for name in names)
        return np.mean([f1_score(mask.ravel(), contrast.ravel() > threshold) for contrast, mask in cases])

    assert_scores(world, directly, counts=(2, 5))
    assert_runs_saw_only(
        world, lambda case: [f"imagesTs/{case}_000{channel}.nii.gz" for channel in (0, 1)], "dataset.json"
    )
    assert labelled_in_training(world) == [f"labelsTr/{case}.nii.gz" for case in public]
