"""An organiser's rulings on challenges, teams and entries. Each goes into the audit log."""

from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.boards import amendments, ladder
from snoozeboard_core.entries import phases
from snoozeboard_core.errors import Invalid, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.runs import planning
from snoozeboard_core.tables import Challenge, Entry, Grant, Standing, Team, User


def open_draft(db: Session, *, challenge: Challenge, by: User) -> None:
    """Show a draft to everyone. It is safe to repeat this."""
    if challenge.draft:
        challenge.draft = False
        challenge.touch()
        audit.note(db, by=by, challenge=challenge, action="open", subject=challenge.slug)


def grant_entry(
    db: Session, *, challenge: Challenge, team: Team, phase: str | None, reason: str, by: User
) -> str:
    """Give a team one more entry in the named phase, or in the open one. Return the phase's name."""
    names = [each.name for each in phases.every(challenge)]
    if phase is None and (current := phases.at(challenge, now(db))):
        phase = current.name
    if phase not in names:
        raise Invalid(f"Name the phase to grant the entry in: {', '.join(names)}.")
    reason, subject = audit.checked_reason(reason), f"team {team.name}, {phase} phase"
    audit.note(db, by=by, challenge=challenge, action="grant", subject=subject, reason=reason)
    db.add(Grant(challenge_id=challenge.id, team_id=team.id, phase=phase))
    return phase


def set_standing(db: Session, *, entry: Entry, standing: Standing, reason: str, by: User) -> None:
    """Rule on an entry. An unofficial one has no rank and a disqualified one no row, but both count."""
    if entry.dry_run:
        raise Refused(f"Entry {entry.id} is a dry run, which is not on any leaderboard.")
    if entry.withdrawn_at and entry.baseline:
        raise Refused(f"Entry {entry.id} has been withdrawn, and is not on any leaderboard.")
    reason, before = audit.checked_reason(reason), entry.standing
    entry.standing, entry.standing_reason = standing, None if standing is Standing.OFFICIAL else reason
    subject = f"entry {entry.id}"
    audit.note(
        db, by=by, challenge=entry.challenge, action=f"mark {standing}", subject=subject, reason=reason
    )
    entry.challenge.touch()
    if standing is not before:
        amendments.note_ruling(db, entry, before=before, reason=reason)
        ladder.judge(db, entry.challenge, team_id=entry.team_id, again=True)
    planning.advance(db, entry.challenge, team_id=entry.team_id)
