"""What stands at the top of each of a challenge's pages."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from snoozeboard_core.challenge_file import Scoring, Task
from snoozeboard_core.entries import phases
from snoozeboard_core.tables import Challenge
from snoozeboard_core.tasks.interface import Metric, Scorer, Stages, TaskKind


@dataclass(frozen=True, kw_only=True)
class Heading:
    slug: str
    title: str
    task: Task
    scoring: Scoring
    kind: TaskKind | None = field(
        default=None, compare=False
    )  # with what the challenge file adds to the task
    state: str
    event: tuple[str, datetime] | None  # the next or the last thing to happen
    open: bool
    finalised: bool
    published: bool
    draft: bool = False
    takes_late: bool = False

    @classmethod
    def of(cls, challenge: Challenge, now: datetime) -> Self:
        file, phase = challenge.file, phases.at(challenge, now)
        coming = next((each for each in file.phases if each.opens > now), None)
        event: tuple[str, datetime] | None
        if challenge.draft:
            state, event = "Draft", None
        elif challenge.published_at:
            state, event = "Finished", ("Results published", challenge.published_at)
        elif challenge.finalised_at:
            state, event = "Awaiting results", ("Entries closed", challenge.finalised_at)
        elif phase:
            state, event = "Open", (f"The {phase.name} phase closes", phase.closes) if file.phases else None
        elif coming:
            state = "Upcoming" if coming is file.phases[0] else "Paused"
            event = (f"The {coming.name} phase opens", coming.opens)
        else:
            state, event = "Closed", ("Entries closed", file.schedule[-1].closes)
        return cls(
            slug=file.slug,
            title=file.title,
            task=file.task,
            scoring=file.scoring,
            kind=file.kind,
            state=state,
            event=event,
            open=state == "Open",
            finalised=challenge.finalised_at is not None,
            published=challenge.published_at is not None,
            draft=challenge.draft,
            takes_late=phases.late(challenge) is not None,
        )

    @property
    def path(self) -> str:
        return f"/challenges/{self.slug}"

    @property
    def decimals(self) -> int:
        return 0 if self.scorer.counts else self.scoring.decimals

    @property
    def own_decimals(self) -> int:
        """A team comparing its own entries needs more than the ranks go by."""
        return 0 if self.scorer.counts else max(self.scoring.decimals, 4)

    @property
    def score_name(self) -> str:
        return self.scorer.score_name(self.scoring)

    @property
    def stages(self) -> Stages:
        return (self.kind or self.task.kind).stages

    @property
    def scorer(self) -> Scorer:
        return (self.kind or self.task.kind).scorer

    @property
    def metrics(self) -> list[Metric]:
        """Those that are not the score itself."""
        return [metric for metric in self.scorer.metrics if metric.label != self.score_name]
