"""What each kind of job does: it reads its rows, calls the pipeline, and returns what is to be saved."""

from collections.abc import Callable

from snoozeboard_core.jobs.assignment import Assignment, Conclusion
from snoozeboard_core.jobs.steps import comparing, running, scoring
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.tables import Step

STEPS: dict[Step, Callable[[Assignment, Pipeline], Conclusion]] = {
    Step.DRY_RUN: running.dry_run,
    Step.PREPARE: running.prepare_afresh,
    Step.TRAIN: running.train,
    Step.RUN: running.run,
    Step.IMPORT: scoring.import_outputs,
    Step.SCORE: scoring.score,
    Step.CONTROL: scoring.score,
    Step.RESAMPLE: scoring.resample,
    Step.COMPARE: comparing.compare_rerun,
    Step.AUTHORS: comparing.compare_authors,
}
