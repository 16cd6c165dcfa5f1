"""What stands at the top of each of a challenge's pages."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from snoozeboard_core.challenge_file import Scoring, Task
from snoozeboard_core.challenge_file.plan import Metric, Plan, ScorerPlan
from snoozeboard_core.entries import phases
from snoozeboard_core.tables import Challenge


@dataclass(frozen=True, kw_only=True)
class Heading:
    slug: str
    title: str
    task: Task
    scoring: Scoring
    plan: Plan = field(compare=False)
    state: str
    event: tuple[str, datetime] | None  # the next or the last thing to happen
    open: bool
    finalised: bool
    published: bool
    draft: bool = False
    takes_late: bool = False

    @classmethod
    def at(cls, challenge: Challenge, now: datetime) -> Self:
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
            plan=file.plan,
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
        """Return the decimals for a team's own entries, which need more than the ranks go by."""
        return 0 if self.scorer.counts else max(self.scoring.decimals, 4)

    @property
    def score_name(self) -> str:
        return self.scorer.score.label

    @property
    def scorer(self) -> ScorerPlan:
        return self.plan.scorer

    @property
    def metrics(self) -> list[Metric]:
        """Return the metrics that are not the score itself."""
        return [metric for metric in self.scorer.metrics if metric.label != self.score_name]
