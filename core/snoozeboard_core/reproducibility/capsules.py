"""A capsule: one zip with all that a score needs but the challenge's own files."""

import json
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

from snoozeboard_core.boards import receipts
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import installation_of
from snoozeboard_core.pipeline import code_folders
from snoozeboard_core.pipeline.results import describe_image
from snoozeboard_core.runs import layers
from snoozeboard_core.storage import materials
from snoozeboard_core.tables import EntryKind, Json, Score
from snoozeboard_core.text import some
from snoozeboard_sandbox.contract import Prepared

FORMAT = 1
INDEX, RECEIPT, ARCHIVE, MODEL = "capsule.json", "receipt.json", "archive", "model.tar"
ENTRY, EVALUATOR = "entry", "evaluator"


def snapshot_name(whose: str) -> str:
    return f"snapshots/{whose}.tar"


def layer_name(digest: str) -> str:
    return f"layers/{digest.removeprefix('sha256:')}.tar.zst"


@dataclass
class Contents:
    texts: dict[str, str] = field(default_factory=dict)
    stored: dict[str, str] = field(default_factory=dict)  # keys in the store, by name in the capsule


def _add_image(db: Session, contents: Contents, whose: str, prepared: Json, snapshot_key: str) -> Json:
    parts = Prepared.from_json(prepared).parts
    if prepared["sandbox"] == "docker" and not parts:
        raise Refused(
            f"The {whose} was prepared by a Snoozeboard version that did not keep images, so it has no "
            "capsule. Verify it from its receipt and archive."
        )
    known = layers.find(db, parts)
    kept = layers.whole(installation_of(db).store, known)
    if len(kept) < len(parts):
        files = some([each.layer_key for each in known if each.digest not in kept])
        raise Refused(
            f"Layers of the {whose}'s image are lost or damaged: {files}. Restore them from a backup."
        )
    contents.stored |= {layer_name(digest): key for digest, key in kept.items()}
    contents.stored[snapshot_name(whose)] = snapshot_key
    return prepared


def list_contents(db: Session, score: Score) -> Contents:
    entry, contents, images = score.entry, Contents(), {}
    assert entry.archive_key  # a scored entry's is never removed
    contents.stored[ARCHIVE] = entry.archive_key
    if entry.kind is EntryKind.CODE:
        run = receipts.behind(db, entry, score.board)[0]
        if not (run.prepared and run.snapshot_key):
            raise Refused(f"Entry {entry.id} is {entry.status}, and its image is no longer kept.")
        images[ENTRY] = _add_image(db, contents, ENTRY, run.prepared, run.snapshot_key)
        if run.model_key:
            contents.stored[MODEL] = run.model_key
        if used := score.receipt.get(EVALUATOR):
            found = materials.by_name(db, entry.challenge).get(
                code_folders.prepared_name(run.prepared["sandbox"])
            )
            same = found and found.digest == used["code"] and found.derived
            if not (found and same and found.material_key) or (
                used.get("image") and used["image"] != describe_image(Prepared.from_json(same))
            ):
                raise Refused(
                    "The evaluator has changed since this score, and the entry has not been rescored."
                )
            images[EVALUATOR] = _add_image(db, contents, EVALUATOR, same, found.material_key)
    contents.texts = {
        INDEX: json.dumps({"format": FORMAT, "images": images}, indent=2),
        RECEIPT: json.dumps(score.receipt, indent=2),
    }
    return contents
