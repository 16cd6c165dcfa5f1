"""Real labels through the real thing: `serve`, an upload over HTTP, Celery and Docker."""

import json
import re
import shutil
import signal
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
import wfdb
from sklearn.metrics import average_precision_score

from snoozeboard_scoring.vectors import outputs
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.invoking import Shell
from tests.support.labelled_records import write_record
from tests.support.world import Person, ok, wait_for

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples" / "entries"


class Service:
    def __init__(self, stack, folder):
        self.folder, self._stack = folder, stack
        # With no sweep for an hour, only Celery's messages can wake the worker.
        self.shell = Shell(folder / "home", sweep_seconds=3600, slots=2)
        server = stack.enter_context(self.shell.start("serve", "--port", 0, stderr=None))
        stack.callback(server.send_signal, signal.SIGINT)
        self.address = re.search(r"http://[\d.:]+", server.stdout.readline())[0]
        self.organiser = self.person("organiser", "--organiser")

    def person(self, name, *role):
        token = self.shell.text("user", "add", f"{name}@example.org", *role).splitlines()[-1]
        return self._stack.enter_context(Person(self.address, token))

    def load(self, slug, **data):
        keys = "\n".join(f"{key} = {json.dumps(value, default=str)}" for key, value in data.items())
        path = self.folder / f"{slug}.toml"
        path.write_text(f'slug = "{slug}"\ntitle = "Real"\n[limits]\nmemory = "1GiB"\n[data]\n{keys}\n')
        self.shell.run("challenge", "load", path)

    def submit(self, slug, example):
        team = self.person(f"{slug}-{example}", "--team", f"{slug} {example}")
        return team.submit(
            tiny.zipped({each.name: each.read_bytes() for each in (EXAMPLES / example).glob("*.*")}),
            slug=slug,
        )

    def final(self, slug):
        ok(self.organiser.post(f"/challenges/{slug}/finalise"))
        wait_for(lambda: self.organiser.board("final", slug)["complete"], 800)
        ok(self.organiser.post(f"/challenges/{slug}/publish"))
        return {row["entry_id"]: row["score"] for row in self.organiser.board("final", slug)["rows"]}

    def output(self, entry, name):
        (path,) = self.folder.glob(f"home/store/outputs/{entry}/*-{name}")
        return outputs.decode(path.read_bytes())


@pytest.fixture(scope="module")
def service(tmp_path_factory, engine, runtime_image):
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.operations.sandboxes import open_sandbox
    from snoozeboard_core.settings import Settings

    folder = tmp_path_factory.mktemp("service")
    with ExitStack() as stack:
        yield Service(stack, folder)
    with opened(Settings(home=folder / "home")) as installation:
        assert not engine.containers.list(
            all=True, filters={"label": f"snoozeboard.installation={installation.id}"}
        )
        open_sandbox(installation.settings, installation=installation.id).prune(lambda key: False)


def test_a_model_of_beat_intervals_on_the_35_real_nights(service, real_data):
    data = real_data / "apnea-ecg"
    service.load(
        "apnea",
        public=data / "training",
        hidden=data / "test",
        inputs=[".hea", ".qrs"],
        labels="apnea-minutes",
        dry_run=1,
    )
    model, constant = service.submit("apnea", "apnea-beats"), service.submit("apnea", "constant")
    scores = service.final("apnea")
    assert round(scores[constant], 3) == 0.379
    assert scores[model] >= 0.80
    assert service.organiser.entry(model)["final"]["sandbox"] == "docker"

    # 100 million rows are too many, so scikit-learn gets each minute's distinct values with their counts.
    labels, values, weights = [], [], []
    for number in range(1, 36):
        minutes = wfdb.rdann(str(data / f"test/x{number:02d}"), "apn")
        output = service.output(model, f"x{number:02d}")
        for start, symbol in zip(minutes.sample, minutes.symbol, strict=True):
            found, counts = np.unique(output[start : start + 6000], return_counts=True)
            labels += [symbol == "A"] * len(found)
            values += list(found)
            weights += list(counts)
    assert np.array_equal(np.round(np.float64(values), 3).astype(np.float32), values)
    assert scores[model] == pytest.approx(
        average_precision_score(labels, values, sample_weight=weights), abs=1e-12
    )


def test_a_full_length_night_with_real_labels(service, real_data, tiny_data):
    name, hidden = "tr03-0005", service.folder / "night"
    real = real_data / "challenge-2018/training" / name / f"{name}-arousal.mat"
    with h5py.File(real) as file:
        labels = file["data/arousals"][:].ravel()
    assert len(labels) > 5_000_000
    write_record(hidden, name, labels=labels)
    shutil.copyfile(real, hidden / real.name)
    service.load("night", public=tiny_data / "public", hidden=hidden, provisional=1.0)
    entry = service.submit("night", "band-power")
    score = service.final("night")[entry]

    scored = labels >= 0
    assert service.organiser.entry(entry)["failed_records"] == 0
    assert score == pytest.approx(
        average_precision_score(labels[scored], service.output(entry, name)[scored]), abs=1e-12
    )
    assert score > 2 * labels[scored].mean()
