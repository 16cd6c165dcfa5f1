"""An entry's output along each record, against the labels.

A timeline shows the labels, so a team gets those of public records only. That goes by what a record is now:
a later load may have made a public record a hidden one.
"""

import threading
from collections import OrderedDict

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.installation import installation_of
from snoozeboard_core.pipeline.formats import vectors
from snoozeboard_core.runs import runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Entry, Record, Result, RunKind, User
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.vectors.timeline import Timeline

_MOST_KEPT = 64  # a page that follows an entry asks for the same ones every few seconds
_KEPT: OrderedDict[tuple[object, ...], Timeline] = OrderedDict()
_ONE_AT_A_TIME = threading.Lock()  # a night's output takes tens of megabytes while it is read


class Listed(BaseModel):
    record: str
    hidden: bool
    auprc: float | None
    kept: bool  # False once retention has removed the output


def _results(db: Session, entry: Entry, user: User) -> dict[str, tuple[Listed, Result]]:
    if not entry.challenge.file.plan.scorer.has_curves:
        return {}
    found = runs.results(db, runs.for_entry(db, entry, RunKind.DRY))
    known = select(Record.name, Record.hidden, Record.labels_digest)
    known = known.where(Record.challenge_id == entry.challenge_id)
    if user.organiser:
        found |= runs.scored_results(db, entry)
    else:
        known = known.where(~Record.hidden)
    records, binning = {each.name: each for each in db.execute(known)}, entry.challenge.file.scoring.binning
    listed = {}
    for name, result in found.items():
        if (record := records.get(name)) and result.output_digest:
            current = result.counted_with == Result.basis(binning, record.labels_digest)
            auprc, kept = result.auprc if current else None, result.output_key is not None
            listed[name] = Listed(record=name, hidden=record.hidden, auprc=auprc, kept=kept), result
    return listed


def _draw(store: Store, result: Result, record: Record, start: float, end: float | None) -> Timeline:
    assert result.output_key
    try:
        values = vectors.decode(store.read(result.output_key), result.output_digest, result.output_key)
        labels = Labels.from_bytes(record.labels)
    except InvalidData as error:
        raise PlatformFault(f"{result.output_key}: {error}") from None
    if len(values) != labels.length:
        raise NotFound("The record has changed since the entry ran on it. Send the entry again.")
    return Timeline.from_output(values, labels, frequency=record.frequency, start=start, end=end)


class Outputs:
    """Those of an entry that this user may see drawn. They are looked up once, however many are drawn."""

    def __init__(self, db: Session, entry: Entry, user: User) -> None:
        self._db, self._entry, self._results = db, entry, _results(db, entry, user)
        self.listed = [each for each, _ in self._results.values()]  # the public ones first

    def draw(self, name: str, *, start: float = 0, end: float | None = None) -> tuple[Listed, Timeline]:
        """Draw one record's timeline. To a team, a hidden record is as absent as one that never was."""
        db, entry = self._db, self._entry
        if (found := self._results.get(name)) is None:
            raise NotFound(
                f"Entry {entry.id} has no output to plot for that record. Check its list of timelines."
            )
        about, result = found
        gone = NotFound(
            "That output is no longer stored. Send a new dry run to plot the public records again."
        )
        if not about.kept:
            raise gone
        record = challenges.find_record(db, entry.challenge, name)
        assert record
        if start >= (length := record.samples / record.frequency):
            raise Invalid(f"The record ends after {length:,.10g} seconds. Give an earlier start.")
        if end is not None and end <= start:
            raise Invalid("The end must be later than the start.")
        key = result.output_digest, record.labels_digest, record.frequency, start, end
        if (timeline := _KEPT.get(key)) is None:
            with _ONE_AT_A_TIME:
                try:
                    timeline = _KEPT.get(key) or _draw(installation_of(db).store, result, record, start, end)
                except FileNotFoundError:  # retention has just removed it
                    raise gone from None
                _KEPT[key] = timeline
                if len(_KEPT) > _MOST_KEPT:
                    _KEPT.popitem(last=False)
        return about, timeline
