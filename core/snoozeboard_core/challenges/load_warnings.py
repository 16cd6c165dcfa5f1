"""What a valid challenge file may still put at risk."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.entries import quota
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Challenge, Entry, Record, Status
from snoozeboard_core.text import some

_SAFE_DECIMALS = 4
_SAFE_ANSWER_FILES = 10


def _of_quota(file: ChallengeFile) -> list[str]:
    unlimited = [phase for phase in file.schedule if phase.entries_per_team is None]
    if not unlimited:
        return []
    where = f"in {some([phase.name for phase in unlimited])}" if file.phases else "as there are no [[phases]]"
    return [
        f"Teams have no quota {where}, only a limit of {quota.entries_per_hour(file, unlimited[0])} entries "
        "an hour. A team that sends many can work out hidden labels from its scores, or overfit to them. "
        "Set entries_per_team for each phase."
    ]


def _of_feedback(file: ChallengeFile) -> list[str]:
    policy = Policy.before_publication(file)
    if file.task.takes_answers:
        quotas = [phase.entries_per_team for phase in file.schedule]
        few = None not in quotas and sum(filter(None, quotas)) <= _SAFE_ANSWER_FILES
        risk = (
            "The ladder slows probing, but a team that holds back answers it is sure of can still read a "
            "hidden label with each entry."
            if policy.ladder
            else "Feedback is exact: two answer files that differ in one answer give away that hidden label."
        )
        return [] if few else [f"{risk} Allow each team at most {_SAFE_ANSWER_FILES} entries in all."]
    if policy.decimals is not None and policy.decimals <= _SAFE_DECIMALS:
        return []
    shown = "is exact" if policy.decimals is None else f"has {policy.decimals} decimals"
    return [
        f"Feedback {shown}: the digits of one entry's Brier score can spell out hidden labels. "
        'Set decimals = 3 and metrics = ["auprc"] under [feedback].'
    ]


def of(file: ChallengeFile, records: Sequence[Record]) -> list[str]:
    found = [*_of_quota(file), *_of_feedback(file)]
    if sum(record.provisional for record in records) == 1:
        found.append(
            "The provisional subset has one record, so every provisional score is that record's own. "
            "Raise provisional under [data]."
        )
    return found


def of_longer_labels(db: Session, challenge: Challenge, records: Sequence[Record]) -> list[str]:
    """Call this while the challenge still has its earlier records."""
    scored = select(Entry.id).where(Entry.challenge_id == challenge.id, Entry.status == Status.SCORED)
    if not challenge.file.task.takes_answers or db.scalar(scored.limit(1)) is None:
        return []
    old = challenges.records(db, challenge, labels=True)
    longer = [
        each.name for each in records if each.name in old and len(each.labels) > len(old[each.name].labels)
    ]
    warning = f"The labels of {some(longer)} have more minutes now. Earlier entries have no answer for those."
    return [warning] if longer else []
