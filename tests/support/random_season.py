"""A challenge to play seasons on: the real rules, database, store and worker steps, without HTTP.

The sandbox is scripted, so that a season takes about a second. `Stage.true_score` works out what an entry
should score from its plan alone, with none of the product's scoring code.
"""

import functools
import json
import os
import shutil
import tempfile
import uuid
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score

from snoozeboard_core.accounts import accounts
from snoozeboard_core.challenges import loading
from snoozeboard_core.data.record_files import Inputs
from snoozeboard_core.entries import intake
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.attempt import Attempt
from snoozeboard_core.jobs.capacity import room_of
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage import challenges
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import Board, Job, Worker
from snoozeboard_migrations import schema
from snoozeboard_sandbox.contract import Execution, Outcome, Prepared
from snoozeboard_sandbox.errors import Interrupted
from tests.support import record_files, tiny
from tests.support.world import Clock

TEAMS = ("Owls", "Larks", "Bats")
LABEL_SETS = 3
MINUTES = 50
DAMAGED, DAMAGE = ("hid1", "hid3"), b"damaged"


@dataclass(frozen=True, kw_only=True)
class Rules:
    answers: bool
    ties: str
    final_entry: str
    decimals: int
    feedback: str
    quota: int
    cpu_weight: float
    cpu_limit: int = 2
    labels: int = 0
    damaged: bool = False  # whether the signals of DAMAGED make every entry fail


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What an entry is, and what it does."""

    kind: str  # code, vectors, broken, or "wrecks RECORD", which brings its sandbox down there
    skill: int
    leaning: int  # the label set that it knows
    seconds: float
    licensed: bool
    dry_run: bool


@functools.cache
def labels_of(name, label_set):
    labels = tiny.labels_of(name)
    if name in tiny.HIDDEN:
        labels[50:] = np.roll(labels[50:], 120 * label_set)
    return labels


@functools.cache
def minutes_of(name, label_set):
    """The sets differ in length too."""
    rng = np.random.default_rng([tiny.HIDDEN.index(name), label_set])
    return "".join(rng.choice(["A", "N"], MINUTES + (0, -1, 2)[label_set]))


@functools.cache
def values_of(name, skill, leaning):
    noise = np.random.default_rng([skill, leaning, sum(name.encode())]).random(tiny.SAMPLES)
    return np.round(skill / 12 * (labels_of(name, leaning) == 1) + (1 - skill / 12) * noise, 3)


@functools.cache
def vector_of(name, skill, leaning):
    return "".join(f"{each:.3f}\n" for each in values_of(name, skill, leaning))


def answers_of(name, plan, length):
    return minutes_of(name, plan.leaning)[: 10 + 8 * plan.skill].ljust(length, "N")[:length]


@functools.cache
def _auprc(names, skill, leaning, label_set, failed):
    labels = np.concatenate([labels_of(name, label_set) for name in names])
    given = np.concatenate([values_of(name, skill, leaning) * (name not in failed) for name in names])
    return average_precision_score(labels[labels >= 0], given[labels >= 0])


def write_template(folder):
    """The data for each label set, and an empty home with its people."""
    tiny.write_data(folder / "0")
    for label_set in range(LABEL_SETS):
        here = folder / str(label_set)
        if label_set:
            shutil.copytree(folder / "0", here)
        for name in tiny.HIDDEN:
            record_files.write_mat(here / "hidden", name, labels_of(name, label_set))
            record_files.write_header(here / "apnea", name, 60 * 6000)
            record_files.write_minutes(here / "apnea", name, minutes_of(name, label_set))
        damaged = shutil.copytree(here, folder / f"{label_set}-damaged")
        for signals in (damaged / f"hidden/{name}.mat" for name in DAMAGED):
            signals.write_bytes(signals.read_bytes() + DAMAGE)
    installation = Installation(Settings(home=folder / "home"))
    schema.upgrade(installation.database)
    with installation.write() as db:
        accounts.add_user(db, email="organiser@example.org", organiser=True)
        for team in TEAMS:
            accounts.add_user(db, email=f"{team.lower()}@example.org", team=team)
    installation.close()


class ScriptedSandbox:
    name = "local"

    def __init__(self, plans):
        self.plans, self.saw_hidden = plans, set()

    def prepare(self, source, *, key, snapshot, **_):
        snapshot.write_text(key)
        return Prepared(key=key, sandbox=self.name, digest=key)

    def has(self, prepared):
        return True

    def execute(self, prepared, command, *, result, limits, **_):
        record, inputs = command.script[1], command.copies
        entry_id = int(prepared.key.split("-")[1])
        plan, hidden = self.plans[entry_id], record in tiny.HIDDEN
        if hidden:
            self.saw_hidden.add(entry_id)
        if plan.kind == f"wrecks {record}":
            raise Interrupted("The sandbox was stopped from outside or could not start.")
        seconds = plan.seconds if hidden else 0.1
        outcome = Outcome.CPU_LIMIT if seconds > limits.cpu_seconds else Outcome.OK
        outcome = Outcome.INVALID_OUTPUT if plan.kind == "broken" else outcome
        outcome = Outcome.CRASHED if any(path.read_bytes().endswith(DAMAGE) for path in inputs) else outcome
        seconds = min(seconds, limits.cpu_seconds)
        result.write_text(vector_of(record, plan.skill, plan.leaning))
        return Execution(
            outcome=outcome,
            detail=None if outcome is Outcome.OK else "As scripted.",
            cpu_seconds=seconds,
            instructions=None,
            meter="cpu_seconds",
            limit_share=seconds / limits.cpu_seconds,
            wall_seconds=seconds,
            peak_memory_bytes=1 << 20,
            log="",
        )


class Stage:
    def __init__(self, template, rules):
        in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # commits wait for a real disk
        self.folder, self.template = Path(tempfile.mkdtemp(dir=in_memory)), template
        home = shutil.copytree(template / "home", self.folder / "home")
        settings = Settings(home=home, sandbox="local", retry_seconds=0, max_faults=1)
        self.installation = Installation(settings, clock=Clock())
        self.read, self.write = self.installation.read, self.installation.write
        self.plans, self.lengths = {}, {}
        self.sandbox, self.inputs = ScriptedSandbox(self.plans), Inputs({})
        self.rules = rules
        self.load()

    def close(self):
        self.installation.close()
        shutil.rmtree(self.folder)

    def load(self, *, reason=None, **changes):
        self.rules = rules = replace(self.rules, **changes)
        data = self.template / f"{rules.labels}{'-damaged' * rules.damaged}"
        if rules.answers:
            head = f"""slug = "tiny"\ntitle = "Apnea"\ntask = "apnea-minutes"
