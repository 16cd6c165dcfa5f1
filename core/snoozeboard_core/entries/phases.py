"""When a challenge takes entries."""

from datetime import datetime, timedelta

from snoozeboard_core.challenge_file import ALWAYS_OPEN, Phase
from snoozeboard_core.errors import Refused
from snoozeboard_core.tables import Challenge
from snoozeboard_core.text import moment
from snoozeboard_sandbox.limits import duration


def late(challenge: Challenge) -> Phase | None:
    """Return the phase of late entries, once there is one."""
    rules = challenge.file.rules
    if challenge.published_at is None or not rules.late_entries:
        return None
    name = "post-challenge"
    while any(phase.name == name for phase in challenge.file.phases):  # a quota goes by its phase's name
        name += ", late"
    return Phase(
        name=name,
        opens=challenge.published_at,
        closes=ALWAYS_OPEN.closes,
        entries_per_team=rules.late_entries_per_team,
    )


def every(challenge: Challenge) -> list[Phase]:
    return [*challenge.file.schedule, *filter(None, [late(challenge)])]


def at(challenge: Challenge, time: datetime) -> Phase | None:
    """Return the phase that is open at `time`: from its opening, up to but not including its deadline."""
    if challenge.finalised_at and time >= challenge.finalised_at:
        phase = late(challenge)
        return phase if phase and time >= phase.opens else None
    return next((phase for phase in challenge.file.schedule if phase.opens <= time < phase.closes), None)


def _why_closed(challenge: Challenge, time: datetime) -> str:
    if challenge.finalised_at and challenge.file.rules.late_entries:
        return "The challenge has been finalised. Late entries may be sent once its results are published."
    if challenge.finalised_at:
        return "The challenge has been finalised and accepts no more entries."
    schedule = challenge.file.schedule
    past = [
        f"The {phase.name} phase closed at {moment(phase.closes)}."
        for phase in schedule
        if phase.closes <= time
    ]
    coming = [
        f"The {phase.name} phase opens at {moment(phase.opens)}." for phase in schedule if phase.opens > time
    ]
    return " ".join([*past[-1:], coming[0] if coming else "The challenge accepts no more entries."])


def for_upload(challenge: Challenge, *, began: datetime, ended: datetime) -> Phase:
    """Return the phase in which an upload began. Raise if none was open, or it ended after the grace."""
    phase = at(challenge, began)
    if phase and phase == late(challenge):
        return phase
    if phase is None or challenge.published_at:
        raise Refused(_why_closed(challenge, began))
    grace = challenge.file.rules.grace_seconds
    deadline = min(phase.closes, challenge.finalised_at or phase.closes)
    if ended > deadline + timedelta(seconds=grace):
        raise Refused(
            f"The {phase.name} phase closed at {moment(deadline)}. "
            f"The upload began in time, but had to finish within {duration(grace)} after the deadline."
        )
    return phase
