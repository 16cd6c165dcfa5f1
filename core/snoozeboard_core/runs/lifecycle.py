"""What follows when a job ends, or a run fails or stalls."""

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from snoozeboard_core.boards import ladder
from snoozeboard_core.installation import now
from snoozeboard_core.pipeline.results import UNSCORED
from snoozeboard_core.runs import planning, reruns, runs, status
from snoozeboard_core.tables import (
    FIRST_RUNS,
    LARGEST_ID,
    OPENING_RUNS,
    UNFINISHED_RUNS,
    Board,
    Entry,
    EntryKind,
    Job,
    JobState,
    Run,
    RunKind,
    RunState,
    Status,
)

PLATFORM_FAILED = (
    "The platform could not run this entry. That is not the entry's fault, and it does not count towards "
    "your quota. The organisers can see the cause and retry it, or you can upload it again."
)
_UNSCORED_AGAIN = (
    f"This entry's outputs got no score, and the platform failed when it tried them again. {UNSCORED}"
)
INTERRUPTED = (
    "This entry's run was interrupted repeatedly on a hidden record, so it has no score. Its own code may be "
    "the cause, so it still counts towards your quota. The organisers can retry it or refund it."
)

_OPEN_JOB = (
    select(Job.id)
    .where(Job.run_id == bindparam("run"), (Job.state == JobState.PENDING) | (Job.state == JobState.RUNNING))
    .limit(1)
)


def end_entry(db: Session, entry: Entry, ending: Status, *, error: str | None = None) -> None:
    status.change(db, entry, ending, error=error)
    planning.advance(db, entry.challenge, team_id=entry.team_id)


def end_scored(db: Session, entry: Entry) -> None:
    """End an entry that has its first score. The ladder judges it before the team is told."""
    ladder.judge(db, entry.challenge, team_id=entry.team_id)
    end_entry(db, entry, Status.SCORED)


def _rerun_if_wanted(db: Session, entry: Entry) -> None:
    if entry.challenge.file.rules.retrain_finals:
        reruns.start(db, entry=entry, order=reruns.RerunOrder(retrain=True))
    wanted = entry.challenge.file.rules.rerun_finals
    if wanted and entry.kind is EntryKind.CODE:
        sample = None if wanted is True else min(wanted, LARGEST_ID)  # a challenge file may give any number
        reruns.start(db, entry=entry, order=reruns.RerunOrder(sample=sample))


def _follow_rescoring(db: Session, run: Run) -> None:
    entry = run.entry
    if entry.has_vectors and runs.results(db, [run]):  # records were run again
        runs.start(db, entry=entry, kind=RunKind.AUTHORS)
    if run.board is Board.PROVISIONAL:
        ladder.judge(db, entry.challenge, team_id=entry.team_id, again=True)
    elif not runs.for_entry(db, entry, RunKind.RERUN) and runs.for_entry(
        db, entry, RunKind.RERUN, cancelled=True
    ):
        _rerun_if_wanted(db, entry)  # new limits cancelled it
    planning.advance(db, entry.challenge, team_id=entry.team_id)


def _follow_scoring(db: Session, run: Run) -> None:
    entry = run.entry
    if entry.has_vectors:
        runs.start(db, entry=entry, kind=RunKind.AUTHORS)
    if run.kind is RunKind.FINAL:
        _rerun_if_wanted(db, entry)


def _close(db: Session, run: Run) -> None:
    run.state, run.finished_at = RunState.DONE, now(db)
    entry = run.entry
    if run.kind in OPENING_RUNS and entry.dry_run:
        end_entry(db, entry, Status.PASSED)
    elif run.kind is RunKind.DRY and entry.challenge.file.plan.train:
        runs.start(db, entry=entry, kind=RunKind.TRAINING)
    elif run.kind in (RunKind.DRY, RunKind.TRAINING):
        runs.start_first(db, entry)
    elif run.kind in FIRST_RUNS:
        _follow_scoring(db, run)
        end_scored(db, entry)
    elif run.kind is RunKind.FINAL:
        _follow_scoring(db, run)
        planning.advance(db, entry.challenge, team_id=entry.team_id)
    elif run.kind is RunKind.RESCORE:
        _follow_rescoring(db, run)


def advance(db: Session, run: Run) -> None:
    """Open the run's next step or close the run, if the job that has just ended was its step's last."""
    if run.state not in UNFINISHED_RUNS or db.scalar(_OPEN_JOB, {"run": run.id}):
        return
    jobs = select(Job.step).where(Job.run_id == run.id).limit(1)
    if step := db.scalar(jobs.where(Job.state == JobState.BLOCKED).order_by(Job.id)):
        blocked = update(Job).where(Job.run_id == run.id, Job.step == step, Job.state == JobState.BLOCKED)
        db.execute(blocked.values(state=JobState.PENDING))
        runs.announce(db, run, step)
    else:
        _close(db, run)


def cut_short(db: Session, run: Run) -> None:
    """End a run whose later stages have lost their point."""
    run.state, run.finished_at = RunState.DONE, now(db)
    db.execute(
        update(Job)
        .where(Job.run_id == run.id, Job.state == JobState.BLOCKED)
        .values(state=JobState.CANCELLED)
    )


def fail_entry(db: Session, run: Run, error: str) -> None:
    """Fail an entry that is at fault, and has seen no hidden record."""
    cut_short(db, run)
    end_entry(db, run.entry, Status.FAILED, error=error)


def leave_unscored(db: Session, run: Run, error: str) -> None:
    """Fail an entry on the hidden records, so that it counts. A change to the scoring tries it again."""
    run.entry.holds_place = True
    run.report = {"unscored": run.entry.challenge.scoring_version}
    fail_entry(db, run, error)


def stall(db: Session, run: Run, fault: str, *, suspect: bool = False) -> None:
    """Stop a run after its last retry. The team is not told why, as that may name a hidden record.

    A fault is `suspect` if the entry's code, on a hidden record, could have caused it. That earns no refund.
    """
    if run.state is not RunState.ACTIVE:
        return
    run.state, run.fault = RunState.STALLED, fault
    if run.kind in OPENING_RUNS:
        again = runs.unscored_in(db, run.entry) is not None  # it has counted since it first got no score
        run.entry.holds_place = suspect or again
        error = _UNSCORED_AGAIN if again else INTERRUPTED if suspect else PLATFORM_FAILED
        end_entry(db, run.entry, Status.FAILED, error=error)
