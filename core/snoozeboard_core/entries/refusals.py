"""A limit on uploads that are read and then refused. Each costs the server as much as one that is taken.

A team that can still send an entry is never shut out for long, or a deadline could pass meanwhile.
"""

from datetime import timedelta

from sqlalchemy.orm import Session

from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.entries import phases, quota
from snoozeboard_core.errors import TooSoon
from snoozeboard_core.installation import Installation, now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Challenge, Team, User

_WHAT = "refused uploads from your team"
_PAUSE = Limit(_WHAT, 1, timedelta(minutes=5))


def _hourly(challenge: Challenge, times: int = 1) -> Limit:
    return Limit(_WHAT, times * challenge.file.rules.free_uploads_per_hour, timedelta(hours=1))


def count(installation: Installation, *, slug: str, user: User, harmless: bool) -> None:
    """Count a refusal against the user's team. It is `harmless` for a dry run, or an upload sent too soon."""
    if user.team and not user.organiser:
        with installation.write() as db:
            challenge = challenges.get(db, slug)
            _PAUSE.count(db, (challenge.id, user.team.id, "latest"))
            for kind in ["any"] if harmless else ["any", "faulty"]:
                _hourly(challenge).count(db, (challenge.id, user.team.id, kind))


def check(db: Session, *, challenge: Challenge, team: Team, repeat: bool) -> None:
    """Raise TooSoon after too many refusals. A `repeat` asks again for a lost reply, so gets more room."""
    phase = phases.at(challenge, now(db))
    if phase is None or quota.entries_left(db, challenge=challenge, team=team, phase=phase) == 0:
        _hourly(challenge, 2 if repeat else 1).check(db, (challenge.id, team.id, "any"))
        return
    try:
        _hourly(challenge, 2 if repeat else 1).check(db, (challenge.id, team.id, "faulty"))
        _hourly(challenge, 10).check(db, (challenge.id, team.id, "any"))
    except TooSoon:
        _PAUSE.check(db, (challenge.id, team.id, "latest"))
