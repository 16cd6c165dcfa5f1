"""The server's dry run on this machine: which records it takes, and its report."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from snoozeboard_cli.local.artifacts import FolderArtifacts
from snoozeboard_cli.local.running import entry_source, local_executor
from snoozeboard_core import tasks
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import reader
from snoozeboard_core.challenges.surveys import SURVEYORS
from snoozeboard_core.challenges.surveys.base import Survey
from snoozeboard_core.errors import Invalid, Problems
from snoozeboard_core.operations.sandboxes import require_engine
from snoozeboard_core.pipeline.dry_run import DryRun, Report
from snoozeboard_core.pipeline.formats.vectors import Vectors
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.settings import Settings
from snoozeboard_sandbox.contract import OnLog
from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_scoring.labels import LabelKind, Labels, label_suffix
from snoozeboard_scoring.labels.records import find_records
from snoozeboard_scoring.vectors import timeline_svg
from snoozeboard_scoring.vectors.timeline import Timeline

_USUAL_INPUTS = (".hea", ".mat", ".dat", ".qrs")


def _file_for(folder: Path) -> ChallengeFile:
    """Return a challenge with the default limits, whose inputs and labels are those that every record has."""
    records = find_records(folder)
    if not records:
        raise Invalid(f"{folder} contains no records (NAME.hea or NAME/NAME.hea).")

    def share(suffix: str) -> float:
        return sum((place / f"{name}{suffix}").is_file() for name, place in records.items()) / len(records)

    labels = max(LabelKind, key=lambda kind: share(label_suffix(kind)))
    if not share(label_suffix(labels)):
        endings = ", ".join(f"NAME{label_suffix(kind)}" for kind in LabelKind)
        raise Invalid(f"The records in {folder} have no labels ({endings}). Name the public records' folder.")
    inputs = [suffix for suffix in _USUAL_INPUTS if share(suffix) == 1]
    data = {"hidden": "", "inputs": inputs, "labels": labels, "dry_run": len(records)}
    return tasks.parse({"slug": "check", "title": "Check", "data": data})


def survey_public(
    *, challenge: Path | None, folder: Path | None, first: int | None
) -> tuple[ChallengeFile, Survey]:
    """Find the records to check an entry on. A `folder` takes the place of the challenge's public one."""
    named = challenge or folder
    assert named
    file = reader.read_file(challenge) if challenge else _file_for(named)
    if not file.plan.runs_code:
        raise Invalid(
            f"{file.slug} accepts answer files, not code. Check one with `snoozeboard submit --dry-run`."
        )
    changes: dict[str, object] = {"public": str(folder.resolve()), "shown_public": None} if folder else {}
    data = file.data.model_copy(update=changes | ({"dry_run": first} if first else {}))
    file, problems = file.model_copy(update={"data": data}), list[str]()
    survey = SURVEYORS[file.plan.data](file, named.parent, problems).survey_public()
    if problems:
        raise Problems(folder or named, problems)
    return file, survey


@contextmanager
def dry_run(
    entry: Path,
    file: ChallengeFile,
    survey: Survey,
    settings: Settings,
    on_log: OnLog,
    *,
    repeat: int | None = None,
    keep: bool = False,
) -> Iterator[tuple[Pipeline, Report]]:
    """Give the report of a dry run, and its pipeline, which can read the outputs until the block ends."""
    require_engine(settings)
    with local_executor(settings, on_log) as executor:
        pipeline = Pipeline(file, executor, FolderArtifacts(file, survey, executor))
        try:
            source = entry_source(pipeline, entry, settings, on_log)
        except EntryFault as fault:
            on_log(f"== Failed. {fault}\n")
            yield pipeline, Report(error=str(fault))
            return
        executor.sandbox.ready(on_log)
        yield pipeline, DryRun(pipeline, source, file.record_limits, on_log, keep=keep).perform(repeat=repeat)


def timelines(pipeline: Pipeline, report: Report) -> Iterator[tuple[str, Timeline]]:
    """Yield a title and a timeline for each record that gave a vector."""
    vectors = Vectors(pipeline.file, pipeline.executor, pipeline.artifacts)
    for output in (each for each in report.outputs if each.ok):
        record = pipeline.artifacts.record(output.unit)
        timeline = Timeline.from_output(
            vectors.values(output), Labels.from_bytes(record.labels), frequency=record.frequency
        )
        yield timeline_svg.title(record.name, output.auprc), timeline


def _describe(output: Output) -> dict[str, Any]:
    used = dataclasses.asdict(output.execution) if output.execution else {}
    tallied = {"auprc": output.auprc} if output.tally else {}
    return {"name": output.unit, **used, "outcome": output.outcome, "detail": output.detail, **tallied}


def as_json(report: Report, *, file: ChallengeFile, sandbox: str, log: str) -> dict[str, Any]:
    metrics = report.scores.metrics if report.scores else {}
    return {
        "status": "failed" if report.error else "passed",
        "error": report.error,
        "warnings": report.warnings,
        "score": report.scores.score if report.scores else None,
        **({"auprc": metrics.get("auprc")} if file.plan.scorer.has_curves else {}),
        "metrics": metrics,
        "deterministic": report.steady,
        "sandbox": sandbox,
        "limits": dataclasses.asdict(file.record_limits),
        "packages": report.prepared.packages if report.prepared else {},
        "stages": [_describe(output) for output in report.commands.values()],
        "records": [_describe(output) for output in report.outputs] if file.plan.by_record else [],
        "log": log,
    }
