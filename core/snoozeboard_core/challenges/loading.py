"""Creating or updating a challenge from its file, without making any score wrong."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.boards import amendments, ladder, scores
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import load_warnings, reader, stored_materials
from snoozeboard_core.challenges.surveys.base import OnProgress, Survey, no_progress
from snoozeboard_core.entries import quota
from snoozeboard_core.errors import Problems
from snoozeboard_core.installation import Installation, wake_workers
from snoozeboard_core.runs import measurements, planning, rescoring
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import (
    HELD_UP,
    MEASURING_RUNS,
    SET_ASIDE,
    Board,
    Challenge,
    Entry,
    Record,
    Result,
    Run,
    RunState,
    Score,
)
from snoozeboard_core.text import some

_OUTPUTS_EXPIRED = "data.labels: rescoring needs outputs that have expired and been deleted. Use a new slug."


@dataclass(frozen=True)
class Loaded:
    file: ChallengeFile
    created: bool
    hidden: int
    provisional: int
    dry_run: int
    rescoring: int  # how many scores the workers will compute again
    warnings: tuple[str, ...] = ()
    report: tuple[str, ...] = ()  # what entries will and will not see
    draft: bool = False


class _Changes:
    """This tells how a new file and its data differ from the stored challenge. Hidden records go by name."""

    def __init__(self, db: Session, challenge: Challenge, file: ChallengeFile, found: Survey) -> None:
        old = {name: record for name, record in challenges.records(db, challenge).items() if record.hidden}
        new = {record.name: record for record in found.records if record.hidden}
        shared = sorted(old.keys() & new.keys())
        for name in shared if challenge.needs_load else ():
            db.expunge(old[name])
            if name in found.same_inputs:
                old[name].inputs = new[name].inputs
            if name in found.same_labels:
                old[name].labels_digest = new[name].labels_digest

        def differing(column: str) -> list[str]:
            return [name for name in shared if getattr(old[name], column) != getattr(new[name], column)]

        self.before, self.after, self.records = challenge.file, file, new
        self.added_or_removed = sorted(old.keys() ^ new.keys())
        self.samples, self.inputs = differing("samples"), differing("inputs")
        self.provisional, self.labels = differing("provisional"), differing("labels_digest")
        self.formula = self.before.scoring.formula != file.scoring.formula
        self.limits = not measurements.same_limits(self.before.record_limits, file.record_limits)
        materials = stored_materials.changed(db, challenge, found.materials)
        self.rescorers = [each.rescores for each in materials if each.rescores]
        # Tallies outlast the outputs, but an evaluator needs the outputs for any new score.
        evaluated = found.materials and (self.formula or self.limits)
        rebinned = self.before.scoring.binning != file.scoring.binning
        self.need_outputs = bool(self.labels or self.rescorers or evaluated or rebinned)


def _breaks(db: Session, challenge: Challenge, changes: _Changes, *, correct_inputs: bool) -> Iterable[str]:
    """Yield the changes after which the entries so far could no longer be compared with later ones."""
    file, here = changes.after, Entry.challenge_id == challenge.id
    query = select(Entry.phase, Entry.baseline, Entry.sent_late).distinct()
    used = db.execute(query.where(here, quota.COUNTS | HELD_UP, ~SET_ASIDE)).all()
    phases = {each.phase for each in used if not (each.baseline or each.sent_late)}
    remedy = "Entries depend on it: undo the change, or load the file under a new slug."
    scored = select(Score.id).join(Entry).where(here).limit(1)
    if file.task is not challenge.file.task and (used or db.scalar(scored)):
        yield f"task: has changed. {remedy}"
    if not used:
        return
    if challenge.published_at is None and all(each.baseline for each in used):
        remedy = "Baselines depend on it: withdraw them, load the file, and send them again."
    if file.task is challenge.file.task:
        before, after = challenge.file.plan.fixed, file.plan.fixed
        yield from (f"{key}: has changed. {remedy}" for key in before if before[key] != after[key])
    if file.data.final != challenge.file.data.final:
        yield f"data.final: has changed. {remedy}"
    if names := changes.added_or_removed:
        yield f"data.hidden: records were added or removed ({some(names)}). {remedy}"
    if names := changes.samples:
        yield f"data.hidden: the input files have changed in length ({some(names)}). {remedy}"
    elif (names := changes.inputs) and not correct_inputs:
        if challenge.needs_load:
            remedy = "They now lose something that entries saw before the upgrade, or you have edited them."
        yield (
            f"data.hidden: the input files have changed ({some(names)}). {remedy} "
            "To run the entries again on those records, at no cost to the teams, add --correct-inputs."
        )
    if names := changes.provisional:
        yield f"data.provisional: the subset has changed ({some(names)}). {remedy}"
    if gone := sorted(phases - {phase.name for phase in file.schedule}):
        yield f"phases: {some(gone)} has entries, and quotas are tracked by phase name. Keep that name."


def _outdate_results(challenge: Challenge, corrected: list[Record]) -> None:
    """Have entries run again on these records, or on the sets that hold them."""
    units = {
        unit
        for board in Board
        if (names := [record.name for record in corrected if challenges.on_board(record, board)])
        for unit in challenge.file.plan.units(names, board)
    }
    challenge.corrected = (challenge.corrected or {}) | dict.fromkeys(units, challenge.scoring_version)


def _outputs_expired(db: Session, challenge: Challenge) -> bool:
    measured = select(Result.id).join(Run).join(Entry).where(Entry.challenge_id == challenge.id)
    measured = measured.where(Run.kind.in_(MEASURING_RUNS), Run.state == RunState.DONE)
    expired = measured.where(Result.output_digest.is_not(None), Result.output_key.is_(None))
    return db.scalar(expired.limit(1)) is not None


def _causes_to_rescore(db: Session, challenge: Challenge, changes: _Changes) -> list[str]:
    """Return why scores are out of date. Everyone may read this, so it names no record."""
    causes = []
    if changes.inputs:
        causes.append("hidden records were corrected")
    # Records can differ otherwise only while no entry counts, but an answer may be on its way in.
    elif changes.labels or changes.added_or_removed or changes.provisional:
        causes.append("the hidden labels were corrected")
    if changes.formula:
        causes.append("the formula changed")
    if changes.after.plan.runs_code and (changes.limits or challenge.mixed_limits):
        causes.append("the limits changed")
    if ladder.lacks_resamples(db, challenge):
        causes.append("the ladder needs resamples of earlier scores")
    return causes + changes.rescorers


def _ranking_rules(file: ChallengeFile) -> tuple[object, ...]:
    directions = [metric.lower_is_better for metric in file.plan.scorer.rankings]
    return file.rank_decimals, file.earlier_wins, file.best_is_final, directions


def _update(db: Session, challenge: Challenge, changes: _Changes, reason: str) -> bool:
    """Apply a new file to a stored challenge, and return whether its scores are now out of date."""
    before, file = changes.before, changes.after
    changed = [key for key in ChallengeFile.model_fields if getattr(file, key) != getattr(before, key)]
    noted = [f"changed: {', '.join(changed)}" if changed else "", reason]
    audit.note(db, by=None, challenge=challenge, action="reload", subject=file.slug, reason=_joined(noted))
    challenge.redefine(file)
    challenge.touch()
    if challenge.needs_load:
        challenge.needs_load = False
        wake_workers(db)
    causes = _causes_to_rescore(db, challenge, changes)
    challenge.mixed_limits = False
    db.execute(delete(Record).where(Record.challenge_id == challenge.id))
    if causes:
        why = f"labels changed: {some(changes.labels)}" if changes.labels else _joined(causes)
        why = f"inputs changed: {some(changes.inputs)}" if changes.inputs else why
        rescoring.outdate_all(db, challenge, reason=why)
    if changes.inputs:
        _outdate_results(challenge, [changes.records[name] for name in changes.inputs])
    reranked = ["the ranking rules changed"] if _ranking_rules(before) != _ranking_rules(file) else []
    if causes or reranked:
        summary = f"{_joined([*causes, *reranked]).capitalize()}."
        amendments.note_correction(db, challenge, summary=summary, reason=reason)
    return bool(causes)


def _make_draft(db: Session, challenge: Challenge, path: Path) -> None:
    entered = select(Entry.id).where(Entry.challenge_id == challenge.id, ~Entry.baseline).limit(1)
    if challenge.finalised_at or db.scalar(entered):
        why = "has been finalised" if challenge.finalised_at else "has entries"
        raise Problems(path, [f"{challenge.slug} {why}, so it cannot be a draft again. Leave out --draft."])
    challenge.draft = True
    audit.note(db, by=None, challenge=challenge, action="make draft", subject=challenge.slug)


def _joined(parts: Iterable[str]) -> str:
    return "; ".join(filter(None, parts))


def load(
    installation: Installation,
    path: Path,
    *,
    reason: str | None = None,
    correct_inputs: bool = False,
    on_progress: OnProgress = no_progress,
    on_report: Callable[[Sequence[str]], None] = lambda lines: None,
    draft: bool = False,
) -> Loaded:
    """Load a challenge. If its file or its data has a fault, raise `Problems` and change nothing.

    If the change corrects a published leaderboard, everyone reads the `reason` there.
    Once there are entries, hidden inputs may change only with `correct_inputs`, which runs them again.
    A `draft` is seen by organisers only, and stays one through later loads until they open it.
    `on_report` is told what entries will see, before anything is changed.
    """
    reason = "" if reason is None else audit.checked_reason(reason)
    file, found = reader.survey(
        path, earlier=partial(stored_materials.earlier, installation), on_progress=on_progress
    )
    on_report(found.report)
    records = found.records
    warnings = [*found.warnings, *load_warnings.about_file(file, records)]

    with installation.read() as db:
        if earlier := challenges.find(db, file.slug):
            warnings += load_warnings.about_reload(db, earlier, file, found, correct_inputs=correct_inputs)
    stored = stored_materials.store(installation, found.materials)
    with installation.write() as db:
        challenge = challenges.find(db, file.slug)
        created, outdated = challenge is None, False
        if challenge is None:
            challenge = Challenge(slug=file.slug)
            challenge.redefine(file)
            db.add(challenge)
            db.flush()
            audit.note(db, by=None, challenge=challenge, action="load", subject=file.slug)
        else:
            changes = _Changes(db, challenge, file, found)
            problems = list(_breaks(db, challenge, changes, correct_inputs=correct_inputs))
            if changes.need_outputs and _outputs_expired(db, challenge):
                problems.append(_OUTPUTS_EXPIRED)
            if problems:
                raise Problems(path, problems)
            outdated = _update(db, challenge, changes, reason)
        if draft and not challenge.draft:
            _make_draft(db, challenge, path)
        for record in records:
            record.challenge_id = challenge.id
        db.add_all(records)
        stored_materials.replace(db, challenge, stored)
        count = sum(len(scores.outdated_entries(db, challenge, board)) for board in Board) if outdated else 0
        planning.advance(db, challenge, reloaded=True)

    hidden = sum(record.hidden for record in records)
    provisional = sum(record.provisional for record in records)
    told = tuple(warnings), tuple(found.report)
    return Loaded(file, created, hidden, provisional, len(records) - hidden, count, *told, challenge.draft)
