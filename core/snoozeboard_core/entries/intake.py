"""Taking an upload: from a file on disk to an entry that cannot be lost."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit
from snoozeboard_core.boards import scores
from snoozeboard_core.challenge_file import Phase
from snoozeboard_core.entries import (
    baselines,
    licences,
    phases,
    quota,
    refusals,
    team_storage,
    terms,
)
from snoozeboard_core.entries.origins import Origin
from snoozeboard_core.errors import CoreError, Forbidden, Invalid, Refused
from snoozeboard_core.installation import Installation, now
from snoozeboard_core.runs import lifecycle, runs, status
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import (
    UNDER_WAY,
    Challenge,
    Entry,
    EntryKind,
    RunKind,
    Score,
    Standing,
    Status,
    User,
)
from snoozeboard_core.text import some, storable
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_scoring.errors import InvalidAnswers

RETRY_WINDOW = timedelta(minutes=10)


@dataclass(frozen=True, kw_only=True)
class Upload:
    path: Path
    file_name: str
    digest: str
    began: datetime
    dry_run: bool = False
    key: str | None = None  # the client's Idempotency-Key
    origin: Origin | None = None
    baseline: str | None = None  # its name, if an organiser sends it as one


def _earlier_upload(
    db: Session, challenge: Challenge, team_id: int | None, *, key: str | None, began: datetime
) -> Entry | None:
    """Return the entry that this upload could be a retry of."""
    own = select(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team_id)
    if key:
        return db.scalar(own.where(Entry.upload_key == key))
    latest = db.scalar(own.order_by(Entry.id.desc()).limit(1))
    alive = latest and latest.status in (*UNDER_WAY, Status.SCORED) and not latest.withdrawn_at
    return latest if latest and alive and latest.submitted_at > began - RETRY_WINDOW else None


def check_before_reading(installation: Installation, *, slug: str, user: User, key: str | None) -> None:
    """Raise any refusal that is certain before a byte of the upload is read."""
    with installation.read() as db:
        challenge = challenges.get_for(db, slug, user)
        if user.organiser:  # it may be a baseline, which only the form can tell
            return
        team = accounts.team_of(user)
        earlier = _earlier_upload(db, challenge, team.id, key=key, began=now(db))
        if not earlier:
            phases.for_upload(challenge, began=now(db), ended=now(db))
        if not (earlier and key):
            terms.require(db, challenge=challenge, user=user)
        refusals.check(db, challenge=challenge, team=team, repeat=bool(earlier and key))


def _retried(db: Session, challenge: Challenge, user: User, upload: Upload) -> Entry | None:
    """Return the entry that this upload repeats, if there is one."""
    team_id = user.team_id
    if name := baselines.name_of(challenge, user, upload.baseline):
        team_id = team.id if (team := baselines.find_team(db, name)) else None
    earlier = _earlier_upload(db, challenge, team_id, key=upload.key, began=upload.began)
    if upload.key and user.organiser and not earlier:  # a draft may have been opened between the tries
        own = select(Entry).where(Entry.challenge_id == challenge.id, Entry.user_id == user.id)
        earlier = db.scalar(own.where(Entry.upload_key == upload.key).limit(1))
    same_key, commit = bool(earlier and upload.key), upload.origin and upload.origin.commit
    if commit and not earlier:  # the command has a new key each time that it is run
        earlier = _earlier_upload(db, challenge, team_id, key=None, began=upload.began)
    sent = upload.digest, upload.dry_run, commit
    if earlier and (earlier.archive_digest, earlier.dry_run, earlier.commit) == sent:
        phase = baselines.phase(challenge) if name and not same_key else phases.at(challenge, upload.began)
        return earlier if same_key or phase is None or phase.name == earlier.phase else None
    if earlier and same_key:
        raise Refused(
            f"That Idempotency-Key was already used for a different upload, entry {earlier.id}. "
            "Use a new key."
        )
    return None


def _admit(
    db: Session, challenge: Challenge, user: User, upload: Upload, *, size: int, ended: datetime
) -> tuple[Phase, list[Entry]]:
    """Return the upload's phase and the entries whose archives must make room for it, or raise a refusal."""
    if baselines.name_of(challenge, user, upload.baseline):
        return baselines.phase(challenge), []
    if user.organiser and user.team is None:
        raise Forbidden("You are not in a team. Send this as a baseline (`--baseline NAME`), or join a team.")
    team = accounts.team_of(user)
    phase = phases.for_upload(challenge, began=upload.began, ended=ended)
    terms.require(db, challenge=challenge, user=user, any_version=True)
    elsewhere = select(Entry.id).where(
        Entry.challenge_id == challenge.id, Entry.user_id == user.id, ~Entry.dry_run, ~Entry.baseline
    )
    elsewhere = elsewhere.where(Entry.sent_late == (challenge.published_at is not None))
    if db.scalar(elsewhere.where(Entry.team_id != team.id).limit(1)):
        raise Refused(
            "You have entered this challenge with another team, and a person may enter with only one."
        )
    quota.check(db, challenge=challenge, team=team, phase=phase, dry_run=upload.dry_run, now=now(db))
    return phase, team_storage.to_remove(db, team=team, phase=phase, dry_run=upload.dry_run, incoming=size)


