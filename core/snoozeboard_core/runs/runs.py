"""Starting and stopping runs, and finding what they gave."""

import dataclasses
from collections.abc import Iterable, Sequence

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session, selectinload, undefer

from snoozeboard_core.installation import now, wake_workers
from snoozeboard_core.runs import measurements, steps
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import (
    EVALUATION,
    FIRST_RUNS,
    MEASURING_RUNS,
    Board,
    Challenge,
    Entry,
    Job,
    JobState,
    Result,
    Run,
    RunKind,
    RunState,
    Step,
)
from snoozeboard_sandbox.limits import Limits

_BOARDS = {RunKind.PROVISIONAL: Board.PROVISIONAL, RunKind.FINAL: Board.FINAL, RunKind.LATE: Board.FINAL}


def for_entry(db: Session, entry: Entry, *kinds: RunKind, cancelled: bool = False) -> Sequence[Run]:
    """Return an entry's runs, oldest first."""
    return db.scalars(Run.select_for(entry, *kinds, cancelled=cancelled)).all()


def unscored_in(db: Session, entry: Entry) -> int | None:
    """Return the latest scoring version under which the entry's outputs could get no first score."""
    versions = [(run.report or {}).get("unscored") for run in for_entry(db, entry, *FIRST_RUNS)]
    return max(filter(None, versions), default=None)


def limits_of(run: Run) -> Limits:
    return Limits(**run.limits)


def _unmeasured(db: Session, run: Run) -> list[str]:
    """Return the units of the run's board that have no result under the present limits."""
    assert run.board
    entry = run.entry
    found = scored_results(db, entry, also=run)
    names = entry.challenge.file.plan.units(challenges.names_on(db, entry.challenge, run.board), run.board)
    return [name for name in names if not (name in found and usable(found[name], entry))]


def _add_jobs(db: Session, run: Run, records: Sequence[str] = ()) -> None:
    state = JobState.PENDING
    for step, names in steps.in_order(
        run, lambda: _unmeasured(db, run) if run.kind in MEASURING_RUNS else records
    ):
        if names:
            jobs = [{"run_id": run.id, "step": step, "record": name, "state": state} for name in names]
            db.execute(insert(Job), jobs)
            if state is JobState.PENDING:
                announce(db, run, step)
            state = JobState.BLOCKED


def announce(db: Session, run: Run, step: Step) -> None:
    """Tell the workers that can do them that the run's jobs of this step are ready."""
    limits = steps.sandbox_limits(step, run.entry.challenge.file, limits_of(run))
    wake_workers(db, steps.queue_name(step, limits, (run.prepared or {}).get("sandbox")))


def start(
    db: Session,
    *,
    entry: Entry,
    kind: RunKind,
    board: Board | None = None,
    records: Sequence[str] = (),
    fresh: bool = False,
    retrain_seed: int | None = None,
) -> Run:
    """Add a run with all of its jobs. Those of its first stage can be claimed at once."""
    run = Run(
        entry=entry,
        kind=kind,
        board=_BOARDS.get(kind, board),
        limits=dataclasses.asdict(entry.challenge.record_limits),
        version=entry.challenge.scoring_version,
        fresh=fresh,
        retrain_seed=retrain_seed,
        created_at=now(db),
    )
    for earlier in for_entry(db, entry, RunKind.DRY, RunKind.TRAINING):
        run.prepared, run.snapshot_key = earlier.prepared, earlier.snapshot_key
        run.model, run.model_key = earlier.model, earlier.model_key
    db.add(run)
    db.flush()
    _add_jobs(db, run, records)
    return run


def start_first(db: Session, entry: Entry) -> Run:
    """Start the run that ends in the entry's first score."""
    return start(db, entry=entry, kind=RunKind.LATE if entry.sent_late else RunKind.PROVISIONAL)


def adopt_limits(run: Run) -> None:
    """Set the run's limits and data version to the challenge's current ones."""
    run.limits = dataclasses.asdict(run.entry.challenge.record_limits)
    run.version = run.entry.challenge.scoring_version


def is_current(run: Run, challenge: Challenge) -> bool:
    """Return True if the run is under the present limits, on the present inputs."""
    same_inputs = run.version >= max((challenge.corrected or {}).values(), default=0)
    return same_inputs and measurements.same_limits(limits_of(run), challenge.record_limits)


def replan(db: Session, run: Run) -> None:
    """Move an unfinished run of code that ends in a score to the present limits and inputs."""
    limits, dropped = run.entry.challenge.record_limits, []
    for name, result in results(db, [run]).items():
        if stands(result, run.entry):
            result.limit_share = measurements.cpu_share(result, limits)
        else:
            dropped.append(name)
            db.delete(result)
    adopt_limits(run)
    void = update(Job).where(Job.run_id == run.id, (Job.state != JobState.DONE) | Job.record.in_(dropped))
    db.execute(void.values(state=JobState.CANCELLED, lease_until=None))
    _add_jobs(db, run)
    wake_workers(db)


def resume(db: Session, run: Run) -> None:
    """Take up a stalled run where it stopped."""
    run.state, run.fault = RunState.ACTIVE, None
    waiting = update(Job).where(Job.run_id == run.id, Job.state == JobState.PENDING)
    db.execute(waiting.values(faults=0, not_before=None))
    wake_workers(db)


def cancel(db: Session, run: Run) -> None:
    """Cancel a run. Workers that hold one of its jobs notice at their next look, and stop."""
    run.state, run.finished_at = RunState.CANCELLED, now(db)
    undone = update(Job).where(Job.run_id == run.id, Job.state != JobState.DONE)
    db.execute(undone.values(state=JobState.CANCELLED, lease_until=None))
    wake_workers(db)


def results(db: Session, runs: Iterable[Run], *, tallies: bool = False) -> dict[str, Result]:
    query = select(Result).where(Result.run_id.in_([run.id for run in runs]))
    found = db.scalars(query.options(undefer(Result.tally)) if tallies else query)
    return {result.record: result for result in sorted(found, key=lambda result: result.record)}


def stands(result: Result, entry: Entry) -> bool:
    corrected_in = (entry.challenge.corrected or {}).get(result.record, 0)
    if result.sandbox is not None and result.run.version < corrected_in:
        return False
    return measurements.stands(result, then=limits_of(result.run), now=entry.challenge.record_limits)


def usable(result: Result, entry: Entry) -> bool:
    """Return True if a new score can rest on a result. With no tally, its output must still be stored."""
    expired = not result.counted_with and result.output_digest is not None and result.output_key is None
    return stands(result, entry) and not expired


def scored_results(
    db: Session, entry: Entry, *, tallies: bool = False, also: Run | None = None
) -> dict[str, Result]:
    """Return the results behind the entry's scores so far, and those of the unfinished run `also`.

    A record has several after new limits or inputs. The first that stands is taken, or else the last.
    """
    behind = Run.kind.in_(MEASURING_RUNS) & (Run.state == RunState.DONE)
    query = select(Result).join(Run).where(Run.entry_id == entry.id, Result.record != EVALUATION)
    query = query.order_by(Result.id)
    query = query.where(behind | (Run.id == also.id) if also else behind).options(selectinload(Result.run))
    found: dict[str, Result] = {}
    for result in db.scalars(query.options(undefer(Result.tally)) if tallies else query):
        if result.record not in found or not usable(found[result.record], entry):
            found[result.record] = result
    return dict(sorted(found.items()))
