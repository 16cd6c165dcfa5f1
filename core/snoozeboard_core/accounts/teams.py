"""Founding, joining and leaving teams.

A person is in one team at a time, and stays in it while it competes. That one rule keeps anyone from
entering a challenge with two teams, or from getting a fresh quota with a fresh team.
"""

import secrets
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit, tokens
from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.errors import Forbidden, NotFound, Refused, TooSoon
from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import Challenge, Entry, Grant, Invitation, Team, User
from snoozeboard_core.text import moment, some, storable

INVITATION = timedelta(days=7)

_INVITATIONS = Limit("invitations", 20, timedelta(days=1))
_DEAD_LINK = "This invitation has been used or withdrawn, or has expired. Ask the team for a new one."


def members(db: Session, team: Team) -> Sequence[User]:
    """Return the team's members, the longest-standing first."""
    order = User.joined_at.nulls_first(), User.id
    return db.scalars(select(User).where(User.team_id == team.id).order_by(*order)).all()


def lead(members: Sequence[User]) -> User | None:
    """Return the one member who may remove others. It goes by seniority, so no newcomer can take over."""
    return next((each for each in members if not each.suspended_at), None)


def _require_teamless(db: Session, user: User) -> User:
    """Return the user as of this transaction, or raise if they cannot take a place in a team."""
    user = db.get_one(User, user.id)
    accounts.require_approved(user)
    if user.team:
        raise Refused(
            f"You are already in the team {user.team.name}, and you can be in only one. Leave it first."
        )
    return user


def found(db: Session, *, user: User, name: str) -> None:
    user = _require_teamless(db, user)
    user.team, user.joined_at = accounts.create_team(db, name), now(db)


def invitations(db: Session, team: Team) -> Sequence[Invitation]:
    live = select(Invitation).where(Invitation.team_id == team.id, Invitation.expires_at > now(db))
    return db.scalars(live.order_by(Invitation.id)).all()


def invite(db: Session, *, by: User, email: str, base: str) -> str:
    """Return an invitation's link, and mail it if possible. `base` stands in for an unset `public_url`."""
    team, email = accounts.team_of(db.get_one(User, by.id)), accounts.clean_email(email)
    if any(member.email == email for member in members(db, team)):
        raise Refused(f"{email} is in your team already.")
    _INVITATIONS.spend(db, by.id)
    replaced = (Invitation.team_id == team.id) & (Invitation.email == email)
    db.execute(delete(Invitation).where(replaced | (Invitation.expires_at <= now(db))))
    handle, secret = secrets.token_hex(8), tokens.new_secret()
    db.add(
        Invitation(
            team_id=team.id,
            sender_id=by.id,
            email=email,
            handle=handle,
            digest=tokens.digest(secret),
            expires_at=now(db) + INVITATION,
        )
    )
    link = f"{notices.base_url(db, base)}/join/{handle}#{secret}"
    if notices.can_mail_links(installation_of(db).settings):
        invites = f"{by.email} invites you to the team {team.name}."
        lines = invites, f"Open this link to join. {notices.works_once(db, INVITATION)}", link
        notices.post(db, email, "[Snoozeboard] You are invited to join a team", *lines, lifetime=INVITATION)
    return link


def invitation(db: Session, handle: str) -> Invitation:
    named = select(Invitation).where(Invitation.handle == storable(handle))
    if live := db.scalar(named.where(Invitation.expires_at > now(db))):
        return live
    raise NotFound(_DEAD_LINK)


def withdraw(db: Session, *, by: User, handle: str) -> None:
    withdrawn = invitation(db, handle)
    if withdrawn.team_id != by.team_id:
        raise NotFound(_DEAD_LINK)
    db.delete(withdrawn)


def join(db: Session, *, user: User, handle: str, secret: str) -> None:
    accepted = invitation(db, handle)
    if not secrets.compare_digest(accepted.digest, tokens.digest(secret)):
        raise NotFound(
            "The invitation's link is incomplete. Open the whole link, including the part after the #."
        )
    user = _require_teamless(db, user)
    user.team, user.joined_at = accepted.team, now(db)
    db.delete(accepted)


def competing_in(db: Session, team: Team, *, dry_runs: bool = False) -> list[str]:
    """Return the titles of the unpublished challenges that the team has entered, or sent `dry_runs` to."""
    entered = select(Entry.challenge_id).where(Entry.team_id == team.id)
    entered = entered if dry_runs else entered.where(~Entry.dry_run)
    query = select(Challenge).where(Challenge.id.in_(entered), Challenge.published_at.is_(None))
    return [challenge.file.title for challenge in db.scalars(query.order_by(Challenge.id))]


def take_out(db: Session, user: User, team: Team) -> None:
    """Take the user out of the team, whatever the rules say."""
    user.team = user.joined_at = None
    db.execute(delete(Invitation).where(Invitation.sender_id == user.id))
    db.flush()
    traces = (select(table.id).where(table.team_id == team.id).limit(1) for table in (User, Entry, Grant))
    if not any(db.scalar(trace) for trace in traces):
        db.delete(team)  # which frees its name


def require_free_to_go(db: Session, team: Team, *, can: str = "You can leave") -> None:
    """Raise unless a member may go without an organiser's ruling."""
    if titles := competing_in(db, team):
        raise Refused(
            f"Your team has entered {some(titles)}, and a person may enter with only one team. "
            f"{can} once the final leaderboard is published, or ask an organiser."
        )
    # Dry runs are limited by the team and the hour, and a new team would start afresh.
    latest = select(func.max(Entry.submitted_at)).where(Entry.team_id == team.id, Entry.dry_run)
    if (last := db.scalar(latest)) and (until := last + timedelta(hours=1)) > now(db):
        raise TooSoon(
            f"Your team sent a dry run in the last hour. {can} after {moment(until)}.",
            seconds=(until - now(db)).total_seconds(),
        )


def leave(db: Session, *, user: User) -> None:
    user = db.get_one(User, user.id)
    team = accounts.team_of(user)
    require_free_to_go(db, team)
    take_out(db, user, team)


def _expel(db: Session, user: User, team: Team, *, by: User) -> None:
    if not user.suspended_at:
        who = "An organiser" if by.organiser else by.email
        lines = f"{who} has removed you from the team {team.name}.", notices.url(db, "/team")
        notices.post(db, user.email, "[Snoozeboard] You have been removed from your team", *lines)
    take_out(db, user, team)


def remove_member(db: Session, *, by: User, email: str) -> None:
    """Let the lead remove a member. The rules for leaving apply, or this would be a way round them."""
    by, email = db.get_one(User, by.id), accounts.clean_email(email)
    team = accounts.team_of(by)
    every = members(db, team)
    if (first := lead(every)) and first is not by:
        raise Forbidden(f"Only the team's longest-standing member, {first.email}, can remove another.")
    if (user := next((each for each in every if each.email == email), None)) is None:
        raise NotFound(f"{email} is not in your team. Check the spelling.")
    if user is by:
        raise Refused("That is your own address. To leave the team, use the Team page.")
    require_free_to_go(db, team, can="You can remove a member")
    _expel(db, user, team, by=by)


def remove(db: Session, *, user: User, reason: str, by: User) -> None:
    """Remove a user from their team by an organiser's ruling, even while the team competes."""
    if (team := user.team) is None:
        raise Refused(f"{user.email} is not in a team.")
    reason, subject = audit.checked_reason(reason), f"{user.email}, {team.name}"
    audit.note(db, by=by, action="remove from team", subject=subject, reason=reason, about=user)
    _expel(db, user, team, by=by)
