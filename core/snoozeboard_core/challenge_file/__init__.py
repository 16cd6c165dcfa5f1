"""The challenge file's format. docs/challenge-file.md describes every key."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from enum import StrEnum
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from snoozeboard_core.challenge_file.commands import Evaluate, MetricSection, RunSection, Train
from snoozeboard_core.challenge_file.plan import Plan
from snoozeboard_core.challenge_file.sections import (
    ALWAYS_OPEN,
    Data,
    EntrySection,
    Feedback,
    LimitSection,
    Name,
    Phase,
    Rules,
    Scoring,
    Section,
)
from snoozeboard_core.errors import NotFound
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.limits import BUILD_LIMITS, PREPARE_LIMITS, Limits

__all__ = ["ALWAYS_OPEN", "SLUG", "ChallengeFile", "Data", "Feedback", "Phase", "Rules", "Scoring", "Task"]

SLUG = r"[a-z0-9][a-z0-9-]{0,62}"


class Task(StrEnum):
    SAMPLE_PROBABILITY = "sample-probability"
    APNEA_SCREENING = "apnea-screening"
    APNEA_MINUTES = "apnea-minutes"
    PROGRAM = "program"


class ChallengeFile(Section):
    """This has the keys of every task. Each task's preset is a subclass, and `tasks.parse` chooses it."""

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

    @abstractmethod
    def make_plan(self) -> Plan: ...

    @abstractmethod
    def instructions(self) -> str:
        """Return Markdown that tells entrants what to send, and how it is scored."""

    @abstractmethod
    def probing_risk(self, decimals: int | None) -> str | None:
        """Return a warning if scores shown to this many decimals let a team work out hidden labels."""

    @classmethod
    @abstractmethod
    def complete_feedback(cls, feedback: Feedback, keys: Mapping[str, Any]) -> Feedback:
        """Add the task's defaults, and raise ValueError for an unknown metric. `keys` are the valid ones."""

    def starter(self, baseline: bytes | None) -> bytes:
        """Return the zip that entrants build on, which is the baseline unless a preset has its own."""
        if not self.plan.runs_code:
            raise NotFound("This challenge does not accept code, so it has no starter entry.")
        if baseline is None:
            raise NotFound("The organisers of this challenge have not provided a starter entry.")
        return baseline

    def problems(self) -> Iterator[str]:
        """Yield what does not fit the task. Unless a preset overrides this, no program's key does."""
        keys = (key for key, field in Data.model_fields.items() if field.default is None and key != "public")
        given = {f"data.{key}": getattr(self.data, key) is not None for key in keys}
        given |= {key: bool(getattr(self, key)) for key in ("train", "run", "evaluate", "metrics")}
        given |= {f"entry.{key}": getattr(self.entry, key) is not None for key in ("overlay", "baseline")}
        given |= {"rules.retrain_finals": self.rules.retrain_finals}
        yield from (f'{key}: is only for task = "program"' for key, used in given.items() if used)

    @model_validator(mode="after")
    def _fits_task(self) -> Self:
        if problems := list(self.problems()):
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
    def _feedback_for_task(cls, feedback: Feedback, info: ValidationInfo) -> Feedback:
        return cls.complete_feedback(feedback, info.data) if "task" in info.data else feedback

    @cached_property
    def plan(self) -> Plan:
        return self.make_plan()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy that makes its own plan, where pydantic would copy the cached one."""
        copy = super().model_copy(update=update, deep=deep)
        vars(copy).pop("plan", None)
        return copy

    @property
    def schedule(self) -> list[Phase]:
        return self.phases or [ALWAYS_OPEN]

    @property
    def record_limits(self) -> Limits:
        return self.limits.over(Limits())

    @property
    def prepare_limits(self) -> Limits:
        return self.prepare.over(
            BUILD_LIMITS if self.entry.dockerfile or self.builds_evaluator else PREPARE_LIMITS
        )

    @property
    def stage_limits(self) -> dict[str, Limits]:
        """Return an entry's limits, by what they are for, as in "Limits for ..."."""
        training = {"training": self.train.limits} if self.train else {}
        running = "each record" if self.plan.by_record else "running on a set"
        return training | {running: self.record_limits, "setting up": self.prepare_limits}

    @property
    def builds_evaluator(self) -> bool:
        own = self.evaluate.dockerfile if self.evaluate else False
        return self.entry.dockerfile if own is None else own

    def builds(self, *, cache: str, evaluator: bool = False) -> Builds | None:
        """Return the permission to build a Dockerfile, or None if the challenge gives none."""
        allowed = self.builds_evaluator if evaluator else self.entry.dockerfile
        return Builds(bases=self.entry.bases, cache=cache) if allowed else None

    @property
    def rank_decimals(self) -> int:
        """Return the number of decimal places that ranks go by."""
        return 0 if self.plan.scorer.counts else self.scoring.decimals

    @property
    def earlier_wins(self) -> bool:
        return self.scoring.ties == "earlier" if self.scoring.ties else self.plan.earlier_wins

    @property
    def best_is_final(self) -> bool:
        rule = self.rules.final_entry
        return rule == "best" if rule else self.plan.best_is_final
