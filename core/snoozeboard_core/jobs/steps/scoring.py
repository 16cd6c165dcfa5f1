"""The steps that take an entry's outputs on hidden records to a score and its interval."""

import copy
from dataclasses import dataclass

from sqlalchemy import delete, insert, update
from sqlalchemy.orm import Session

from snoozeboard_core.boards import receipts, scores
from snoozeboard_core.entries import entries
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.assignment import Assignment, Conclusion
from snoozeboard_core.pipeline.dry_run import control
from snoozeboard_core.pipeline.results import UNSCORED, Output
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.runs import lifecycle, measurements, runs, status
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import (
    EVALUATION,
    FIRST_RUNS,
    UNFINISHED_RUNS,
    Board,
    Entry,
    EntryKind,
    Job,
    JobState,
    Json,
    Result,
    RunKind,
    Score,
    Step,
)
from snoozeboard_sandbox.errors import EntryFault, Interrupted

_TURN_SECONDS = 20  # after which resampling gives its slot to any job that has come in the meantime


def import_outputs(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Read an archive of outputs. The run then has a result for each hidden record, or its entry has failed.

    The entrants have these records' signals, and a refusal says nothing of the labels.
    """
    hidden = [name for name, record in pipeline.artifacts.records.items() if record.hidden]
    results, all_empty = [], True
    try:
        with pipeline.artifacts.open(entries.archive_key(work.run.entry)) as upload:
            for output in pipeline.format.read_upload(
                upload, hidden, work.installation.settings.archive_limits
            ):
                if not output.ok:
                    raise EntryFault(output.detail)
                results.append(work.to_result(output))
                all_empty &= output.empty
        if all_empty:
            raise EntryFault("All the vector files are empty. Write one probability on each line.")
    except EntryFault as fault:
        error = str(fault)
        return lambda db, job: lifecycle.fail_entry(db, job.run, error)

    def conclude(db: Session, job: Job) -> None:
        columns = [column.key for column in Result.__table__.columns if column.key != "id"]
        rows = [{key: getattr(result, key) for key in columns} for result in results]
        db.execute(insert(Result).execution_options(render_nulls=True), rows)
        for warning in filter(None, (result.detail for result in results)):
            status.warn(job.run.entry, warning)

    return conclude


@dataclass(frozen=True)
class _Measured:
    """This holds a board's records, and the entry's results on them."""

    board: Board
    names: list[str]
    data: Json  # the records' part of a receipt
    results: dict[str, Result]


def _read(work: Assignment) -> _Measured:
    board, entry, challenge = work.run.board, work.run.entry, work.run.entry.challenge
    assert board
    with work.read_unchanged() as db:
        data = receipts.describe_data(work.file, challenges.each_on(db, challenge, board))
        names = challenges.names_on(db, challenge, board)
        found = runs.scored_results(db, entry, tallies=True, also=work.run)
    units = () if entry.kind is EntryKind.ANSWERS else work.file.plan.units(names, board)
    results = {unit: found[unit] for unit in units}
    for result in results.values():
        result.limit_share = measurements.cpu_share(result, challenge.record_limits)
    return _Measured(board, names, data, results)


def _outputs(work: Assignment, measured: _Measured) -> list[Output]:
    entry = work.run.entry
    if entry.kind is EntryKind.ANSWERS:
        return [Output(unit=entry.file_name, records=measured.names, key=entries.archive_key(entry))]
    return [work.to_output(result) for result in measured.results.values()]


def _save_evaluation(db: Session, result: Result | None) -> None:
    if result:
        db.execute(delete(Result).where(Result.run_id == result.run_id, Result.record == EVALUATION))
        db.merge(result)


def _start_resampling(db: Session, job: Job, *, wanted: bool) -> None:
    for earlier in runs.for_entry(db, job.run.entry, RunKind.RESAMPLING):
        if earlier.board is job.run.board and earlier.state in UNFINISHED_RUNS:
            runs.cancel(db, earlier)
    if wanted:
        runs.start(db, entry=job.run.entry, kind=RunKind.RESAMPLING, board=job.run.board)


def _tell_team(entry: Entry, error: str | None) -> None:
    """Show why a rescoring left the entry without a score, for as long as that is so."""
    entry.warnings = "\n".join(line for line in entry.warnings.splitlines() if UNSCORED not in line)
    if error:
        status.warn(entry, error)


def score(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Score the results of a board's records. The entry then has its score, or is known to have none.

    If the scorer fails, a control job follows. It tries the baseline, and then these outputs once more.
    """
    measured, challenge = _read(work), work.run.entry.challenge
    if not all(runs.usable(result, work.run.entry) for result in measured.results.values()):
        return lambda db, job: runs.replan(db, job.run)
    outputs, is_control = _outputs(work, measured), work.claim.step is Step.CONTROL
    scorer_works = is_control and control(
        pipeline, outputs, measured.names, runs.limits_of(work.run), hidden=True
    )
    # The ladder needs the standard error before the team is told anything.
    for_ladder = (
        work.file.feedback.ladder and measured.board is Board.PROVISIONAL and not challenge.published_at
    )
    at_once = for_ladder or not pipeline.plan.scorer.resamples_later
    found = pipeline.scorer.score(outputs, measured.names, hidden=True, resample=at_once)
    if found.in_doubt and is_control and found.command and not scorer_works:
        raise Interrupted(
            "There is no baseline to show whether the entry or the evaluator is at fault. "
            f"{found.command.detail_with_log()}"
        )
    evaluation = work.to_result(found.command) if found.command else None
    made = scores.build(
        challenge, found, list(measured.results.values()), data=measured.data, board=measured.board
    )
    recounted = [
        {"id": measured.results[output.unit].id}
        | {key: getattr(output, key) for key in ("tally", "counted_with", "auprc", "auroc")}
        for output in found.recounted
    ]

    def ask_for_control(db: Session, job: Job) -> None:
        _save_evaluation(db, evaluation)
        db.add(Job(run_id=job.run_id, step=Step.CONTROL, state=JobState.BLOCKED))

    def conclude(db: Session, job: Job) -> None:
        if job.run.entry.challenge.scoring_version != made.version:
            queue.hand_back(db, job)
            return
        _save_evaluation(db, evaluation)
        if recounted:
            db.execute(update(Result), recounted)
        if found.error and job.run.kind in FIRST_RUNS:
            lifecycle.leave_unscored(db, job.run, found.error)
        else:  # an entry that is on a board already stays there, with an undefined score
            scores.record(db, job.run.entry, made)
            job.run.report = {"error": found.error} if found.error else None
            _start_resampling(db, job, wanted=found.resample_later)
            if measured.board is job.run.entry.first_board:
                _tell_team(job.run.entry, found.error)

    return ask_for_control if found.in_doubt and not is_control else conclude


def resample(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Give a score its interval, and what paired tests need. That may take several turns."""
    assert work.run.board
    challenge = work.run.entry.challenge
    with work.installation.read() as db:
        score = scores.current(db, work.run.entry, work.run.board)
    if score is None or score.version != challenge.scoring_version:
        return lambda db, job: None  # the rescoring will start another
    measured, progress = _read(work), copy.deepcopy(work.run.report or {})
    halves = pipeline.scorer.resample(
        _outputs(work, measured), measured.names, progress, seconds=_TURN_SECONDS
    )

    def conclude(db: Session, job: Job) -> None:
        job.run.report = progress
        if halves is None:
            queue.hand_back(db, job)
        elif job.run.entry.challenge.scoring_version == score.version:
            scores.add_halves(db.get_one(Score, score.id), challenge, halves)
            job.run.entry.challenge.touch()
            each = halves["metrics"]
            job.run.report = {"halves": len(each), "failed": each.count(None), "seconds": progress["seconds"]}

    return conclude