[data]\nhidden = {json.dumps(str(data / "apnea"))}\nlabels = "apnea-minutes"\n"""
        else:
            head = tiny.challenge_text(data).replace("cpu_seconds = 60", f"cpu_seconds = {rules.cpu_limit}")
        (path := self.folder / "challenge.toml").write_text(f"""{head}
[[phases]]
name = "main"
opens = 2000-01-01T00:00:00Z
closes = 3000-01-01T00:00:00Z
entries_per_team = {rules.quota}
[rules]
open_source = true
late_entries = true
allow_vectors = true
final_entry = "{rules.final_entry}"
rerun_finals = {1 if rules.quota % 2 else "false"}
[scoring]
ties = "{rules.ties}"
decimals = {rules.decimals}
cpu_weight = {rules.cpu_weight}
[feedback]
{rules.feedback}
""")
        loading.load(self.installation, path, reason=reason, correct_inputs=True)

    @staticmethod
    def challenge(db):
        return challenges.get(db, "tiny")

    @staticmethod
    def user(db, team="organiser"):
        return accounts.get_user(db, f"{team.lower()}@example.org")

    def _archive(self, plan, length):
        if self.rules.answers:
            return "".join(f"{name}\n0 {answers_of(name, plan, length)}\n" for name in tiny.HIDDEN).encode()
        content = {"LICENSE.txt": tiny.MIT} if plan.licensed else {}
        if plan.kind != "vectors":
            return tiny.zipped(content | {"next.sh": "true\n"})
        vectors = {f"{name}.vec": vector_of(name, plan.skill, plan.leaning) for name in tiny.HIDDEN}
        return tiny.zipped(content | vectors)

    def upload(self, team, plan):
        length = len(minutes_of("hid1", self.rules.labels))
        (path := self.folder / uuid.uuid4().hex).write_bytes(self._archive(plan, length))
        key, clock = uuid.uuid4().hex, self.installation.clock
        clock.advance(minutes=1)
        with self.read() as db:
            user = self.user(db, team)
        sent = intake.Upload(
            path=path,
            file_name="e",
            digest=key,
            began=clock(),
            dry_run=plan.dry_run,
            key=key,
            baseline="Ours" if team == "organiser" else None,
        )
        entry_id = intake.submit(self.installation, slug="tiny", user=user, upload=sent)
        self.plans[entry_id], self.lengths[entry_id] = plan, length
        return entry_id

    def claim(self, disk=1 << 40):
        with self.write() as db:
            room = {"cpus": 64, "memory": 1 << 40, "disk": disk}
            row = db.merge(Worker(id="w", sandbox="local", slots=9, alive_until=queue.lease_end(db), **room))
            return queue.claim(db, worker=row, free=room_of(row))

    def begin(self, claim):
        """Do the job's slow part now. Returns what reports it, so that other things can come in between."""
        attempt = Attempt(claim, installation=self.installation, sandbox=self.sandbox, inputs=self.inputs)
        return functools.partial(attempt._report, attempt._work(self.folder / claim.owner))

    def work(self, most=1000, disk=1 << 40):
        """Returns whether the queue has drained."""
        for _ in range(most):
            if (claim := self.claim(disk)) is None:
                return True
            self.begin(claim)()
        return False

    def lose(self, claim):
        with self.write() as db:
            db.get_one(Job, claim.job_id).lease_until = shared_now(db) - timedelta(seconds=1)
            queue.sweep(db)

    def true_score(self, entry_id, board):
        plan, rules = self.plans[entry_id], self.rules
        if rules.answers:
            return sum(
                given == true
                for name in tiny.HIDDEN
                for given, true in zip(
                    answers_of(name, plan, self.lengths[entry_id]),
                    minutes_of(name, rules.labels),
                    strict=False,
                )
            )
        names = tuple(tiny.PROVISIONAL if board is Board.PROVISIONAL else tiny.HIDDEN)
        seconds = 0 if plan.kind == "vectors" else plan.seconds
        failed = names if seconds > rules.cpu_limit else DAMAGED * (rules.damaged and plan.kind != "vectors")
        auprc = _auprc(names, plan.skill, plan.leaning, rules.labels, failed)
        return auprc - rules.cpu_weight * min(1, seconds / rules.cpu_limit)
