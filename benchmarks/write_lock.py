"""How long the write lock is held while a large season is finalised, swept, claimed and rescored.

The season is synthetic, and written straight into the tables. Each write is timed from the moment it has
the lock until it has committed.
"""

import argparse
import dataclasses
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from pathlib import Path
from unittest import mock

from sqlalchemy import func, insert, select, update
from sqlalchemy.orm import Session

from benchmarks.figures import detail, judge, require
from snoozeboard_core import tasks
from snoozeboard_core.accounts import accounts
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue, scheduling, shortage
from snoozeboard_core.jobs.capacity import room_of
from snoozeboard_core.runs import planning, rescoring
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage import challenges
from snoozeboard_core.storage.database import shorten_pauses
from snoozeboard_core.tables import (
    Board,
    Challenge,
    Entry,
    EntryKind,
    Job,
    Record,
    Result,
    Run,
    RunKind,
    RunState,
    Score,
    Status,
    Step,
    User,
    Worker,
)
from snoozeboard_core.tables.base import utc_now
from snoozeboard_migrations import schema
from snoozeboard_sandbox.contract import Outcome
from tests.support.postgres import Postgres, programs

_TARGET_SECONDS = 0.2
_SLOTS = 64
_PREPARED = {"sandbox": "docker", "packages": {f"package-{number}": "1.0.0" for number in range(60)}}
SLUG = "season"


def _add_entry(db: Session, challenge: Challenge, user: User, provisional: list[str]) -> None:
    entry = Entry(
        challenge=challenge,
        team=user.team,
        user_id=user.id,
        phase="open",
        kind=EntryKind.CODE,
        dry_run=False,
        submitted_at=utc_now(),
        file_name="entry.zip",
        archive_digest="",
        archive_bytes=0,
        status=Status.SCORED,
    )
    done = {
        "state": RunState.DONE,
        "limits": dataclasses.asdict(challenge.record_limits),
        "prepared": _PREPARED,
    }
    runs = [Run(entry=entry, kind=kind, **done) for kind in (RunKind.DRY, RunKind.PROVISIONAL)]
    db.add_all(
        [*runs, Score(entry=entry, board=Board.PROVISIONAL, version=1, score=0.5, metrics={}, receipt={})]
    )
    db.flush()
    result = {
        "run_id": runs[1].id,
        "outcome": Outcome.OK,
        "sandbox": "docker",
        "tally": bytes(2000),
        "counted_with": "",
    }
    db.execute(insert(Result), [result | {"record": name} for name in provisional])


def fill(installation: Installation, *, teams: int, records: int, entries: int = 1) -> None:
    """Each team has `entries` scored entries, and a fifth of the records are provisional."""
    names = [f"night-{number:04}" for number in range(records)]
    provisional = names[: records // 5]
    with installation.write() as db:
        challenge = Challenge(slug=SLUG)
        challenge.redefine(tasks.parse({"slug": SLUG, "title": "A synthetic season", "data": {"hidden": ""}}))
        db.add(challenge)
        db.flush()
        record = {"challenge_id": challenge.id, "hidden": True, "folder": "", "samples": 1, "frequency": 1}
        record |= {"inputs": {}, "stamp": "", "labels": b"", "labels_digest": ""}
        db.execute(
            insert(Record), [record | {"name": each, "provisional": each in provisional} for each in names]
        )
    for number in range(teams):
        with installation.write() as db:
            user = accounts.add_user(db, email=f"{number}@example.org", team=f"Synthetic team {number}")
            for _ in range(entries):
                _add_entry(db, challenges.get(db, SLUG), user, provisional)


@contextmanager
def _timed(installation: Installation, work: str) -> Iterator[None]:
    write, held = installation.database.write, []

    @contextmanager
    def timed_write() -> Iterator[Session]:
        with write() as db:
            start = time.monotonic()
            yield db
        held.append(time.monotonic() - start)

    began = time.monotonic()
    with mock.patch.object(installation.database, "write", timed_write):
        yield
    judge(
        work,
        f"the longest write took {max(held):.3f} s",
        target=f"{_TARGET_SECONDS} s",
        met=max(held) <= _TARGET_SECONDS,
    )
    median, seconds = statistics.median(held), time.monotonic() - began
    detail(f"writes: {len(held):,}, of {median:.3f} s at the median; {seconds:.1f} s in total")


def _claim(installation: Installation, *, memory: int) -> int:
    claimed = 0
    for _ in range(_SLOTS):
        with installation.write() as db:
            room = {"cpus": _SLOTS, "memory": memory, "disk": 1 << 50, "alive_until": queue.lease_end(db)}
            worker = db.merge(Worker(id="synthetic", sandbox="docker", slots=_SLOTS, **room))
            claimed += queue.claim(db, worker=worker, free=room_of(worker)) is not None
    return claimed


def _play(installation: Installation, kind: str, *, teams: int, records: int) -> None:
    with (
        _timed(installation, f"finalising {teams} teams of {records} records on {kind}"),
        installation.write() as db,
    ):
        planning.finalise(db, challenge=challenges.get(db, SLUG), by=accounts.get_user(db, "0@example.org"))
    with installation.read() as db:
        jobs = db.scalar(select(func.count()).where(Job.step == Step.RUN))
    require(jobs == teams * (records - records // 5), f"Finalising made {jobs} jobs.")

    with _timed(installation, f"claiming their jobs on {kind}"):
        require(_claim(installation, memory=1 << 50) == min(_SLOTS, jobs), "A claim found no job.")
        require(_claim(installation, memory=1) == 0, "A worker with no room got a job.")
    with installation.write() as db:
        db.execute(update(Job).where(scheduling.LEASED).values(lease_until=utc_now() - timedelta(hours=1)))
    with _timed(installation, f"sweeping {_SLOTS} lost jobs on {kind}"):
        with installation.write() as db:
            queue.sweep(db)
        shortage.tell_organisers(installation)
    with installation.read() as db:
        require(not queue.running_owners(db), "The sweep left a job running.")

    with _timed(installation, f"starting to rescore every entry on {kind}"), installation.write() as db:
        rescoring.outdate_all(db, challenge := challenges.get(db, SLUG), reason="a synthetic correction")
        planning.advance(db, challenge, reloaded=True)
    with _timed(installation, f"claiming beside that on {kind}"):
        _claim(installation, memory=1 << 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teams", type=int, default=300)
    parser.add_argument("--records", type=int, default=989)
    parser.add_argument("--entries", type=int, default=5, help="scored, for each team")
    args = parser.parse_args()
    with ExitStack() as stack:
        urls: dict[str, str | None] = {"SQLite": None}
        if programs():
            server = Postgres()
            server.start()
            stack.callback(server.remove)
            urls["PostgreSQL"] = server.new_database()
        for kind, url in urls.items():
            home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with closing(Installation(Settings(home=home, database_url=url))) as installation:
                schema.upgrade(installation.database)
                fill(installation, teams=args.teams, records=args.records, entries=args.entries)
                shorten_pauses()  # as `serve` and `worker` do
                _play(installation, kind, teams=args.teams, records=args.records)


if __name__ == "__main__":
    main()
