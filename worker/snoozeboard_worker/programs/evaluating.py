"""The steps that run the organisers' evaluator on hidden records: for a score, and for its interval."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

from sqlalchemy import delete
from sqlalchemy.orm import Session

from snoozeboard_core.boards import receipts, scores
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.entries import entries, lifecycle
from snoozeboard_core.jobs import queue
from snoozeboard_core.runs import measurements, runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import (
    EVALUATION,
    FIRST_RUNS,
    UNFINISHED_RUNS,
    Board,
    Challenge,
    Entry,
    Job,
    JobState,
    Json,
    Result,
    RunKind,
    Score,
    Step,
)
from snoozeboard_core.tasks.program import code_folders, survey
from snoozeboard_core.tasks.program.pipeline import Evaluation, Pipeline, with_log
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.errors import Interrupted
from snoozeboard_scoring.errors import InvalidOutput
from snoozeboard_scoring.metrics import half_samples
from snoozeboard_scoring.metrics.bootstrap import FEWEST_RECORDS
from snoozeboard_worker.assignment import Assignment, Conclusion
from snoozeboard_worker.programs import equipment

_TURN_SECONDS = 20  # after which resampling gives its slot to any job that has come in the meantime
_MISSING = (
    "The entry gave no output for {:,} of {:,} hidden records: it skipped them, failed or exceeded a limit. "
    f"{lifecycle.UNSCORED} Try it on more of the public records."
)
_UNUSABLE = (
    f"The evaluator cannot score this entry's outputs for the hidden records. {lifecycle.UNSCORED} "
    "Check their format."
)


@dataclass(frozen=True)
class _Scoring:
    """A board's records and the entry's results on them."""

    work: Assignment
    pipeline: Pipeline
    board: Board
    names: list[str]
    data: Json  # the records' part of a receipt
    results: list[Result]

    @cached_property
    def groups(self) -> list[list[str]]:
        """Return the records that a resample takes together. Without `group`, each is by itself."""
        return self.pipeline.manifest.labelled(hidden=True).grouped(self.names)


def _read(work: Assignment) -> _Scoring | None:
    """None if the challenge was loaded again since the job began, so that its materials may be outdated."""
    board, challenge = work.run.board, work.run.entry.challenge
    assert board
    with work.installation.read() as db:
        if db.get_one(Challenge, challenge.id).scoring_version != challenge.scoring_version:
            return None
        data = receipts.describe_data(work.file, challenges.each_on(db, challenge, board))
        names = challenges.names_on(db, challenge, board)
        found = runs.scored_results(db, work.run.entry, also=work.run)
    results = [found[name] for name in work.file.kind.stages.units(names, board)]
    return _Scoring(work, equipment.pipeline_of(work), board, names, data, results)


def _complete(scoring: _Scoring, outputs: Outputs) -> str | None:
    """Fill in the fallback. Returns why the outputs cannot be scored, in words for the team."""
    if missing := outputs.missing(scoring.names):
        if not scoring.pipeline.evaluate_section.fallback:
            return _MISSING.format(len(missing), len(scoring.names))
        try:
            scoring.pipeline.fall_back(missing, outputs, hidden=True)
        except InvalidOutput:
            return _UNUSABLE
    return None


def _wants_halves(scoring: _Scoring) -> bool:
    section = scoring.pipeline.evaluate_section
    return section.resamples > 0 and section.resample_seconds > 0 and len(scoring.groups) >= FEWEST_RECORDS


def _add_halves(scoring: _Scoring, outputs: Outputs, state: Json, *, turn_seconds: float = math.inf) -> bool:
    """Score further half-samples into `state`. Returns whether their number or their time is used up."""
    section, began = scoring.pipeline.evaluate_section, time.monotonic()
    while len(halves := state["metrics"]) < section.resamples:
        if (left := section.resample_seconds - state["seconds"]) <= 0:
            break
        if (now := time.monotonic()) - began > turn_seconds:
            return False
        half = half_samples.half(scoring.groups, seed=scoring.work.file.scoring.seed, number=len(halves))
        found = scoring.pipeline.evaluate(outputs, half, hidden=True, once=True, seconds=left)
        state["seconds"] += time.monotonic() - now
        if found.execution.outcome is not Outcome.TIME_LIMIT or state["seconds"] < section.resample_seconds:
            halves.append(found.metrics)
    return True


def _score(scoring: _Scoring, found: Evaluation | None, digests: dict[str, str | None]) -> Score:
    work, challenge = scoring.work, scoring.work.run.entry.challenge
    for result in scoring.results:
        result.limit_share = measurements.cpu_share(result, challenge.record_limits)
    metrics = found.metrics if found else None
    score = scores.of_evaluation(
        challenge, metrics, scoring.results, digests, data=scoring.data, board=scoring.board
    )
    evaluator = {
        "code": work.materials[code_folders.EVALUATOR].digest,
        "settings": work.materials[survey.SCORING].digest,
    }
    prepared = scoring.pipeline.prepared_evaluator if found else None
    score.receipt["evaluator"] = evaluator | {
        "packages": prepared.packages if prepared else {},
        "image": receipts.describe_image(prepared) if prepared else {},
    }
    return score


def _start_resampling(db: Session, job: Job, *, wanted: bool) -> None:
    for earlier in runs.for_entry(db, job.run.entry, RunKind.RESAMPLING):
        if earlier.board is job.run.board and earlier.state in UNFINISHED_RUNS:
            runs.cancel(db, earlier)
    if wanted:
        runs.start(db, entry=job.run.entry, kind=RunKind.RESAMPLING, board=job.run.board)


def _tell_team(entry: Entry, error: str | None) -> None:
    """Why a rescoring left the entry without a score, for as long as that is so."""
    entry.warnings = "\n".join(line for line in entry.warnings.splitlines() if lifecycle.UNSCORED not in line)
    if error:
        entries.warn(entry, error)


def _keep(db: Session, result: Result | None) -> None:
    if result:
        db.execute(delete(Result).where(Result.run_id == result.run_id, Result.record == EVALUATION))
        db.merge(result)


def evaluate(work: Assignment) -> Conclusion:
    """Before: the results of the board's records. After: a score, or an entry that cannot have one.

    If the evaluator fails, a control job follows. It tries the baseline, and then these outputs once more.
    """
    if (scoring := _read(work)) is None:
        return queue.hand_back
    if not all(runs.usable(result, work.run.entry) for result in scoring.results):
        return lambda db, job: runs.replan(db, job.run)
    pipeline, challenge = scoring.pipeline, work.run.entry.challenge
    outputs = equipment.stored_outputs(work, pipeline, scoring.results)
    own = {name: outputs.digests.get(name) for name in scoring.names}
    missing = outputs.missing(scoring.names)
    error = _complete(scoring, outputs)
    is_control = work.claim.step is Step.CONTROL
    proven = (
        is_control
        and error in (None, _UNUSABLE)
        and equipment.control(work, pipeline, scoring.names, hidden=True, missing=missing)
    )
    found = None if error else pipeline.evaluate(outputs, scoring.names, hidden=True)
    result = equipment.result_of(work, EVALUATION, found.execution) if found else None
    if not is_control and (error == _UNUSABLE or (found and found.metrics is None)):
        return _asking_for_control(result)
    if found and found.metrics is None:
        if not proven:
            raise Interrupted(
                "There is no baseline to show whether the entry or the evaluator is at fault. "
                f"{with_log(found.execution)}"
            )
        error = _UNUSABLE
    made = _score(scoring, found, own)
    later = any(
        made.metrics[each.name] is not None for each in work.file.kind.scorer.rankings
    ) and _wants_halves(scoring)
    # The ladder needs the standard error before the team is told anything.
    if (
        later
        and work.file.feedback.ladder
        and scoring.board is Board.PROVISIONAL
        and not challenge.published_at
    ):
        state: Json = {"metrics": [], "seconds": 0.0}
        _add_halves(scoring, outputs, state)
        scores.add_halves(made, challenge, state["metrics"], records=len(scoring.groups))
        later = False

    def conclude(db: Session, job: Job) -> None:
        if job.run.entry.challenge.scoring_version != made.version:
            queue.hand_back(db, job)
            return
        _keep(db, result)
        if error and job.run.kind in FIRST_RUNS:
            lifecycle.leave_unscored(db, job.run, error)
        else:  # an entry that is on a board already stays there, with an undefined score
            scores.record(db, job.run.entry, made)
            job.run.report = {"error": error} if error else None
            _start_resampling(db, job, wanted=later)
            if scoring.board is job.run.entry.first_board:
                _tell_team(job.run.entry, error)

    return conclude


def _asking_for_control(result: Result | None) -> Conclusion:
    def conclude(db: Session, job: Job) -> None:
        _keep(db, result)
        db.add(Job(run_id=job.run_id, step=Step.CONTROL, state=JobState.BLOCKED))

    return conclude


def resample(work: Assignment) -> Conclusion:
    """Before: a score. After, perhaps in several turns: its interval, and what paired tests need."""
    assert work.run.board
    challenge = work.run.entry.challenge
    with work.installation.read() as db:
        score = scores.current(db, work.run.entry, work.run.board)
    if score is None or score.version != challenge.scoring_version or (scoring := _read(work)) is None:
        return lambda db, job: None  # the rescoring will start another
    outputs = equipment.stored_outputs(work, scoring.pipeline, scoring.results)
    before = work.run.report or {"metrics": [], "seconds": 0.0}
    state = before | {"metrics": list(before["metrics"])}
    ended = bool(_complete(scoring, outputs)) or _add_halves(
        scoring, outputs, state, turn_seconds=_TURN_SECONDS
    )

    def conclude(db: Session, job: Job) -> None:
        job.run.report = state
        if not ended:
            queue.hand_back(db, job)
        elif job.run.entry.challenge.scoring_version == score.version:
            scores.add_halves(
                db.get_one(Score, score.id), challenge, state["metrics"], records=len(scoring.groups)
            )
            challenges.touch(job.run.entry.challenge)
            failed = state["metrics"].count(None)
            job.run.report = {"halves": len(state["metrics"]), "failed": failed, "seconds": state["seconds"]}

    return conclude
