"""Creating or updating a challenge from its file, without making any score wrong."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core import audit, challenge_reader, challenges, finals, quota, runs
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.errors import Problems
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import (
    SCORED_RUNS,
    Challenge,
    Entry,
    Record,
    Result,
    Run,
    RunKind,
    RunState,
    Score,
)
from snoozeboard_core.text import some


@dataclass(frozen=True)
class Loaded:
    file: ChallengeFile
    created: bool
    hidden: int
    provisional: int
    dry_run: int
    rescoring: int  # how many scores the workers will compute again


def _differing(old: Mapping[str, Record], new: Mapping[str, Record], column: str) -> list[str]:
    return [
        name
        for name in sorted(old.keys() & new.keys())
        if getattr(old[name], column) != getattr(new[name], column)
    ]


def _breaks(
    db: Session,
    challenge: Challenge,
    file: ChallengeFile,
    old: Mapping[str, Record],
    new: Mapping[str, Record],
) -> Iterable[str]:
    """Changes after which the entries so far could no longer be compared with later ones."""
    used = (
        select(Entry.phase).where(Entry.challenge_id == challenge.id, quota.COUNTS | runs.HELD_UP).distinct()
    )
    phases = set(db.scalars(used))
    if not phases:
        return
    remedy = "Entries depend on it: undo the change, or load the file under a new slug."
    if file.task is not challenge.file.task:
        yield f"task: has changed. {remedy}"
    if names := sorted(old.keys() ^ new.keys()):
        yield f"data.hidden: records were added or removed ({some(names)}). {remedy}"
    if names := _differing(old, new, "inputs") or _differing(old, new, "samples"):
        yield f"data.hidden: the input files have changed ({some(names)}). {remedy}"
    if names := _differing(old, new, "provisional"):
        yield f"data.provisional: the subset has changed ({some(names)}). {remedy}"
    if gone := sorted(phases - {phase.name for phase in file.schedule}):
        yield f"phases: {some(gone)} has entries, and its quota goes by its name. Keep a phase of that name."


def _outputs_expired(db: Session, challenge: Challenge) -> bool:
    expired = select(Result.id).join(Run).join(Entry)
    expired = expired.where(
        Entry.challenge_id == challenge.id, Run.kind.in_(SCORED_RUNS), Run.state == RunState.DONE
    )
    return (
        db.scalar(expired.where(Result.output_digest.is_not(None), Result.output_key.is_(None)).limit(1))
        is not None
    )


def _rescore(db: Session, challenge: Challenge) -> int:
    challenge.scoring_version += 1
    current = select(Score).join(Entry).where(Entry.challenge_id == challenge.id, Score.current)
    scores = db.scalars(current.order_by(Score.id)).all()
    for score in scores:
        runs.start(db, entry=score.entry, kind=RunKind.RESCORE, board=score.board)
    return len(scores)


def _update(db: Session, challenge: Challenge, file: ChallengeFile, records: list[Record], path: Path) -> int:
    old = {name: record for name, record in challenges.records(db, challenge).items() if record.hidden}
    new = {record.name: record for record in records if record.hidden}
    before = challenge.file
    relabelled = _differing(old, new, "labels_digest")
    problems = list(_breaks(db, challenge, file, old, new))
    if (relabelled or before.scoring.binning != file.scoring.binning) and _outputs_expired(db, challenge):
        problems.append("data.labels: rescoring needs outputs that retention has removed. Use a new slug.")
    if problems:
        raise Problems(path, problems)

    changed = [key for key, value in file if value != getattr(before, key)]
    reason = f"changed: {', '.join(changed)}" if changed else ""
    audit.note(db, by=None, challenge=challenge, action="reload", subject=file.slug, reason=reason)
    challenge.redefine(file)
    challenges.touch(challenge)
    db.execute(delete(Record).where(Record.challenge_id == challenge.id))
    if not relabelled and before.scoring.formula == file.scoring.formula:
        return 0
    reason = f"labels changed: {some(relabelled)}" if relabelled else "the formula changed"
    audit.note(db, by=None, challenge=challenge, action="rescore", subject=file.slug, reason=reason)
    return _rescore(db, challenge)


def load(installation: Installation, path: Path) -> Loaded:
    """Raises `Problems`, and changes nothing, unless the file and all of its data are in order."""
    with installation.read() as db:
        known = {record.stamp: record for record in db.scalars(select(Record))}
    file, records = challenge_reader.read(path, known=known)

    with installation.write() as db:
        challenge = challenges.find(db, file.slug)
        created, rescoring = challenge is None, 0
        if challenge is None:
            challenge = Challenge(slug=file.slug)
            challenge.redefine(file)
            db.add(challenge)
            db.flush()
            audit.note(db, by=None, challenge=challenge, action="load", subject=file.slug)
        else:
            rescoring = _update(db, challenge, file, records, path)
        for record in records:
            record.challenge_id = challenge.id
        db.add_all(records)
        finals.advance(db, challenge)

    hidden = sum(record.hidden for record in records)
    provisional = sum(record.provisional for record in records)
    return Loaded(file, created, hidden, provisional, len(records) - hidden, rescoring)
