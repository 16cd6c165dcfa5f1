"""Starting and stopping runs, and finding what they gave."""

import dataclasses
from collections.abc import Iterable, Sequence

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session, undefer

from snoozeboard_core import challenges
from snoozeboard_core.installation import now, wake_workers
from snoozeboard_core.tables import (
    OPENING_RUNS,
    SCORED_RUNS,
    Board,
    Entry,
    EntryKind,
    Job,
    JobState,
    Result,
    Run,
    RunKind,
    RunState,
    Step,
)
from snoozeboard_sandbox.limits import Limits

# True of an entry that the platform has failed, and that an organiser has neither retried nor dismissed.
HELD_UP = ~Entry.dry_run & Entry.id.in_(
    select(Run.entry_id).where(Run.kind.in_(OPENING_RUNS), Run.state == RunState.STALLED)
)


def of(db: Session, entry: Entry, *kinds: RunKind, cancelled: bool = False) -> Sequence[Run]:
    """An entry's runs, oldest first."""
    query = select(Run).where(Run.entry_id == entry.id)
    if not cancelled:
        query = query.where(Run.state != RunState.CANCELLED)
    return db.scalars((query.where(Run.kind.in_(kinds)) if kinds else query).order_by(Run.id)).all()


def limits_of(run: Run) -> Limits:
    return Limits(**run.limits)


def _stages(db: Session, run: Run, records: Sequence[str]) -> Iterable[tuple[Step, Sequence[str | None]]]:
    entry = run.entry
    if run.kind is RunKind.DRY:
        yield Step.DRY_RUN, [None]
    elif run.kind is RunKind.AUTHORS:
        yield Step.AUTHORS, [None]
    elif run.kind is RunKind.RERUN:
        yield Step.PREPARE, [None] if run.fresh else []
        yield Step.RECORD, records
        yield Step.COMPARE, [None]
    else:
        first = run.kind is RunKind.PROVISIONAL
        if entry.kind is EntryKind.VECTORS and first:
            yield Step.IMPORT, [None]
        elif entry.kind is EntryKind.CODE and run.kind in SCORED_RUNS:
            # The final run leaves out the provisional subset, whose results stand.
            every = challenges.records(db, entry.challenge).values()
            yield Step.RECORD, [each.name for each in every if each.hidden and each.provisional == first]
        yield Step.SCORE, [] if entry.dry_run else [None]


def start(
    db: Session,
    *,
    entry: Entry,
    kind: RunKind,
    board: Board | None = None,
    records: Sequence[str] = (),
    fresh: bool = False,
) -> Run:
    """Add a run with all of its jobs. Those of its first stage can be claimed at once."""
    run = Run(
        entry=entry,
        kind=kind,
        board=Board(kind) if kind in SCORED_RUNS else board,
        limits=dataclasses.asdict(entry.challenge.file.record_limits),
        fresh=fresh,
        created_at=now(db),
    )
    for dry in of(db, entry, RunKind.DRY):
        run.prepared, run.snapshot_key = dry.prepared, dry.snapshot_key
    db.add(run)
    db.flush()

    state = JobState.PENDING
    for step, names in _stages(db, run, records):
        if names:
            db.execute(
                insert(Job),
                [{"run_id": run.id, "step": step, "record": name, "state": state} for name in names],
            )
            state = JobState.BLOCKED
    wake_workers(db)
    return run


def cancel(db: Session, run: Run) -> None:
    """Workers that hold one of its jobs notice at their next look, and stop."""
    run.state, run.finished_at = RunState.CANCELLED, now(db)
    undone = update(Job).where(Job.run_id == run.id, Job.state != JobState.DONE)
    db.execute(undone.values(state=JobState.CANCELLED, lease_until=None))
    wake_workers(db)


def results(db: Session, runs: Iterable[Run], *, tallies: bool = False) -> dict[str, Result]:
    query = select(Result).where(Result.run_id.in_([run.id for run in runs]))
    found = db.scalars(query.options(undefer(Result.tally)) if tallies else query)
    return {result.record: result for result in sorted(found, key=lambda result: result.record)}


def scored_results(db: Session, entry: Entry, *, tallies: bool = False) -> dict[str, Result]:
    """The results behind the entry's scores so far."""
    done = [run for run in of(db, entry, *SCORED_RUNS) if run.state is RunState.DONE]
    return results(db, done, tallies=tallies)
