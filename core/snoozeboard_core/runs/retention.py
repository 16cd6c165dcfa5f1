"""Which of an entry's outputs, snapshots and models are no longer needed.

Nothing goes while the entry has an unfinished run, be it a rescoring, a rerun or a stalled one. Archives,
logs, tallies, digests and a scored entry's own snapshot and model never go.
"""

from datetime import datetime, timedelta
from itertools import chain

from sqlalchemy import ColumnElement, and_, false, or_, select, update
from sqlalchemy.orm import Session

from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.tables import (
    MEASURING_RUNS,
    UNFINISHED_RUNS,
    Challenge,
    Entry,
    Record,
    Result,
    Run,
    RunKind,
    Score,
    Status,
)

BUSY_ENTRIES = select(Run.entry_id).where(Run.state.in_(UNFINISHED_RUNS)).correlate(None)

_SCORED = Entry.status == Status.SCORED
_SPARE_SNAPSHOT = and_(
    Run.snapshot_key.is_not(None),
    Entry.id.not_in(BUSY_ENTRIES),
    # An entry that holds its place may get a score once the evaluator is changed.
    Run.fresh | Run.retrain_seed.is_not(None) | ~(_SCORED | Entry.holds_place),
)


def _days_ago(db: Session, days: float) -> datetime:
    return now(db) - timedelta(days=days)


def _expired_output(db: Session) -> ColumnElement[bool]:
    settings = installation_of(db).settings
    # The authors' vectors may be compared with the dry run's outputs after each scoring.
    of_dry_run = and_(
        Run.kind == RunKind.DRY,
        ~(_SCORED & Entry.has_vectors),
        Run.finished_at <= _days_ago(db, settings.keep_dry_outputs_days),
    )
    past_retention: ColumnElement[bool] = false()
    if settings.keep_outputs_days is not None:
        limit = _days_ago(db, settings.keep_outputs_days)
        past_retention = and_(Challenge.published_at <= limit, Run.finished_at <= limit)
    return and_(
        Result.output_key.is_not(None), Entry.id.not_in(BUSY_ENTRIES), or_(of_dry_run, past_retention)
    )


def entries_to_release(db: Session) -> list[int]:
    entries = select(Entry.id).join(Run).distinct()
    with_outputs = entries.join(Result).join(Challenge).where(_expired_output(db))
    return sorted({*db.scalars(with_outputs), *db.scalars(entries.where(_SPARE_SNAPSHOT))})


def release_outputs(db: Session, entry: Entry) -> list[str]:
    """Make the rows forget their expired outputs. Returns the keys, to be removed after the commit."""
    digests = select(Record.name, Record.labels_digest).where(Record.challenge_id == entry.challenge_id)
    binning = entry.challenge.file.scoring.binning
    current = {name: Result.basis(binning, digest) for name, digest in db.execute(digests)}
    query = select(Result, Run.kind).select_from(Result).join(Run).join(Entry).join(Challenge)
    behind = select(Score.id).where(Score.entry_id == entry.id, Score.current)
    outdated = db.scalar(behind.where(Score.version != entry.challenge.scoring_version).limit(1)) is not None
    keys = []
    for result, kind in db.execute(query.where(Entry.id == entry.id, _expired_output(db))).all():
        # A later run would count this one again, as it was counted with labels that have since changed.
        needed = entry.status is Status.SCORED and (
            kind in MEASURING_RUNS or (kind is RunKind.DRY and entry.has_vectors)
        )
        recounted = current.get(result.record, result.counted_with) != result.counted_with
        if result.output_key and not (needed and (recounted if result.counted_with else outdated)):
            keys.append(result.output_key)
            result.output_key = None
    return keys


def release_snapshots(db: Session, entry: Entry) -> list[str]:
    """Make the rows forget spare snapshots and models, and return their keys. The scored ones stay."""
    of_entry = select(Run.snapshot_key, Run.model_key).where(Run.entry_id == entry.id)
    before = set(chain(*db.execute(of_entry)))
    spare = db.scalars(select(Run.id).join(Entry).where(Entry.id == entry.id, _SPARE_SNAPSHOT)).all()
    db.execute(update(Run).where(Run.id.in_(spare)).values(snapshot_key=None, model_key=None))
    return [key for key in before - set(chain(*db.execute(of_entry))) if key]
