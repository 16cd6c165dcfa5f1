"""What can be downloaded of a challenge: tables for spreadsheets, and zips of stored files."""

import io
import itertools
import json
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session, joinedload, undefer

from snoozeboard_core.accounts import administration
from snoozeboard_core.boards import finals, leaderboard, receipts, scores
from snoozeboard_core.boards.feedback import PUBLISHED
from snoozeboard_core.boards.leaderboard import Leaderboard, Row
from snoozeboard_core.challenges import participation
from snoozeboard_core.entries import entries, licences, quota, terms
from snoozeboard_core.errors import Refused
from snoozeboard_core.reproducibility.capsules import Contents
from snoozeboard_core.reproducibility.reproducibility import Reproducibility
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Acceptance, Board, Challenge, Entry, EntryKind, Score, Team, User
from snoozeboard_scoring.tables import csv_text

_ENDINGS = {b"PK": ".zip", b"\x1f\x8b": ".tar.gz", b"BZ": ".tar.bz2", b"\xfd7": ".tar.xz"}
_ENTRY_COLUMNS = (
    *(Entry.id.label("entry_id"), Team.name.label("team"), User.email.label("sent_by")),
    *(Entry.submitted_at, Entry.finished_at, Entry.phase, Entry.kind, Entry.dry_run, Entry.baseline),
    *(Entry.sent_late.label("late"), Entry.status, Entry.standing, Entry.standing_reason, Entry.withdrawn_at),
    *((quota.COUNTS & ~Entry.baseline).label("counts"), Entry.chosen),
)
_UPLOAD_COLUMNS = (
    *(Entry.licence, Entry.authors, Entry.file_name, Entry.archive_bytes, Entry.archive_digest),
    *(Entry.commit, Entry.repository, Entry.error),
)
_FIGURES = ("score", "failed_records", "cpu_seconds")


