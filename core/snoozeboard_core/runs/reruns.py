"""Running a scored entry again. A rerun changes no score and no quota."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.challenge_file.plan import whole_set
from snoozeboard_core.data.subsets import seeded_order
from snoozeboard_core.errors import Refused
from snoozeboard_core.runs import runs
from snoozeboard_core.tables import LARGEST_ID, Board, Entry, EntryKind, Run, RunKind, Status, User


class RerunOrder(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sample: Annotated[int, Field(ge=1, le=LARGEST_ID)] | None = None  # how many records; all if left out
    seed: Annotated[int, Field(ge=0, le=LARGEST_ID)] = 0
    fresh: bool = False  # prepare the entry again from its archive, and train it again
    retrain: bool = False  # train it on a seeded half of the public records, to see whether it learns


def start(db: Session, *, entry: Entry, order: RerunOrder) -> Run:
    """Start a rerun on every record that the entry has been scored on, or on a seeded sample.

    A whole set is never sampled, since one record's output may depend on the others in its set.
    """
    scored = runs.scored_results(db, entry)
    names = sorted(seeded_order(scored, order.seed)[: order.sample])
    if not entry.challenge.file.plan.by_record:
        names = [name for name in map(whole_set, Board) if name in scored][-1:]
    seed = order.seed if order.retrain else None
    return runs.start(
        db, entry=entry, kind=RunKind.RERUN, records=names, fresh=order.fresh, retrain_seed=seed
    )


def request(db: Session, *, entry: Entry, by: User, order: RerunOrder) -> Run:
    if entry.kind is not EntryKind.CODE:
        raise Refused(f"Entry {entry.id} contains {entry.kind} and no code, so there is nothing to rerun.")
    if order.retrain and not entry.challenge.file.plan.train:
        raise Refused("This challenge has no training stage, so there is nothing to retrain.")
    if entry.status is not Status.SCORED:
        raise Refused(f"Entry {entry.id} is {entry.status}. Only a scored entry has results to compare with.")
    if entry.withdrawn_at:
        raise Refused(f"Entry {entry.id} has been withdrawn, so it cannot be rerun.")
    if not all(runs.stands(result, entry) for result in runs.scored_results(db, entry).values()):
        raise Refused(
            f"Entry {entry.id} ran with limits or inputs that have since changed. "
            "Wait for it to be rescored. If no rescoring is in progress, load the challenge file again."
        )
    action = "retrain" if order.retrain else "rerun"
    audit.note(db, by=by, challenge=entry.challenge, action=action, subject=f"entry {entry.id}")
    return start(db, entry=entry, order=order)
