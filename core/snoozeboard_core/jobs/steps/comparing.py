"""The steps that compare an entry's scored outputs with a second set: a rerun's, or its authors' own."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

from sqlalchemy.orm import Session

from snoozeboard_core.entries import entries
from snoozeboard_core.jobs.assignment import Assignment, Conclusion
from snoozeboard_core.pipeline.code_folders import OVERLAY
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.reproducibility.reproducibility import Verdict
from snoozeboard_core.runs import runs
from snoozeboard_core.tables import TRAINING, Job, Json, Result, RunKind
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.errors import EntryFault


def _saving(report: Json | None) -> Conclusion:
    def conclude(db: Session, job: Job) -> None:
        job.run.report = report

    return conclude


def training_conditions(pipeline: Pipeline) -> Json:
    assert pipeline.plan.train
    return {
        "data": pipeline.artifacts.manifest.labelled(hidden=False).digest,
        "limits": dataclasses.asdict(pipeline.plan.train.limits),
    }


def has_scored_conditions(work: Assignment, pipeline: Pipeline) -> bool:
    """Return True if a fresh rerun has the overlay, training data and limits that the scored entry had."""
    with work.installation.read() as db:
        dry, *trained = runs.for_entry(db, work.run.entry, RunKind.DRY, RunKind.TRAINING)
    same = (dry.report or {}).get("overlay") == pipeline.artifacts.digests.get(OVERLAY)
    return same and all((run.model or {}).items() >= training_conditions(pipeline).items() for run in trained)


def _saw_another_order(work: Assignment, pipeline: Pipeline, scored: Iterable[Result]) -> bool:
    last = work.run.entry.challenge.last_filtered_run
    if not any(result.run_id <= (last or 0) for result in scored):
        return False
    return any(
        file.has_rows and file.shown
        for file in pipeline.artifacts.manifest.shown(hidden=True).by_record[None]
    )


def compare_rerun(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Give a rerun its verdict, or say whether retraining changed the outputs."""
    with work.installation.read() as db:
        scored = runs.scored_results(db, work.run.entry, tallies=True)
        again = runs.results(db, [work.run], tallies=True)
    again.pop(TRAINING, None)
    found = pipeline.format.compare(
        (work.to_output(scored[unit]), work.to_output(again[unit])) for unit in again
    )
    report = found.report() | {
        "verdict": Verdict.NONDETERMINISTIC if found.differing else Verdict.DETERMINISTIC
    }
    if found.differing and work.run.fresh and not has_scored_conditions(work, pipeline):
        changed = "The overlay, the public data or the limits of training have changed since it was scored."
        report |= {"verdict": Verdict.UNCHECKED, "error": changed}
    if found.differing and _saw_another_order(work, pipeline, scored.values()):
        changed = "It was scored by an earlier version, which gave it the rows of a table in another order."
        report |= {"verdict": Verdict.UNCHECKED, "error": changed}
    if work.run.retrain_seed is not None:
        report |= {"verdict": Verdict.UNCHECKED, "learns": found.changed}
        if not found.changed and (found.differing or not any(each.output_digest for each in again.values())):
            report |= {"learns": None, "error": "The retrained entry gave too few outputs to compare."}
    return _saving(report)


def _against_authors(work: Assignment, pipeline: Pipeline, ours: Mapping[str, Result]) -> Json:
    names, limits = (
        sorted(ours.keys() & pipeline.artifacts.records.keys()),
        work.installation.settings.archive_limits,
    )
    unreadable, refusals = [], []

    def pairs() -> Iterator[tuple[Output, Output]]:
        try:
            with pipeline.artifacts.open(entries.archive_key(work.run.entry)) as upload:
                for theirs in pipeline.format.read_upload(upload, names, limits):
                    if theirs.outcome is Outcome.INVALID_OUTPUT:
                        unreadable.append(theirs.detail)
                    if theirs.outcome is not Outcome.NO_OUTPUT:
                        yield work.to_output(ours[theirs.unit]), theirs
        except EntryFault as fault:
            refusals.append(str(fault))

    found = pipeline.format.compare(pairs())
    return found.report() | {
        "differs": found.disagree or bool(refusals),
        "unreadable": [*unreadable, *refusals],
    }


def compare_authors(work: Assignment, pipeline: Pipeline) -> Conclusion:
    """Compare the outputs in a scored entry's archive with ours, on hidden records or else on public ones."""
    with work.installation.read() as db:
        hidden = runs.scored_results(db, work.run.entry, tallies=True)
        public = runs.results(db, runs.for_entry(db, work.run.entry, RunKind.DRY), tallies=True)
    for ours in (hidden, public):
        report = _against_authors(work, pipeline, ours)
        if report["records"] or report["unreadable"]:
            return _saving(report | {"hidden": ours is hidden})
    return _saving(None)
