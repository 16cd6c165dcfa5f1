"""A fresh installation with one synthetic challenge, and the real `serve` and `worker` processes on it."""

import os
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from sqlalchemy import func, select

from benchmarks import nights
from benchmarks.figures import require
from snoozeboard_cli.client import Client
from snoozeboard_cli.service.home import opened
from snoozeboard_core.accounts import accounts, tokens
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import loading
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import Result
from snoozeboard_scoring.labels import LabelKind, read_labels
from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.tally import count
from snoozeboard_scoring.vectors import read_vector
from tests.support.labelled_records import write_record

SLUG = "bench"
PUBLIC = "public"
_CHALLENGE = f"""slug = "{SLUG}"
title = "A synthetic benchmark"

[data]
public = "training"
hidden = "test"
dry_run = 1
provisional = 1.0

[limits]
memory = "1GiB"
"""


@dataclass(frozen=True)
class Moment:
    """A worker's state when `done` hidden records had their results."""

    done: int
    time: float
    cpu_seconds: float
    memory: int


class Service:
    """All records are the same night, so an entry that copies one ready vector has a known score."""

    def __init__(
        self, stack: ExitStack, folder: Path, *, records: int, samples: int, options: Mapping[str, object]
    ) -> None:
        self.folder, self._stack, self._records = folder, stack, records
        self.write_data(samples)
        options = {"home": folder / "home", **options}
        self._environment = {f"SNOOZEBOARD_{name.upper()}": str(value) for name, value in options.items()}
        settings = Settings.model_validate(options)
        self.installation = stack.enter_context(opened(settings, migrate=True))
        self.file = self.load()
        with self.installation.write() as db:
            token = tokens.issue(
                db, user=accounts.add_user(db, email="a@example.org", team="A"), name="bench"
            )
        self.sandbox = open_sandbox(settings, installation=self.installation.id)
        stack.callback(self.sandbox.prune, lambda key: False)
        stack.callback(self.sandbox.reap, lambda owner: False)

        server = stack.enter_context(
            self._process("-m", "snoozeboard_cli", "serve", "--no-worker", "--port=0")
        )
        announced = re.search(r"http://[\d.:]+", server.stdout.readline() if server.stdout else "")
        require(announced, "The server did not start.")
        self.address, self.server = announced[0] if announced else "", psutil.Process(server.pid)
        self.client = stack.enter_context(Client(self.address, token, trust_env=False))

    def load(self) -> ChallengeFile:
        return loading.load(self.installation, self.folder / "challenge.toml").file

    def write_data(self, samples: int) -> None:
        public, hidden = self.folder / "training", self.folder / "test"
        write_record(public, PUBLIC, labels=nights.synthetic_labels(samples).to_array())
        header = (public / f"{PUBLIC}.hea").read_text()
        hidden.mkdir()
        for name in (f"hidden{number:05}" for number in range(self._records)):
            (hidden / f"{name}.hea").write_text(header.replace(PUBLIC, name))
            for suffix in (".mat", "-arousal.mat"):
                (hidden / f"{name}{suffix}").hardlink_to(public / f"{PUBLIC}{suffix}")
        (self.folder / "challenge.toml").write_text(_CHALLENGE)

        labels = read_labels(LabelKind.AROUSAL_MAT, public, PUBLIC)
        self.vector = self.folder / "ready.txt"
        nights.write_vector(self.vector, labels)
        self.score = auprc(count(labels, read_vector(self.vector, samples).values)) or 0.0

    @contextmanager
    def _process(self, *arguments: str) -> Iterator[subprocess.Popen[str]]:
        with (
            tempfile.TemporaryFile("w+") as log,
            subprocess.Popen(
                [sys.executable, *arguments],
                env=os.environ | self._environment,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            ) as process,
        ):
            try:
                yield process
            except (Exception, SystemExit):
                log.seek(0)
                print(log.read()[-3000:], file=sys.stderr)
                raise
            finally:
                process.terminate()

    @contextmanager
    def worker(
        self, *, slots: int, program: Sequence[str] = ("snoozeboard_cli",)
    ) -> Iterator[psutil.Process]:
        with self._process("-m", *program, "worker", f"--slots={slots}") as process:
            yield psutil.Process(process.pid)

    def entry(self, before: str = "") -> Path:
        """An archive whose script copies the ready vector, after the shell commands in `before`."""
        path = self.folder / "entry.zip"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("next.sh", f'{before}\ncp ready.txt "$1.vec"\n')
            archive.write(self.vector, "ready.txt")
        return path

    def run(self, archive: Path, worker: psutil.Process) -> list[Moment]:
        """Submit an entry and see it scored. The first moment is the end of its dry run."""
        start = self.results() + 1
        entry_id = self.client.submit(SLUG, archive).id
        moments: list[Moment] = []
        look_at = 0.0
        while not moments or moments[-1].done < self._records:
            done = self.results() - start
            if done > (moments[-1].done if moments else -1):
                cpu = worker.cpu_times()
                moments.append(
                    Moment(done, time.monotonic(), cpu.user + cpu.system, worker.memory_info().rss)
                )
            elif time.monotonic() > look_at:
                look_at, entry = time.monotonic() + 5, self.client.entry(entry_id)
                require(entry.succeeded or not entry.ended, f"The entry failed: {entry.error}")
                require(worker.status() != psutil.STATUS_ZOMBIE, "The worker has ended.")
            time.sleep(0.02 if self._records < 100 else 0.2)
        scored = self.client.until(lambda: self.client.entry(entry_id), lambda entry: entry.ended).provisional
        right = scored and not scored.failed_records and abs((scored.score or 0) - self.score) < 1e-12
        require(right, f"The entry should score {self.score}, but got {scored}.")
        return moments

    def scored(self, archive: Path) -> int:
        """Submit an entry and wait for its score. Returns its id."""
        entry_id = self.client.submit(SLUG, archive).id
        entry = self.client.until(lambda: self.client.entry(entry_id), lambda entry: entry.ended)
        require(entry.succeeded, f"The entry failed: {entry.error}")
        return entry_id

    def results(self) -> int:
        with self.installation.read() as db:
            return db.scalar(select(func.max(Result.id))) or 0


@contextmanager
def service(*, records: int = 1, samples: int = 2000, **settings: object) -> Iterator[Service]:
    with temporary() as (stack, folder):
        yield Service(stack, folder, records=records, samples=samples, options=settings)


@contextmanager
def temporary() -> Iterator[tuple[ExitStack, Path]]:
    # These would lead to someone's real database, broker, store or mail server.
    for name in ("DATABASE_URL", "BROKER_URL", "STORE_URL", "SMTP_URL"):
        os.environ.pop(f"SNOOZEBOARD_{name}", None)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="snoozeboard-bench-")))
        yield stack, folder


def peak_memory(process: psutil.Process) -> int:
    """The kernel's own high-water mark, which no sampling can miss. Linux only."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def seconds_a_record(moments: Sequence[Moment]) -> float:
    return (moments[-1].time - moments[0].time) / (moments[-1].done - moments[0].done)


def cpu_seconds_a_record(moments: Sequence[Moment]) -> float:
    return (moments[-1].cpu_seconds - moments[0].cpu_seconds) / (moments[-1].done - moments[0].done)
