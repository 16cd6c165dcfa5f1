"""Which jobs a run needs, what each may take of a machine, and the queue that it waits in."""

from collections.abc import Callable, Iterator, Sequence

from snoozeboard_core.broker import PREPARE_QUEUE, SCORING_QUEUE, gpu_queue
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.tables import FIRST_RUNS, EntryKind, Run, RunKind, Step
from snoozeboard_sandbox.limits import Limits

_ONLY_STEP = {
    RunKind.DRY: Step.DRY_RUN,
    RunKind.TRAINING: Step.TRAIN,
    RunKind.RESAMPLING: Step.RESAMPLE,
    RunKind.AUTHORS: Step.AUTHORS,
}


def in_order(run: Run, units: Callable[[], Sequence[str]]) -> Iterator[tuple[Step, Sequence[str | None]]]:
    """Yield each step of a run, with the unit of each of its jobs. None is one job for the whole run."""
    entry = run.entry
    if run.kind in _ONLY_STEP:
        yield _ONLY_STEP[run.kind], [None]
    elif run.kind is RunKind.RERUN:
        if run.fresh:
            yield Step.PREPARE, [None]
        if entry.challenge.file.plan.train and (run.fresh or run.retrain_seed is not None):
            yield Step.TRAIN, [None]
        yield Step.RUN, units()
        yield Step.COMPARE, [None]
    else:
        if entry.kind is EntryKind.CODE:
            yield Step.RUN, units()
        elif entry.kind is EntryKind.VECTORS and run.kind in FIRST_RUNS:
            yield Step.IMPORT, [None]
        if not entry.dry_run:
            yield Step.SCORE, [None]


def sandbox_limits(step: Step, file: ChallengeFile, running: Limits) -> list[Limits]:
    """Return the limits of each sandbox that a job may start. `running` are those that its run began with."""
    if step is Step.RUN:
        return [running]
    training = [file.plan.train.limits] if file.plan.train else []
    # The first job to need the evaluator prepares it.
    scoring = [file.plan.evaluate.limits, file.prepare_limits] if file.plan.evaluate else []
    return {
        Step.PREPARE: [file.prepare_limits],
        Step.TRAIN: training,
        Step.SCORE: scoring,
        Step.RESAMPLE: scoring,
        Step.DRY_RUN: [file.prepare_limits, *training, running, *scoring],
        Step.CONTROL: [*training, running, *scoring],
    }.get(step, [])


def queue_name(step: Step, limits: Sequence[Limits], sandbox: str | None) -> str:
    """Return a job's Celery queue. Most need the kind of `sandbox` that their entry was prepared in."""
    if not limits:
        return SCORING_QUEUE
    queue = sandbox if sandbox and step not in (Step.DRY_RUN, Step.PREPARE) else PREPARE_QUEUE
    return gpu_queue(queue) if any(each.gpus for each in limits) else queue