def _read_archive(
    installation: Installation, challenge: Challenge, upload: Upload, hidden: list[str], *, ranked: bool
) -> Entry:
    rules = challenge.file.rules
    try:
        manifest = archive.inspect(
            upload.path,
            installation.settings.archive_limits,
            need_code=not rules.allow_vectors,
            any_code=not challenge.file.plan.needs_script,
            dockerfile=challenge.file.entry.dockerfile,
        )
    except EntryFault as error:
        raise Invalid(str(error)) from None
    if not manifest.runnable and (missing := sorted(set(hidden) - set(manifest.vectors))):
        raise Invalid(
            f"An entry with no next.sh needs NAME.vec for each hidden record. Missing: {some(missing)}."
        )

    licence = licences.recognise(manifest.licence_text)
    entry = Entry(
        kind=EntryKind.CODE if manifest.runnable else EntryKind.VECTORS,
        dry_run=upload.dry_run or manifest.dry_run,
        authors=storable(manifest.authors),
        licence=licence,
        has_vectors=manifest.runnable and bool(manifest.vectors),
        warnings="",
    )
    for warning in manifest.warnings:
        status.warn(entry, warning)
    if ranked and rules.open_source and not (manifest.runnable and licences.is_open_source(licence)):
        entry.standing = Standing.UNOFFICIAL
        entry.standing_reason = "No open-source licence." if manifest.runnable else "No source code."
        status.warn(
            entry,
            "This challenge ranks only open-source code, so this entry is unofficial. Send code with "
            "an MIT, BSD, Apache or GPL LICENSE.txt, or with an SPDX-License-Identifier line.",
        )
    return entry


def _read(installation: Installation, slug: str, user: User, upload: Upload) -> tuple[Entry, Score | None]:
    """Return the entry as far as the file describes it, and for an answer file its score too."""
    with installation.read() as db:
        challenge = challenges.get_for(db, slug, user)
        ranked = not (baselines.name_of(challenge, user, upload.baseline) or challenge.published_at)
        answers = EntryKind.ANSWERS in challenge.file.plan.takes
        records = challenges.records(db, challenge, labels=answers)
    if not answers:
        hidden = [name for name, record in records.items() if record.hidden]
        return _read_archive(installation, challenge, upload, hidden, ranked=ranked), None
    try:
        score = scores.score_answers(challenge, upload.path, list(records.values()))
    except InvalidAnswers as error:
        raise Invalid(f"{error} This does not count towards your quota.") from None
    return Entry(kind=EntryKind.ANSWERS, dry_run=upload.dry_run), score


def _begin(db: Session, entry: Entry, score: Score | None) -> None:
    if score is None:
        if entry.kind is EntryKind.CODE:
            runs.start(db, entry=entry, kind=RunKind.DRY)
        else:
            runs.start_first(db, entry)
        status.change(db, entry, Status.QUEUED)
        return
    score.board = entry.first_board  # an answer file has the same records on both
    if entry.dry_run:
        status.change(db, entry, Status.PASSED)
    elif scores.record(db, entry, score):
        entry.saw_hidden = True
        lifecycle.end_scored(db, entry)
    else:
        runs.start_first(db, entry)  # the labels changed a moment ago


def _add(db: Session, challenge: Challenge, user: User, entry: Entry, baseline: str | None) -> None:
    team = baselines.team(db, baseline) if baseline else accounts.team_of(user)
    entry.challenge, entry.team, entry.user_id = challenge, team, user.id
    entry.submitted_at = now(db)
    entry.baseline, entry.sent_late = baseline is not None, challenge.published_at is not None
    db.add(entry)
    db.flush()
    if baseline and not entry.dry_run:
        subject = f"entry {entry.id}, {baseline}"
        audit.note(db, by=user, challenge=challenge, action="add baseline", subject=subject)


def _discard(installation: Installation, keys: list[str]) -> None:
    for key in keys:
        with suppress(OSError):  # clean-up removes strays
            installation.store.delete(key)


def submit(installation: Installation, *, slug: str, user: User, upload: Upload) -> int:
    """Return the id of the new entry, or of the one that the upload repeats. A refusal costs no quota."""
    ended = installation.clock()
    entry, score = _read(installation, slug, user, upload)
    upload = replace(upload, dry_run=entry.dry_run)  # the archive may ask for one too
    entry.archive_digest, entry.archive_bytes = upload.digest, upload.path.stat().st_size
    with installation.read() as db:  # a first look, so that a refused archive is never stored
        challenge = challenges.get_for(db, slug, user)
        if earlier := _retried(db, challenge, user, upload):
            return earlier.id
        _admit(db, challenge, user, upload, size=entry.archive_bytes, ended=ended)

    # The file is stored before its row, so no entry can lack its archive.
    entry.archive_key = key = f"archives/{uuid.uuid4().hex}"
    entry.file_name, entry.upload_key = storable(upload.file_name, 200), upload.key
    if upload.origin:
        entry.commit, entry.repository = upload.origin.commit, upload.origin.repository
    installation.store.write_file(key, upload.path)

    try:
        with installation.write() as db:
            user = db.get_one(User, user.id)
            challenge = challenges.get_for(db, slug, user)
            if earlier := _retried(db, challenge, user, upload):
                unwanted = [key]
            else:
                phase, going = _admit(db, challenge, user, upload, size=entry.archive_bytes, ended=ended)
                entry.phase, unwanted = phase.name, team_storage.release(db, going)
                _add(db, challenge, user, entry, baselines.name_of(challenge, user, upload.baseline))
                _begin(db, entry, score)
    except CoreError:  # after any other error, the row may have been committed
        _discard(installation, [key])
        raise
    _discard(installation, unwanted)
    return (earlier or entry).id
