"""What stands at the top of each of a challenge's pages."""

from datetime import datetime

from snoozeboard_core.entries import phases
from snoozeboard_core.tables import Challenge


def _state(challenge: Challenge, now: datetime) -> tuple[str, tuple[str, datetime] | None]:
    """Return the challenge's state in words, and the next or the last thing to happen."""
    file = challenge.file
    if challenge.draft:
        return "Draft", None
    if challenge.published_at:
        return "Finished", ("Results published", challenge.published_at)
    if challenge.finalised_at:
        return "Awaiting results", ("Entries closed", challenge.finalised_at)
    if phase := phases.at(challenge, now):
        return "Open", (f"The {phase.name} phase closes", phase.closes) if file.phases else None
    if coming := next((each for each in file.phases if each.opens > now), None):
        state = "Upcoming" if coming is file.phases[0] else "Paused"
        return state, (f"The {coming.name} phase opens", coming.opens)
    return "Closed", ("Entries closed", file.schedule[-1].closes)


class Heading:
    """This is what the templates know as `challenge`. Only its state and event depend on the time."""

    def __init__(self, challenge: Challenge, now: datetime) -> None:
        file = challenge.file
        self.slug, self.title, self.path = file.slug, file.title, f"/challenges/{file.slug}"
        self.state, self.event = _state(challenge, now)
        self.open, self.draft = self.state == "Open", challenge.draft
        self.finalised = challenge.finalised_at is not None
        self.published = challenge.published_at is not None
        self.takes_late = phases.late(challenge) is not None
        self.earlier_wins, self.best_is_final = file.earlier_wins, file.best_is_final
        self.plan, self.scorer = file.plan, file.plan.scorer
        self.score_name = self.scorer.score.label
        self.metrics = [each for each in self.scorer.metrics if each.label != self.score_name]
        # A team's own entries need more decimals than the ranks go by.
        self.own_decimals = 0 if self.scorer.counts else max(file.scoring.decimals, 4)
