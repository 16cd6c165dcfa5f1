"""The steps that run an entry's code."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from sqlalchemy.orm import Session

from snoozeboard_core.entries import entries
from snoozeboard_core.jobs import stored_images
from snoozeboard_core.jobs.assignment import Assignment, Conclusion
from snoozeboard_core.jobs.live_log import entry_log
from snoozeboard_core.jobs.steps.comparing import has_scored_conditions, training_conditions
from snoozeboard_core.pipeline.code_folders import OVERLAY
from snoozeboard_core.pipeline.diagnosis.causes import explain
from snoozeboard_core.pipeline.diagnosis.remedies import Circumstances
from snoozeboard_core.pipeline.dry_run import DryRun
from snoozeboard_core.pipeline.executor import Source
from snoozeboard_core.pipeline.formats.files import require_intact
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.reproducibility.reproducibility import Verdict
from snoozeboard_core.runs import lifecycle, runs, status
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import Job, RunKind
from snoozeboard_core.text import counted, storable
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Builds, Prepared
from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_scoring.metrics import half_samples


@contextmanager
def _source(work: Assignment, pipeline: Pipeline, builds: Builds | None) -> Iterator[Source]:
    with work.installation.store.local(entries.archive_key(work.run.entry)) as archive:
        source = pipeline.source(archive, key=work.image_key(), builds=builds)
        yield replace(source, archive_limits=work.installation.settings.archive_limits)


def _store_image(work: Assignment, prepared: Prepared) -> str:
    return stored_images.store(work, prepared, keys.snapshot(prepared.key))


def dry_run(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Prepare an archive, and try it on public records. The entry then has an image, or has failed."""
    builds, plots = work.file.builds(cache=f"team {work.run.entry.team_id}"), pipeline.plan.scorer.has_curves
    with entry_log(work) as log, _source(work, pipeline, builds) as source:
        report = DryRun(pipeline, source, runs.limits_of(work.run), log.write).perform(with_control=True)
        goes_on = report.prepared and not (report.error or work.run.entry.dry_run)
        snapshot_key = _store_image(work, report.prepared) if report.prepared and goes_on else None
    results = [work.to_result(output, content=plots) for output in report.commands.values()]
    metrics = report.scores.metrics if report.scores else None
    summary = {
        "metrics": metrics,
        "steady": report.steady,
        "overlay": pipeline.artifacts.digests.get(OVERLAY),
    }

    def conclude(db: Session, job: Job) -> None:
        for result in results:
            db.merge(result)
        for warning in report.warnings:
            status.warn(job.run.entry, warning)
        job.run.prepared = report.prepared.to_json() if report.prepared else None
        job.run.snapshot_key = snapshot_key
        job.run.report = summary | ({"auprc": metrics["auprc"]} if plots and metrics else {})
        if report.error:
            lifecycle.fail_entry(db, job.run, report.error)

    return conclude


def _give_up_rerun(db: Session, job: Job, *, error: str, comparable: bool) -> None:
    """End a rerun that cannot go on. One that retrains makes no claim to the same outputs."""
    verdict = Verdict.NONDETERMINISTIC if comparable and job.run.retrain_seed is None else Verdict.UNCHECKED
    job.run.report = {"verdict": verdict, "error": storable(error)}
    lifecycle.cut_short(db, job.run)


def prepare_afresh(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Prepare the entry again for a rerun, which then has an image of its own, or a verdict."""
    scored = Prepared.from_json(work.run.prepared or {})
    # It is built as it was scored, whatever the challenge allows now, and from no cache.
    builds = Builds(bases=list(scored.bases), cache=None) if scored.from_dockerfile else None
    try:
        with _source(work, pipeline, builds) as source:
            prepared = work.executor.prepare(source)
    except EntryFault as fault:
        # A build depends on what mirrors still offer, which says nothing of the entry's outputs.
        error = f"The entry could not be prepared again: {fault}"
        return partial(_give_up_rerun, error=error, comparable=not scored.from_dockerfile)
    snapshot_key = _store_image(work, prepared)

    def conclude(db: Session, job: Job) -> None:
        job.run.prepared, job.run.snapshot_key = prepared.to_json(), snapshot_key

    return conclude


def _train(work: Assignment, pipeline: Pipeline, prepared: Prepared, limits: Limits) -> Output:
    """Train the entry. Its team follows the first training, which sees public data only."""
    public, seed = pipeline.artifacts.manifest.labelled(hidden=False), work.run.retrain_seed
    if work.run.kind is not RunKind.TRAINING:
        half = None if seed is None else half_samples.half(public.grouped(public.names), seed=seed, number=0)
        return pipeline.train(prepared, half, limits)
    with entry_log(work) as log:
        log.write(f"\n== Training on all {counted(len(public.names), 'public record')}\n")
        trained = pipeline.train(prepared, None, limits, log.write)
        log.write(f"\n== {trained.describe(limits)}\n")
    return trained


def train(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Train a prepared entry, and store its model. A failure fails the entry, or ends a rerun."""
    assert pipeline.plan.train
    limits = pipeline.plan.train.limits
    prepared = stored_images.restore(work, work.run.prepared, work.run.snapshot_key)
    trained = _train(work, pipeline, prepared, limits)
    result = work.to_result(trained)
    key = work.store_file(keys.model(work.store_folder), trained.path) if trained.path else None
    model = {"digest": trained.digest, **training_conditions(pipeline)}
    known = Circumstances.after(prepared, gpus=limits.gpus, may_build=work.file.entry.dockerfile)
    error = None if trained.ok else explain("Training", trained, known)
    comparable = not trained.ok and work.run.kind is RunKind.RERUN and has_scored_conditions(work, pipeline)

    def conclude(db: Session, job: Job) -> None:
        db.merge(result)
        if error is None:
            job.run.model, job.run.model_key = model, key
        elif job.run.kind is RunKind.TRAINING:
            lifecycle.fail_entry(db, job.run, error)
        else:
            _give_up_rerun(db, job, error=error, comparable=comparable)

    return conclude


@contextmanager
def _model(work: Assignment, pipeline: Pipeline) -> Iterator[Path | None]:
    """Give the run's model, which is unpacked once on each machine."""
    if pipeline.plan.train is None:
        yield None
        return
    key, model = work.run.model_key, work.run.model
    assert key
    assert model

    def unpack(folder: Path) -> None:
        with pipeline.artifacts.open(key) as packed:
            folders.unpack(require_intact(packed, model["digest"], key), folder)

    with pipeline.artifacts.views.kept(model["digest"], "model", unpack) as folder:
        yield folder


def run(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Run a prepared entry on a hidden set, or on one hidden record. The run then has that result."""
    unit, limits = work.claim.record, runs.limits_of(work.run)
    assert unit
    prepared = stored_images.restore(work, work.run.prepared, work.run.snapshot_key)
    with _model(work, pipeline) as model:
        output = pipeline.run(prepared, model, unit, work.names_in(unit), hidden=True, limits=limits)
    result = work.to_result(output)

    def conclude(db: Session, job: Job) -> None:
        db.merge(result)

    return conclude
