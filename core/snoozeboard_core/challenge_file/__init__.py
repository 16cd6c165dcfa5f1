"""The challenge file's format. docs/challenge-file.md describes every key."""

import itertools
from enum import StrEnum
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from snoozeboard_core.challenge_file import program
from snoozeboard_core.challenge_file.program import Evaluate, MetricSection, RunSection, Train
from snoozeboard_core.challenge_file.sections import ALWAYS_OPEN as ALWAYS_OPEN
from snoozeboard_core.challenge_file.sections import Data as Data
from snoozeboard_core.challenge_file.sections import EntrySection as EntrySection
from snoozeboard_core.challenge_file.sections import Feedback as Feedback
from snoozeboard_core.challenge_file.sections import LimitSection as LimitSection
from snoozeboard_core.challenge_file.sections import Name as Name
from snoozeboard_core.challenge_file.sections import Phase as Phase
from snoozeboard_core.challenge_file.sections import Positive as Positive
from snoozeboard_core.challenge_file.sections import Rules as Rules
from snoozeboard_core.challenge_file.sections import Scoring as Scoring
from snoozeboard_core.challenge_file.sections import Section as Section
from snoozeboard_core.challenge_file.sections import Size as Size
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.limits import BUILD_LIMITS, PREPARE_LIMITS, Limits

if TYPE_CHECKING:
    from snoozeboard_core.tasks.interface import TaskKind

SLUG = r"[a-z0-9][a-z0-9-]{0,62}"


class Task(StrEnum):
    SAMPLE_PROBABILITY = "sample-probability"
    APNEA_SCREENING = "apnea-screening"
    APNEA_MINUTES = "apnea-minutes"
    PROGRAM = "program"

    @property
    def takes_answers(self) -> bool:
        """Whether entrants send an answer file instead of code."""
        return not self.kind.stages.run_code

    @cached_property
    def kind(self) -> "TaskKind":
        """The module of this name in `tasks`, which knows all that sets it apart."""
        found: TaskKind = import_module(f"snoozeboard_core.tasks.{self.name.lower()}").TASK
        return found

    @property
    def metrics(self) -> list[str]:
        """The figures that [feedback] may name."""
        return ["score", *(metric.name for metric in self.kind.scorer.metrics)]


class ChallengeFile(Section):
    slug: Annotated[str, Field(pattern=f"^{SLUG}$")]
    title: Name
    task: Task = Task.SAMPLE_PROBABILITY
    description: str = ""
    terms: str = ""
    data: Data
    limits: LimitSection = LimitSection()
    prepare: LimitSection = LimitSection()
    phases: list[Phase] = Field(default=[])
    rules: Rules = Rules()
    scoring: Scoring = Scoring()
    entry: EntrySection = EntrySection()
    train: Train | None = None
    run: RunSection | None = None
    evaluate: Evaluate | None = None
    metrics: list[MetricSection] = Field(default=[])
    feedback: Feedback = Field(default=Feedback(), validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_task(cls, given: Any) -> Any:
        if (
            isinstance(given, dict)
            and given.get("task") == Task.PROGRAM
            and isinstance(given.get("data"), dict)
        ):
            return given | {"data": program.DATA_DEFAULTS | given["data"]}
        return given

    @model_validator(mode="after")
    def _fits_task(self) -> Self:
        found = program.problems(self) if self.task is Task.PROGRAM else program.misplaced(self)
        problems = list(found)
        if self.entry.dockerfile and self.task.takes_answers:
            problems.append("entry.dockerfile: this task takes answer files, and runs no code")
        if problems:
            raise ValueError("\n".join(problems))
        return self

    @field_validator("phases")
    @classmethod
    def _apart(cls, phases: list[Phase]) -> list[Phase]:
        phases = sorted(phases, key=lambda phase: phase.opens)
        if len({phase.name for phase in phases}) < len(phases):
            raise ValueError("two phases have the same name")
        for earlier, later in itertools.pairwise(phases):
            if later.opens < earlier.closes:
                raise ValueError(f'"{later.name}" opens before "{earlier.name}" closes')
        return phases

    @field_validator("feedback")
    @classmethod
    def _known_metrics(cls, feedback: Feedback, info: ValidationInfo) -> Feedback:
        task = info.data.get("task")
        known = task.metrics if task else []
        if task is Task.PROGRAM:
            own = info.data.get("metrics") or []
            known = [*known, *(metric.name for metric in own)] if own else []
            feedback = program.with_defaults(feedback, own, info.data.get("scoring") or Scoring())
        if known and (unknown := [name for name in feedback.metrics or [] if name not in known]):
            raise ValueError(f'metrics names "{unknown[0]}", but this task has only {", ".join(known)}')
        return feedback

    @property
    def kind(self) -> "TaskKind":
        """The task, with what this file adds to it."""
        return self.task.kind.of(self)

    @property
    def schedule(self) -> list[Phase]:
        return self.phases or [ALWAYS_OPEN]

    @property
    def record_limits(self) -> Limits:
        return program.limits(self.limits, Limits()) if self.run else self.limits.over(Limits())

    @property
    def prepare_limits(self) -> Limits:
        return self.prepare.over(
            BUILD_LIMITS if self.entry.dockerfile or self.builds_evaluator else PREPARE_LIMITS
        )

    @property
    def builds_evaluator(self) -> bool:
        own = self.evaluate.dockerfile if self.evaluate else False
        return self.entry.dockerfile if own is None else own

    def builds(self, *, cache: str, evaluator: bool = False) -> Builds | None:
        """None where a Dockerfile is not built."""
        allowed = self.builds_evaluator if evaluator else self.entry.dockerfile
        return Builds(bases=self.entry.bases, cache=cache) if allowed else None

    @property
    def rank_decimals(self) -> int:
        """The places that ranks go by."""
        return 0 if self.kind.scorer.counts else self.scoring.decimals

    @property
    def earlier_wins(self) -> bool:
        return self.scoring.ties == "earlier" if self.scoring.ties else self.kind.scorer.earlier_wins

    @property
    def best_is_final(self) -> bool:
        rule = self.rules.final_entry
        return rule == "best" if rule else self.kind.scorer.best_is_final