def csv_of(headings: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Return the rows as CSV. Only text is escaped against formulas, so negative numbers stay numbers."""

    def cell(value: object) -> str | float:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, datetime):
            return value.strftime("%Y-%m-%dT%H:%M:%SZ")
        if isinstance(value, int | float):
            return value
        # Where lists are separated by semicolons, a spreadsheet starts a cell after each.
        return "" if value is None else re.sub(r";(?=[=+@-])", ";'", str(value))

    return csv_text([headings, *([cell(row.get(heading)) for heading in headings] for row in rows)])


def leaderboard_csv(board: Leaderboard) -> str:
    first = ["rank", "team", "entry_id", "score", "interval_low", "interval_high"]
    last = ["rank_low", "rank_high", "baseline"]
    apart = (*first, *last, "interval", "metrics", "rank_interval")
    rest = [name for name in Row.model_fields if name not in apart]
    metrics = list(dict.fromkeys(name for row in board.rows for name in row.metrics if name != "score"))
    rows = (
        row.model_dump(mode="json")
        | row.metrics
        | {"score": row.score}
        | dict(zip(first[-2:], row.interval or (), strict=False))
        | dict(zip(last, row.rank_interval or (), strict=False))
        for row in board.rows
    )
    return csv_of([*first, *metrics, *rest, *last], rows)


def reproducibility_csv(table: Sequence[Reproducibility]) -> str:
    rows = (row.model_dump(mode="json") | (row.authors.model_dump() if row.authors else {}) for row in table)
    retrained = any(rerun.retrain for row in table for rerun in row.reruns)
    headings = ["team", "entry_id", "r", "delta_auprc", "differs", "verdict"]
    return csv_of([*headings, "learns"] if retrained else headings, rows)


def entries_csv(db: Session, challenge: Challenge) -> str:
    """Return every upload as CSV, with its exact scores, whatever the teams are shown."""
    here = Entry.challenge_id == challenge.id
    query = (
        select(*_ENTRY_COLUMNS, *_UPLOAD_COLUMNS)
        .select_from(Entry)
        .join(Team)
        .join(User, User.id == Entry.user_id)
    )
    rows = {row.entry_id: row._asdict() for row in db.execute(query.where(here).order_by(Entry.id))}
    final = set(finals.final_entries(db, challenge).values())
    for entry_id, row in rows.items():
        row["is_final"] = entry_id in final
    own = (getattr(Score, name) for name in _FIGURES)
    metrics = {metric.name: None for metric in challenge.file.plan.scorer.metrics}
    scored = select(Score.entry_id, Score.board, Score.metrics, *own).join(Entry).where(here, Score.current)
    for score in db.execute(scored):
        # A metric's name is the organiser's to choose, so a dot keeps it apart from our own columns.
        figures = {f"{score.board}_{name}": getattr(score, name) for name in _FIGURES}
        rows[score.entry_id] |= figures | {
            f"{score.board}.{name}": score.metrics.get(name) for name in metrics
        }
    headings = [
        *(column.key for column in _ENTRY_COLUMNS),
        "is_final",
        *(f"{board}_{name}" for board in Board for name in _FIGURES),
        *(f"{board}.{name}" for board in Board for name in metrics),
        *(column.key for column in _UPLOAD_COLUMNS),
    ]
    return csv_of([str(each) for each in headings], rows.values())


def participants_csv(db: Session, challenge: Challenge) -> str:
    sent = (
        select(Entry.user_id, func.count()).where(Entry.challenge_id == challenge.id).group_by(Entry.user_id)
    )
    accepted = select(Acceptance.user_id, Acceptance.at, Acceptance.digest).order_by(Acceptance.id)
    uploads, present = dict(db.execute(sent).all()), terms.digest(challenge)
    given = db.execute(accepted.where(Acceptance.challenge_id == challenge.id)).all()
    latest = {each.user_id: each.at for each in given}
    current = {each.user_id for each in given if each.digest == present}
    rows = (
        dict(administration.describe(user))
        | {
            "uploads": uploads.get(user.id, 0),
            "terms_accepted_at": latest.get(user.id),
            "accepted_present_terms": user.id in current if present else None,
        }
        for user in participation.people(db, challenge)
    )
    return csv_of(
        ["email", "team", "suspended", "uploads", "terms_accepted_at", "accepted_present_terms"], rows
    )


def accounts_csv(users: Iterable[User]) -> str:
    rows = (dict(administration.describe(user)) for user in users)
    return csv_of(["email", "team", "organiser", "approved", "suspended", "created_at"], rows)


def open_source_release(db: Session, challenge: Challenge, *, bom: bool = False) -> Contents:
    if reasons := finals.outstanding(db, challenge):
        raise Refused(
            " ".join(["The archive is not available until the final leaderboard is complete.", *reasons])
        )
    board = leaderboard.build(db, challenge, Board.FINAL, PUBLISHED)  # the archive is made to be given out
    files, archives, index = {"leaderboard.csv": leaderboard_csv(board)}, {}, []
    for number, name in enumerate(board.rankings[1:], 2):
        words = "-".join(re.findall("[A-Za-z0-9]+", name))[:60]
        other = leaderboard.build(db, challenge, Board.FINAL, PUBLISHED, name)
        files[f"leaderboard-{number}-{words}.csv"] = leaderboard_csv(other)
    ids = [row.entry_id for row in board.rows]
    found = scores.current_of_each(db, ids, undefer(Score.receipt), joinedload(Score.entry))
    for row in board.rows:
        score = found[row.entry_id, Board.FINAL]
        entry = score.entry
        if entry.baseline or entry.kind is not EntryKind.CODE or not licences.is_open_source(entry.licence):
            continue
        folder = "-".join([str(entry.id), *re.findall(r"[A-Za-z0-9]+", row.team)])[:60]
        archives[f"{folder}/entry"] = entries.archive_key(entry)
        files[f"{folder}/receipt.json"] = json.dumps(receipts.public(score), indent=2)
        # Not the repository, whose address the team may not want published.
        own = {"authors": entry.authors, "commit": entry.commit}
        index.append({"folder": folder, **row.model_dump(mode="json"), **own})
    files["entries.json"] = json.dumps(index, indent=2, ensure_ascii=False)
    files["entries.csv"] = csv_of(["rank", "team", "score", "licence", "authors", "folder", "commit"], index)
    if bom:
        files = {name: "\ufeff" * name.endswith(".csv") + text for name, text in files.items()}
    return Contents(files, archives)


def archive_of(store: Store, key: str) -> tuple[str, Iterator[bytes]]:
    """Return the file ending that suits an upload, whatever its sender called it, and its content."""
    blocks = store.stream(key)
    first = next(blocks, b"")
    plain = ".tar" if first[257:262] == b"ustar" else ".txt"
    return _ENDINGS.get(first[:2], plain), itertools.chain([first], blocks)


class _Sink(io.RawIOBase):
    """This file collects what a zip writer writes, so that it can be sent on piece by piece."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def take(self) -> bytes:
        taken, self._pieces = b"".join(self._pieces), []
        return taken


def stream_zip(store: Store, contents: Contents, *, add_endings: bool = False) -> Iterator[bytes]:
    """Yield a zip that holds each stored file byte for byte, so that receipts still match them.

    With `add_endings`, the stored files are uploads, and each name gets the ending that suits its content.
    """
    sink = _Sink()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED, compresslevel=0) as archive:
        for name, text in contents.texts.items():
            archive.writestr(name, text, compresslevel=6)
        for name, key in contents.stored.items():
            ending, blocks = archive_of(store, key) if add_endings else ("", store.stream(key))
            with archive.open(name + ending, "w", force_zip64=True) as member:
                for block in blocks:
                    member.write(block)
                    yield sink.take()
    yield sink.take()
