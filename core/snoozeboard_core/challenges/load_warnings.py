"""What a valid challenge file may still put at risk."""

from collections.abc import Mapping, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import stored_materials
from snoozeboard_core.challenges.surveys import SURVEYORS
from snoozeboard_core.challenges.surveys.base import NewMaterial
from snoozeboard_core.entries import quota
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Acceptance, Challenge, Entry, Record, Status
from snoozeboard_core.text import moment, some

_SAFE_LATE_ENTRIES = 20


def _of_quota(file: ChallengeFile) -> list[str]:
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


def _of_late_entries(file: ChallengeFile) -> list[str]:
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


def of(file: ChallengeFile, records: Sequence[Record]) -> list[str]:
    found = _of_quota(file)
    if risk := file.probing_risk(Policy.before_publication(file).decimals):
        found.append(risk)
    found += _of_late_entries(file)
    if sum(record.provisional for record in records) == 1:
        found.append(
            "The provisional subset has one record, so every provisional score reveals the score on that "
            "record. Raise provisional under [data]."
        )
    return found


def of_new_phases(challenge: Challenge, file: ChallengeFile) -> list[str]:
    """Call this while the challenge still has its earlier file."""

    def admission(each: ChallengeFile) -> object:
        return each.schedule, each.rules.grace_seconds

    if challenge.finalised_at is None or admission(file) == admission(challenge.file):
        return []
    return [
        "The change to the phases has no effect: the challenge was finalised at "
        f"{moment(challenge.finalised_at)}, and its phases have ended. For another round, use a new slug."
    ]


def of_new_terms(db: Session, challenge: Challenge, file: ChallengeFile) -> list[str]:
    """Call this while the challenge still has its earlier file."""
    accepted = db.scalar(select(Acceptance.id).where(Acceptance.challenge_id == challenge.id).limit(1))
    if accepted is None or file.terms.split() in ([], challenge.file.terms.split()):
        return []
    return ["The terms have changed, so everyone must accept them again before their next upload."]


def of_corrected_inputs(db: Session, challenge: Challenge) -> list[str]:
    failed = select(Entry.id).where(Entry.challenge_id == challenge.id, Entry.status == Status.FAILED)
    ids = [
        str(each) for each in db.scalars(failed.where(Entry.holds_place, ~Entry.sent_late).order_by(Entry.id))
    ]
    if challenge.published_at is None or not ids:
        return []
    return [f"The challenge is published, so the entries that got no score are not retried: {some(ids)}."]


def of_new_labels(db: Session, challenge: Challenge, records: Sequence[Record]) -> list[str]:
    """Call this while the challenge still has its earlier records."""
    scored = select(Entry.id).where(Entry.challenge_id == challenge.id, Entry.status == Status.SCORED)
    if db.scalar(scored.limit(1)) is None:
        return []
    surveyor = SURVEYORS[challenge.file.plan.data]
    return list(surveyor.reload_warnings(challenges.records(db, challenge, labels=True), records))


def of_new_materials(db: Session, challenge: Challenge, materials: Mapping[str, NewMaterial]) -> list[str]:
    if db.scalar(select(Entry.id).where(Entry.challenge_id == challenge.id, quota.COUNTS).limit(1)) is None:
        return []
    return [each.warning for each in stored_materials.changed(db, challenge, materials) if each.warning]
