"""Creating or updating a challenge from its file, without making any score wrong."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
    *,
    correct_inputs: bool,
) -> Iterable[str]:
    """Yield the changes after which the entries so far could no longer be compared with later ones."""
    here = Entry.challenge_id == challenge.id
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
    if names := sorted(old.keys() ^ new.keys()):
        yield f"data.hidden: records were added or removed ({some(names)}). {remedy}"
    if names := _differing(old, new, "samples"):
        yield f"data.hidden: the input files have changed in length ({some(names)}). {remedy}"
    elif (names := _differing(old, new, "inputs")) and not correct_inputs:
        if challenge.needs_load:
            remedy = "They now lose something that entries saw before the upgrade, or you have edited them."
        yield (
            f"data.hidden: the input files have changed ({some(names)}). {remedy} "
            "To run the entries again on those records, at no cost to the teams, add --correct-inputs."
        )
    if names := _differing(old, new, "provisional"):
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
    expired = select(Result.id).join(Run).join(Entry)
    expired = expired.where(
        Entry.challenge_id == challenge.id, Run.kind.in_(MEASURING_RUNS), Run.state == RunState.DONE
    )
    return (
        db.scalar(expired.where(Result.output_digest.is_not(None), Result.output_key.is_(None)).limit(1))
        is not None
    )


def _causes_to_rescore(
    db: Session,
    challenge: Challenge,
    before: ChallengeFile,
    old: Mapping[str, Record],
    new: Mapping[str, Record],
) -> list[str]:
    """Return why scores are out of date. Everyone may read this, so it names no record."""
    file, causes = challenge.file, []
    # Records can differ otherwise only while no entry counts, but an answer may be on its way in.
    moved = old.keys() != new.keys() or _differing(old, new, "provisional")
    if _differing(old, new, "inputs"):
        causes.append("hidden records were corrected")
    elif moved or _differing(old, new, "labels_digest"):
        causes.append("the hidden labels were corrected")
    if before.scoring.formula != file.scoring.formula:
        causes.append("the formula changed")
    limits_changed = not measurements.same_limits(before.record_limits, file.record_limits)
    if file.plan.runs_code and (limits_changed or challenge.mixed_limits):
        causes.append("the limits changed")
    if ladder.lacks_resamples(db, challenge):
        causes.append("the ladder needs resamples of earlier scores")
    return causes


def _ranking_rules(file: ChallengeFile) -> tuple[object, ...]:
    directions = [metric.lower_is_better for metric in file.plan.scorer.rankings]
    return file.rank_decimals, file.earlier_wins, file.best_is_final, directions


def _update(
    db: Session,
    challenge: Challenge,
    file: ChallengeFile,
    found: Survey,
    path: Path,
    reason: str,
    *,
    correct_inputs: bool,
) -> bool:
    """Apply a new file to a stored challenge, and return whether its scores are now out of date."""
    old = {name: record for name, record in challenges.records(db, challenge).items() if record.hidden}
    new = {record.name: record for record in found.records if record.hidden}
    for name in old.keys() & new.keys() if challenge.needs_load else ():
        db.expunge(old[name])
        if name in found.same_inputs:
            old[name].inputs = new[name].inputs
        if name in found.same_labels:
            old[name].labels_digest = new[name].labels_digest
    rescorers = [
        each.rescores for each in stored_materials.changed(db, challenge, found.materials) if each.rescores
    ]
    before = challenge.file
    relabelled = _differing(old, new, "labels_digest")
    problems = list(_breaks(db, challenge, file, old, new, correct_inputs=correct_inputs))
    # Tallies outlast the outputs, but an evaluator needs the outputs for any new score.
    evaluated = bool(found.materials) and (
        before.scoring.formula != file.scoring.formula
        or not measurements.same_limits(before.record_limits, file.record_limits)
    )
    recounted = relabelled or rescorers or evaluated or before.scoring.binning != file.scoring.binning
    if recounted and _outputs_expired(db, challenge):
        problems.append(
            "data.labels: rescoring needs outputs that have expired and been deleted. Use a new slug."
        )
    if problems:
        raise Problems(path, problems)

    changed = [key for key in ChallengeFile.model_fields if getattr(file, key) != getattr(before, key)]
    noted = [f"changed: {', '.join(changed)}" if changed else "", reason]
    audit.note(db, by=None, challenge=challenge, action="reload", subject=file.slug, reason=_joined(noted))
    challenge.redefine(file)
    challenge.touch()
    if challenge.needs_load:
        challenge.needs_load = False
        wake_workers(db)
    causes = _causes_to_rescore(db, challenge, before, old, new) + rescorers
    challenge.mixed_limits = False
    db.execute(delete(Record).where(Record.challenge_id == challenge.id))
    corrected = _differing(old, new, "inputs")
    if causes:
        why = f"labels changed: {some(relabelled)}" if relabelled else _joined(causes)
        why = f"inputs changed: {some(corrected)}" if corrected else why
        rescoring.outdate_all(db, challenge, reason=why)
    if corrected:
        _outdate_results(challenge, [new[name] for name in corrected])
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
            outdated = _update(db, challenge, file, found, path, reason, correct_inputs=correct_inputs)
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
