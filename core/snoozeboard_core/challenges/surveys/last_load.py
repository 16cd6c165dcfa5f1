"""What a load found in the data. It is kept, so that a load of the same data need only list the files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import zstandard

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges.surveys.base import Earlier, NewMaterial
from snoozeboard_core.data import paths
from snoozeboard_core.data.examination import rules_digest
from snoozeboard_core.data.indexing import digest_of_stamps
from snoozeboard_core.data.layout import roots_of
from snoozeboard_core.data.manifest import Manifest, Tree
from snoozeboard_core.pipeline.artifacts import MANIFEST
from snoozeboard_core.pipeline.code_folders import Code
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.digests import digest_of, json_digest

MATERIAL = "findings"

_COLUMNS = (
    *("name", "hidden", "provisional", "folder", "samples", "frequency"),
    *("inputs", "stamp", "labels_digest"),
)


def basis(file: ChallengeFile, base: Path, folders: Mapping[str, Path], code: Mapping[str, Code]) -> str:
    """Return a digest of all that a load depends on but the data's files. A later version may check more."""
    roots = {key: str(root) for key, root in roots_of(file.data, base).items()}
    data = [file.data.model_dump(mode="json"), rules_digest(file.data), roots]
    folders_of_code = {name: [str(folders[name]), each.digest] for name, each in code.items()}
    return json_digest([version("snoozeboard"), data, file.train and [file.train.dry_run], folders_of_code])


def _unchanged(tree: Tree) -> bool:
    try:
        found = dict(paths.walk(Path(tree.root)))
    except OSError:
        return False
    same = all(file.path in found and file.unchanged(found.pop(file.path)) for file in tree.files)
    return same and digest_of_stamps(found) == tree.others


@dataclass(frozen=True)
class Examined:
    manifest: Manifest
    stored_manifest: bytes
    records: list[Record]
    report: list[str]
    warnings: list[str]


def keep(found: Examined, basis: str) -> dict[str, NewMaterial]:
    records = [[getattr(record, column) for column in _COLUMNS] for record in found.records]
    content = [basis, digest_of(found.stored_manifest), records, found.report, found.warnings]
    packed = zstandard.ZstdCompressor(write_checksum=True).compress(json.dumps(content).encode())
    return {MATERIAL: NewMaterial(digest_of(packed), packed)}


def reuse(earlier: Earlier, basis: str) -> Examined | None:
    """Return what the last load found, or None if anything has changed since."""
    kept, stored = earlier.content(MATERIAL), earlier.content(MANIFEST)
    if not (kept and stored):
        return None
    try:
        then, digest, rows, report, warnings = json.loads(zstandard.decompress(kept))
    except (zstandard.ZstdError, ValueError):
        return None
    if (then, digest) != (basis, digest_of(stored)):
        return None
    manifest = Manifest.from_bytes(stored)
    if not all(map(_unchanged, manifest.trees.values())):
        return None
    records = [Record(labels=b"", **dict(zip(_COLUMNS, row, strict=True))) for row in rows]
    return Examined(manifest, stored, records, report, warnings)
