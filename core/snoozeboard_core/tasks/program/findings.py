"""What a load found in the data. It is kept, so that a load of the same data need only list the files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Self

import zstandard

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.data import paths
from snoozeboard_core.data.examination import rules_of
from snoozeboard_core.data.indexing import digest_of_stamps
from snoozeboard_core.data.layout import roots_of
from snoozeboard_core.data.manifest import Manifest, Tree
from snoozeboard_core.tables import Record
from snoozeboard_core.tasks.interface import Earlier, Kept
from snoozeboard_core.tasks.program.code_folders import Code
from snoozeboard_sandbox.digests import digest_of, json_digest

MANIFEST, FINDINGS = "manifest", "findings"

_COLUMNS = (
    *("name", "hidden", "provisional", "folder", "samples", "frequency"),
    *("inputs", "stamp", "labels_digest"),
)


def basis_of(file: ChallengeFile, base: Path, folders: Mapping[str, Path], code: Mapping[str, Code]) -> str:
    """All that the findings depend on, apart from the data's files. A later version may check more."""
    roots = {key: str(root) for key, root in roots_of(file.data, base).items()}
    data = [file.data.model_dump(mode="json"), rules_of(file.data), roots]
    of_code = {name: [str(folders[name]), each.digest] for name, each in code.items()}
    return json_digest([version("snoozeboard"), data, file.train and [file.train.dry_run], of_code])


def _unchanged(tree: Tree) -> bool:
    try:
        found = dict(paths.walk(Path(tree.root)))
    except OSError:
        return False
    same = all(file.path in found and file.unchanged(found.pop(file.path)) for file in tree.files)
    return same and digest_of_stamps(found) == tree.others


@dataclass(frozen=True)
class Findings:
    manifest: Manifest
    stored_manifest: bytes
    records: list[Record]
    report: list[str]
    warnings: list[str]

    def kept(self, basis: str) -> Kept:
        records = [[getattr(record, column) for column in _COLUMNS] for record in self.records]
        content = [basis, digest_of(self.stored_manifest), records, self.report, self.warnings]
        packed = zstandard.ZstdCompressor(write_checksum=True).compress(json.dumps(content).encode())
        return Kept(digest_of(packed), packed)

    @classmethod
    def still_true(cls, earlier: Earlier, basis: str) -> Self | None:
        """Those of the last load, unless anything has changed since."""
        kept, stored = earlier.content(FINDINGS), earlier.content(MANIFEST)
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
        return cls(manifest, stored, records, report, warnings)
