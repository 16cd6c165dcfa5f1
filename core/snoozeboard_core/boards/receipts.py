"""A score's receipt: what went in, what came out, and what did the counting."""

import dataclasses
from collections.abc import Iterable, Sequence
from importlib import metadata

from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.errors import Forbidden
from snoozeboard_core.pipeline.results import Scores, describe_image
from snoozeboard_core.tables import (
    SCORED_RUNS,
    Board,
    Entry,
    EntryKind,
    Json,
    Record,
    Result,
    Run,
    RunKind,
    Score,
    User,
)
from snoozeboard_sandbox import architectures
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.digests import json_digest

FORMAT = 1
DATA_FORMAT = 2  # raise it when the same data gets another digest, as when inputs are written differently


def describe_data(file: ChallengeFile, records: Iterable[Record]) -> Json:
    return {
        "data": json_digest({record.name: [record.inputs, record.labels_digest] for record in records}),
        "data_format": DATA_FORMAT,
        "scorer": {
            "version": metadata.version("snoozeboard"),
            "task": str(file.task),
            **file.scoring.formula,
        },
    }


def describe_outputs(found: Scores, results: Sequence[Result] = ()) -> Json:
    """Return the outputs' part of a receipt, which an answer file does not have."""
    if not found.digests:
        return {}
    return {
        "outputs": json_digest(found.digests),
        "meters": sorted({result.meter for result in results if result.meter}),
        "records": {
            name: {"outcome": str(found.outcomes[name]), "output": digest}
            for name, digest in found.digests.items()
        },
    }


def behind(db: Session, entry: Entry, board: Board) -> list[Run]:
    """Return the runs whose results a score of code rests on. They share one prepared entry and one model."""
    scored = db.scalars(Run.select_for(entry, *SCORED_RUNS))
    return [run for run in scored if board is Board.FINAL or run.board is board]


def complete(db: Session, entry: Entry, score: Score) -> Json:
    """Add what is known of the entry to the parts that came with the score."""
    receipt: Json = {
        "format": FORMAT,
        "challenge": entry.challenge.slug,
        "team": entry.team.name,
        "entry_id": entry.id,
        "kind": str(entry.kind),
        "board": str(score.board),
        "scored_at": score.created_at.isoformat(),
        "score": score.score,
        "metrics": score.metrics,
        "archive": entry.archive_digest,
    }
    if entry.commit:
        receipt["commit"] = entry.commit
    if entry.kind is EntryKind.CODE:
        scored = behind(db, entry, score.board)
        prepared = Prepared.from_json(scored[0].prepared or {})
        receipt |= {
            "sandbox": score.sandbox,
            "image": describe_image(prepared),
            "packages": prepared.packages,
            "limits": {str(run.board): dataclasses.asdict(entry.challenge.record_limits) for run in scored},
        }
        if architecture := architectures.recorded(prepared.architecture, prepared.packages):
            receipt["architecture"] = architecture
        if prepared.from_dockerfile:
            receipt["bases"] = prepared.bases
        for dry in db.scalars(Run.select_for(entry, RunKind.DRY)):
            if overlay := (dry.report or {}).get("overlay"):
                receipt["overlay"] = overlay
        if scored[0].model:
            receipt["model"] = scored[0].model
    return receipt | score.receipt


def shown(score: Score, user: User | None) -> Json:
    """Return the receipt as this user may see it. An output's digest could give away hidden data."""
    if user is not None and user.organiser:
        return score.receipt
    if score.entry.challenge.published_at is None:
        raise Forbidden("Receipts become available when the final leaderboard is published.")
    if score.entry.sent_late:
        raise Forbidden(
            "Only organisers can see a late entry's receipt, because it contains the exact scores."
        )
    return public(score)


def public(score: Score) -> Json:
    return {key: value for key, value in score.receipt.items() if key != "records"}
