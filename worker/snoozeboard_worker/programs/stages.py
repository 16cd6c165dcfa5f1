"""The steps that run an entry by the organisers' commands, and the one that compares a rerun."""

import dataclasses
from collections.abc import Iterable
from functools import partial

from sqlalchemy.orm import Session

from snoozeboard_core.entries import entries, lifecycle
from snoozeboard_core.reproducibility.reproducibility import Verdict
from snoozeboard_core.runs import runs
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import TRAINING, Job, Json, Result, RunKind
from snoozeboard_core.tasks.diagnosis import Circumstances
from snoozeboard_core.tasks.program import rehearsal
from snoozeboard_core.tasks.program.pipeline import Pipeline
from snoozeboard_core.text import counted
from snoozeboard_sandbox.contract import Execution, Outcome, Prepared
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_scoring.metrics import half_samples
from snoozeboard_worker import running
from snoozeboard_worker.assignment import Assignment, Conclusion
from snoozeboard_worker.programs import equipment


def rehearse(work: Assignment) -> Conclusion:
    """Before: an archive. After: a failed entry, or a prepared one that has passed every stage in small."""
    pipeline = equipment.pipeline_of(work)
    control = partial(equipment.control, work, pipeline, pipeline.manifest.dry_run, hidden=False)
    with running.log_of(work) as log, running.source_of(work) as source:
        report = rehearsal.rehearse(pipeline, source, control=control, on_log=log.write)
        snapshot_key = (
            None
            if report.error or work.run.entry.dry_run
            else running.store_snapshot(work, source, report.prepared)
        )
    results = [equipment.result_of(work, name, each, log=False) for name, each in report.executions.items()]

    def conclude(db: Session, job: Job) -> None:
        for result in results:
            db.merge(result)
        for warning in report.warnings:
            entries.warn(job.run.entry, warning)
        job.run.prepared = report.prepared.to_json() if report.prepared else None
        job.run.snapshot_key = snapshot_key
        job.run.report = {
            "metrics": report.metrics,
            "steady": report.steady,
            "overlay": equipment.overlay_of(work),
        }
        if report.error:
            lifecycle.fail_entry(db, job.run, report.error)

    return conclude


def _train(work: Assignment, pipeline: Pipeline) -> Execution:
    """The team follows its first training, which sees public data only."""
    assert work.file.train
    public, seed = pipeline.manifest.labelled(hidden=False), work.run.retrain_seed
    train = partial(pipeline.train, running.prepared_entry(work), model=work.scratch / "model")
    if work.run.kind is not RunKind.TRAINING:
        return train(
            None if seed is None else half_samples.half(public.grouped(public.names), seed=seed, number=0)
        )
    with running.log_of(work) as log:
        log.write(f"\n== Training on all {counted(len(public.names), 'public record')}\n")
        execution = train(None, on_log=log.write)
        log.write(f"\n== {rehearsal.describe('training', execution, work.file.train.limits)}\n")
    return execution


def _as_scored(work: Assignment, pipeline: Pipeline) -> bool:
    """Whether a fresh rerun has the overlay, the training data and the limits that the scored entry had."""
    with work.installation.read() as db:
        dry, *trained = runs.for_entry(db, work.run.entry, RunKind.DRY, RunKind.TRAINING)
    same = (dry.report or {}).get("overlay") == equipment.overlay_of(work)
    return same and all((run.model or {}).items() >= _basis(work, pipeline).items() for run in trained)


def _basis(work: Assignment, pipeline: Pipeline) -> Json:
    assert work.file.train
    return {
        "data": pipeline.manifest.labelled(hidden=False).digest,
        "limits": dataclasses.asdict(work.file.train.limits),
    }


