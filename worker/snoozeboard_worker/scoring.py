"""The steps that read outputs and run no code: importing, scoring and comparing."""

from collections.abc import Collection, Iterator, Mapping

from sqlalchemy import insert, update
from sqlalchemy.orm import Session

from snoozeboard_core.boards import scores
from snoozeboard_core.entries import entries, lifecycle
from snoozeboard_core.jobs import queue
from snoozeboard_core.reproducibility.reproducibility import Verdict
from snoozeboard_core.runs import measurements, runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Entry, EntryKind, Job, Json, Record, Result, RunKind
from snoozeboard_core.tasks.sample_probability import results
from snoozeboard_core.tasks.sample_probability.comparison import Comparison
from snoozeboard_core.tasks.sample_probability.execution import Output, read_output
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_worker.assignment import Assignment, Conclusion


def _read(work: Assignment, db: Session) -> tuple[Entry, dict[str, Record]]:
    """The entry and the records from one snapshot, so that labels and scoring version belong together."""
    entry = db.get_one(Entry, work.claim.entry_id)
    return entry, challenges.records(db, entry.challenge, labels=True)


def _vectors(work: Assignment, records: Mapping[str, Record], names: Collection[str]) -> Iterator[Output]:
    limits = work.installation.settings.archive_limits
    with work.installation.store.local(entries.archive_key(work.run.entry)) as source:
        for name, path in archive.iter_vectors(source, work.scratch, limits, only=names):
            work.check_stop()
            yield read_output(path, records[name], work.file.scoring.binning)


def _reporting(report: Json | None) -> Conclusion:
    def conclude(db: Session, job: Job) -> None:
        job.run.report = report

    return conclude


def import_vectors(work: Assignment) -> Conclusion:
    """Before: an archive of vectors. After: a result for each hidden record, or a failed entry.

    The entrants have these records' signals, and a refusal says nothing of the labels.
    """
    with work.installation.read() as db:
        _, records = _read(work, db)
    kept: list[Result] = []
    all_empty = True
    try:
        for output in _vectors(work, records, {name for name, record in records.items() if record.hidden}):
            if output.outcome is not Outcome.OK:
                raise EntryFault(output.detail)
            kept.append(work.keep(output, records[output.record]))
            all_empty &= output.empty
        if all_empty:
            raise EntryFault("All the vector files are empty. Write one probability on each line.")
    except EntryFault as fault:
        error = str(fault)
        return lambda db, job: lifecycle.fail_entry(db, job.run, error)

    def conclude(db: Session, job: Job) -> None:
        columns = [column.key for column in Result.__table__.columns if column.key != "id"]
        if rows := [{key: getattr(result, key) for key in columns} for result in kept]:
            db.execute(insert(Result).execution_options(render_nulls=True), rows)
        for warning in filter(None, (result.detail for result in kept)):
            entries.warn(job.run.entry, warning)

    return conclude


def score(work: Assignment) -> Conclusion:
    """Before: a result for each of the board's records. After: the entry's score on that board."""
    board, store = work.run.board, work.installation.store
    assert board
    with work.installation.read() as db:
        entry, every = _read(work, db)
        found = runs.scored_results(db, entry, tallies=True, also=work.run)
    challenge = entry.challenge
    records = [record for record in every.values() if challenges.on_board(record, board)]
    scorer, recounted = challenge.file.kind.scorer, []
    if entry.kind is EntryKind.ANSWERS:
        with store.local(entries.archive_key(entry)) as path:
            made = scores.of_answers(challenge, path, records, board=board, accepted=True)
    elif not all(runs.stands(found[record.name], entry) for record in records):
        return lambda db, job: runs.replan(db, job.run)
    else:
        for record in records:
            work.check_stop()
            if entry.kind is EntryKind.CODE:
                share = measurements.cpu_share(found[record.name], challenge.record_limits)
                found[record.name].limit_share = share
            if changed := scorer.refresh(store, found[record.name], record, challenge.file):
                recounted.append({"id": found[record.name].id, **changed})
        made = scores.of_results(challenge, found, records, board=board)

    def conclude(db: Session, job: Job) -> None:
        if not scores.record(db, job.run.entry, made):
            queue.hand_back(db, job)
        elif recounted:
            db.execute(update(Result), recounted)

    return conclude


def _tally(work: Assignment, result: Result, record: Record) -> Tally:
    results.recount(work.installation.store, result, record, work.file.scoring.binning)
    return Tally.from_bytes(result.tally)


def compare_rerun(work: Assignment) -> Conclusion:
    """Before: a rerun's results. After: its verdict."""
    store = work.installation.store
    with work.installation.read() as db:
        entry, records = _read(work, db)
        scored, again = (
            runs.scored_results(db, entry, tallies=True),
            runs.results(db, [work.run], tallies=True),
        )
    comparison = Comparison()
    for name, second in again.items():
        work.check_stop()
        first, record = scored[name], records[name]
        same = first.output_digest == second.output_digest
        values = results.values(store, second, record)
        comparison.add(
            name,
            same=same,
            values=(values if same else results.values(store, first, record), values),
            tallies=(_tally(work, first, record), _tally(work, second, record)),
        )
    verdict = Verdict.DETERMINISTIC if comparison.identical else Verdict.NONDETERMINISTIC
    return _reporting({"verdict": verdict, **comparison.report()})


def _against_authors(work: Assignment, ours: Mapping[str, Result], records: Mapping[str, Record]) -> Json:
    comparison, unreadable = Comparison(), []
    try:
        for theirs in _vectors(work, records, ours.keys() & records.keys()):
            result, record = ours[theirs.record], records[theirs.record]
            if theirs.values is None:
                unreadable.append(theirs.detail)
            comparison.add(
                record.name,
                same=result.output_digest == theirs.digest,
                values=(
                    results.values(work.installation.store, result, record),
                    results.zeros(record) if theirs.values is None else theirs.values,
                ),
                tallies=(_tally(work, result, record), theirs.tally),
            )
    except EntryFault as fault:
        return {**comparison.report(), "differs": True, "unreadable": [*unreadable, str(fault)]}
    return {**comparison.report(), "differs": comparison.differs, "unreadable": unreadable}


def compare_authors(work: Assignment) -> Conclusion:
    """Before: a scored entry with vectors. After: how they compare, on hidden records or else public ones."""
    with work.installation.read() as db:
        entry, records = _read(work, db)
        hidden = runs.scored_results(db, entry, tallies=True)
        public = runs.results(db, runs.for_entry(db, entry, RunKind.DRY), tallies=True)
    for ours in (hidden, public):
        report = _against_authors(work, ours, records)
        if report["records"] or report["unreadable"]:
            return _reporting({**report, "hidden": ours is hidden})
    return _reporting(None)
