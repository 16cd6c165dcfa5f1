"""What a valid challenge file may still put at risk."""

from collections.abc import Iterator, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import stored_materials
from snoozeboard_core.challenges.surveys import SURVEYORS
from snoozeboard_core.challenges.surveys.base import Survey
from snoozeboard_core.entries import quota
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Acceptance, Challenge, Entry, Record, Status
from snoozeboard_core.text import moment, some

_SAFE_LATE_ENTRIES = 20


def _about_quota(file: ChallengeFile) -> list[str]:
    unlimited = [phase for phase in file.schedule if phase.entries_per_team is None]
    unlimited = [phase for phase in unlimited if phase.entries_per_day is None]
    if not unlimited:
        return []
    where = f"in {some([phase.name for phase in unlimited])}" if file.phases else "as there are no [[phases]]"
    return [
        f"Teams have no quota {where}, only a limit of {quota.entries_per_hour(file, unlimited[0])} entries "
        "per hour. A team that sends many can work out hidden labels from its scores, or overfit to them. "
        "Set entries_per_team for each phase."
    ]


def _about_late_entries(file: ChallengeFile) -> list[str]:
    if not file.rules.late_entries:
        return []
    if file.plan.scorer.counts:
        return [
            "Late answer files get exact scores, with no ladder: two files that differ in one answer reveal "
            "that hidden label. Keep late_entries_per_team small, and let organisers approve new accounts."
        ]
    if Policy.before_publication(file).decimals is None:
        return ["Late entries get exact scores on the final set. Set decimals under [feedback]."]
    if (most := file.rules.late_entries_per_team) > _SAFE_LATE_ENTRIES:
        return [f"With {most} late entries and no ladder, a team can overfit to the final set. Allow fewer."]
    return []


def about_file(file: ChallengeFile, records: Sequence[Record]) -> list[str]:
    found = _about_quota(file)
    if risk := file.probing_risk(Policy.before_publication(file).decimals):
        found.append(risk)
    found += _about_late_entries(file)
    if sum(record.provisional for record in records) == 1:
        found.append(
            "The provisional subset has one record, so every provisional score reveals the score on that "
            "record. Raise provisional under [data]."
        )
    return found


def about_reload(
    db: Session, challenge: Challenge, file: ChallengeFile, found: Survey, *, correct_inputs: bool
) -> Iterator[str]:
    """Yield what a new file means for a challenge that still has its earlier file, records and materials."""
    before, entries = challenge.file, select(Entry.id).where(Entry.challenge_id == challenge.id)
    same_phases = (file.schedule, file.rules.grace_seconds) == (before.schedule, before.rules.grace_seconds)
    if challenge.finalised_at and not same_phases:
        yield (
            "The change to the phases has no effect: the challenge was finalised at "
            f"{moment(challenge.finalised_at)}, and its phases have ended. For another round, use a new slug."
        )
    accepted = db.scalar(select(Acceptance.id).where(Acceptance.challenge_id == challenge.id).limit(1))
    if accepted and file.terms.split() not in ([], before.terms.split()):
        yield "The terms have changed, so everyone must accept them again before their next upload."
    if correct_inputs and challenge.published_at:
        unscored = entries.where(Entry.status == Status.FAILED, Entry.holds_place, ~Entry.sent_late)
        if ids := [str(each) for each in db.scalars(unscored.order_by(Entry.id))]:
            yield (
                f"The challenge is published, so the entries that got no score are not retried: {some(ids)}."
            )
    if db.scalar(entries.where(Entry.status == Status.SCORED).limit(1)):
        old = challenges.records(db, challenge, labels=True)
        yield from SURVEYORS[before.plan.data].reload_warnings(old, found.records)
    if db.scalar(entries.where(quota.COUNTS).limit(1)):
        changed = stored_materials.changed(db, challenge, found.materials)
        yield from (each.warning for each in changed if each.warning)