def train(work: Assignment) -> Conclusion:
    """Before: a prepared entry. After: its stored model, or a failed entry, or a rerun that has ended."""
    assert work.file.train
    pipeline = equipment.pipeline_of(work)
    execution = _train(work, pipeline)
    result = equipment.result_of(work, TRAINING, execution)
    error, key, model = None, keys.model(work.store_folder), {}
    if execution.outcome is Outcome.OK:
        work.storing(lambda: work.installation.store.write_file(key, work.scratch / "model"))
        model = {"digest": file_digest(work.scratch / "model"), **_basis(work, pipeline)}
    else:
        known = Circumstances.of(
            Prepared.from_json(work.run.prepared or {}),
            gpus=work.file.train.limits.gpus,
            may_build=work.file.entry.dockerfile,
        )
        error = rehearsal.failure("Training", execution, known)

    comparable = error is not None and work.run.kind is RunKind.RERUN and _as_scored(work, pipeline)

    def conclude(db: Session, job: Job) -> None:
        db.merge(result)
        if error is None:
            job.run.model, job.run.model_key = model, key
        elif job.run.kind is RunKind.TRAINING:
            lifecycle.fail_entry(db, job.run, error)
        else:
            running.giving_up(error, comparable=comparable)(db, job)

    return conclude


def run(work: Assignment) -> Conclusion:
    """Before: a prepared entry and its model. After: the result of a set, or of one record."""
    assert work.claim.record
    pipeline, names = equipment.pipeline_of(work), equipment.records_of(work, work.claim.record)
    outputs = pipeline.new_outputs()
    with equipment.stored_model(work, pipeline) as model:
        execution = pipeline.run(running.prepared_entry(work), model, names, outputs, hidden=True)
    result = equipment.result_of(work, work.claim.record, execution)
    if outputs.digests:
        pipeline.pack(outputs, names, packed := work.scratch / "outputs")
        result.output_digest = file_digest(packed)
        result.output_key = key = keys.output(work.store_folder, "files")
        work.storing(lambda: work.installation.store.write_file(key, packed))

    def conclude(db: Session, job: Job) -> None:
        db.merge(result)

    return conclude


def _differing(work: Assignment, pipeline: Pipeline, first: Result, second: Result) -> tuple[list[str], bool]:
    """The records whose outputs differ, and whether any of those has an output in both runs."""
    names = equipment.records_of(work, first.record)
    if first.output_digest == second.output_digest:
        return [], False
    if first.output_digest and first.output_key is None:  # retention has left only the digest
        return names, second.outcome is first.outcome
    one, other = (equipment.stored_outputs(work, pipeline, [each]).digests for each in (first, second))
    differing = [name for name in names if one.get(name) != other.get(name)]
    return differing, any(name in one and name in other for name in differing)


def _saw_another_order(work: Assignment, pipeline: Pipeline, scored: Iterable[Result]) -> bool:
    last, shared = (
        work.run.entry.challenge.last_filtered_run,
        pipeline.manifest.shown(hidden=True).by_record[None],
    )
    is_old = any(result.run_id <= (last or 0) for result in scored)
    return is_old and any(file.has_rows and file.shown for file in shared)


def match(work: Assignment) -> Conclusion:
    """Before: a rerun's results. After: its verdict, or whether retraining changed the outputs."""
    pipeline = equipment.pipeline_of(work)
    with work.installation.read() as db:
        scored, again = runs.scored_results(db, work.run.entry), runs.results(db, [work.run])
    again.pop(TRAINING, None)
    found = [_differing(work, pipeline, scored[name], result) for name, result in again.items()]
    differing = sorted(name for names, _ in found for name in names)
    report: Json = {
        "records": sum(len(equipment.records_of(work, name)) for name in again),
        "differing_records": differing,
        "verdict": Verdict.NONDETERMINISTIC if differing else Verdict.DETERMINISTIC,
    }
    if differing and work.run.fresh and not _as_scored(work, pipeline):
        changed = "The overlay, the public data or the limits of training have changed since it was scored."
        report |= {"verdict": Verdict.UNCHECKED, "error": changed}
    if differing and _saw_another_order(work, pipeline, scored.values()):
        changed = "It was scored by an earlier version, which gave it the rows of a table in another order."
        report |= {"verdict": Verdict.UNCHECKED, "error": changed}
    if work.run.retrain_seed is not None:
        report |= {"verdict": Verdict.UNCHECKED, "learns": any(in_both for _, in_both in found)}
        if not report["learns"] and (differing or not any(each.output_digest for each in again.values())):
            report |= {"learns": None, "error": "The retrained entry gave too few outputs to compare."}

    def conclude(db: Session, job: Job) -> None:
        job.run.report = report

    return conclude
