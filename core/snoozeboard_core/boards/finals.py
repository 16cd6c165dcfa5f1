"""Final entries, and publishing them.

Until publication, a team's final entry follows from the rule in `selection`. From then on it is stored,
and `amendments` says how it may change.
"""

from collections.abc import Collection

from sqlalchemy import or_, select, update
from sqlalchemy.orm import Session, aliased

from snoozeboard_core.accounts import audit
from snoozeboard_core.boards import amendments, replans, scores, selection
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import (
    HELD_UP,
    LARGEST_ID,
    UNDER_WAY,
    Board,
    Challenge,
    Entry,
    Run,
    RunState,
    Score,
    Selection,
    Standing,
    Status,
    Team,
    User,
)
from snoozeboard_core.text import some

_PUBLISHED = (
    select(Entry.challenge_id, Entry.team_id, Entry.id)
    .join(Selection, Selection.entry_id == Entry.id)
    .where(Entry.standing != Standing.DISQUALIFIED)
)


def choose(db: Session, *, challenge: Challenge, team: Team, entry_id: int) -> Entry:
    entry = db.get(Entry, entry_id) if 0 < entry_id <= LARGEST_ID else None
    if entry is None or (entry.challenge_id, entry.team_id) != (challenge.id, team.id):
        raise NotFound(f"Your team has no entry {entry_id} in this challenge. Check your list of entries.")
    if challenge.finalised_at:
        raise Refused("The challenge has been finalised, so the choice of final entry is closed.")
    if entry.dry_run or entry.status not in (*UNDER_WAY, Status.SCORED):
        what = "a dry run" if entry.dry_run else entry.status
        raise Refused(f"Entry {entry_id} is {what}. Choose one that has been scored or is still in progress.")
    if entry.standing is Standing.DISQUALIFIED:
        raise Refused(f"Entry {entry_id} is disqualified. Choose another.")
    if entry.withdrawn_at:
        raise Refused(f"Entry {entry_id} has been withdrawn. Choose another.")
    db.execute(
        update(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team.id).values(chosen=False)
    )
    entry.chosen = True
    return entry


def final_entries(db: Session, challenge: Challenge, *, team_id: int | None = None) -> dict[int, int]:
    """Map team ids to final entries' ids: as published, or until then as the rule picks them."""
    if challenge.published_at is None:
        return selection.by_rule(db, challenge, team_id=team_id)
    query = _PUBLISHED.with_only_columns(Entry.team_id, Entry.id).where(Entry.challenge_id == challenge.id)
    return dict(db.execute(query.where(Entry.team_id == team_id) if team_id else query).all())


def shown_finals(
    db: Session, among: Collection[Challenge], team_ids: Collection[int], user: User | None
) -> dict[tuple[int, int], int | None]:
    """Map challenge id and team id to the team's final entry, as far as this user may know it."""
    running = [each for each in among if not each.published_at]
    found = selection.evident(db, running, team_ids, user) if running else {}
    if published := [each.id for each in among if each.published_at]:
        stored = db.execute(_PUBLISHED.where(Entry.challenge_id.in_(published), Entry.team_id.in_(team_ids)))
        found |= {(challenge_id, team_id): entry_id for challenge_id, team_id, entry_id in stored}
    return found


def under_way(db: Session, challenge: Challenge, *, late: bool = False) -> dict[int, int]:
    """Map entry ids to team ids, for the season's entries or the `late` ones that await a score."""
    query = select(Entry.id, Entry.team_id).where(Entry.challenge_id == challenge.id, ~Entry.dry_run)
    return dict(db.execute(query.where(Entry.status.in_(UNDER_WAY), Entry.sent_late == late)).all())


def with_final_score(db: Session, challenge: Challenge) -> set[int]:
    query = select(Score.entry_id).join(Entry).where(Entry.challenge_id == challenge.id)
    return set(
        db.scalars(query.where(Score.board == Board.FINAL, Score.version == challenge.scoring_version))
    )


def due_reviews(db: Session, challenge: Challenge, team_id: int | None = None) -> dict[Selection, int | None]:
    """Map each selection under review to the entry that its review is to end with."""
    reviews = [each for each in amendments.selections(db, challenge, team_id=team_id) if each.review]
    picked = selection.by_rule(db, challenge, team_id=team_id) if reviews else {}
    return {each: amendments.due(each, picked.get(each.team_id)) for each in reviews}


def _held_up(db: Session, challenge: Challenge) -> list[int]:
    """Return the entries that the platform failed, except those that a later entry would displace."""
    later = aliased(Entry)
    replaced = select(later.id).where(
        later.challenge_id == challenge.id,
        later.team_id == Entry.team_id,
        later.id > Entry.id,
        later.status == Status.SCORED,
        later.withdrawn_at.is_(None),
        or_(later.standing == Standing.OFFICIAL, later.standing == Entry.standing),
    )
    if challenge.file.best_is_final:  # any other archive might score lower
        replaced = replaced.where(later.archive_digest == Entry.archive_digest)
    query = select(Entry.id).where(Entry.challenge_id == challenge.id, HELD_UP)
    query = query.where(Entry.standing != Standing.DISQUALIFIED)
    return list(db.scalars(query.where(Entry.chosen | Entry.holds_place | ~replaced.exists())))


def outstanding(db: Session, challenge: Challenge) -> list[str]:
    """Return the reasons why the final board is not complete, or an empty list once it is."""
    if challenge.finalised_at is None:
        return ["The challenge has not been finalised."]
    if challenge.published_at is None and replans.after_load(db, challenge):
        return ["The runs are being planned for the challenge file that was just loaded."]
    outdated = scores.outdated_entries(db, challenge, Board.PROVISIONAL, withdrawn=False)
    wanted = final_entries(db, challenge)
    reasons: dict[str, Collection[int]] = {}
    if challenge.published_at is None:
        reasons["Still in progress: entries {}."] = under_way(db, challenge).keys()
        held_up = _held_up(db, challenge)
        reasons["Failed because of a platform fault (retry or cancel them): entries {}."] = held_up
    else:
        wanted |= {
            each.team_id: entry_id for each, entry_id in due_reviews(db, challenge).items() if entry_id
        }
    unscored = set(wanted.values()) - with_final_score(db, challenge)
    stalled = select(Run.entry_id).where(Run.state == RunState.STALLED, Run.board.is_not(None))
    reasons["Being rescored: entries {}."] = outdated
    reasons["No final score yet: entries {}."] = unscored
    stuck = (outdated | unscored).intersection(db.scalars(stalled))
    reasons["Stalled (retry the run or disqualify the entry): entries {}."] = stuck
    return [
        reason.format(some([str(each) for each in sorted(ids)])) for reason, ids in reasons.items() if ids
    ]


def publish(db: Session, *, challenge: Challenge, by: User) -> None:
    if challenge.published_at:
        return
    if reasons := outstanding(db, challenge):
        raise Refused(
            " ".join(["The final leaderboard is not complete, so it cannot be published.", *reasons])
        )
    amendments.store(db, challenge, final_entries(db, challenge))
    challenge.published_at = now(db)
    challenge.touch()
    audit.note(db, by=by, challenge=challenge, action="publish", subject=challenge.slug)


def may_see_final(challenge: Challenge, user: User | None) -> bool:
    return challenge.published_at is not None or (user is not None and user.organiser)


def may_see_details(challenge: Challenge, user: User | None, *, late: bool) -> bool:
    """Return whether curves, receipts and reruns are open. A `late` entry's would reveal hidden labels."""
    return may_see_final(challenge, user) and (not late or bool(user and user.organiser))
