"""The pipeline's artifacts for a job, which are in the store and the database."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path

from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.views import Views
from snoozeboard_core.jobs import queue, stored_images
from snoozeboard_core.jobs.assignment import Assignment
from snoozeboard_core.pipeline import code_folders
from snoozeboard_core.pipeline.artifacts import MANIFEST, Artifacts, Prepare
from snoozeboard_core.pipeline.formats.files import require_intact
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.storage import challenges, keys, materials
from snoozeboard_core.tables import Json, Material, Record
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.errors import Stopped

_manifests: dict[int, tuple[str, Manifest]] = {}  # by challenge, since every record's job needs it


class StoredArtifacts(Artifacts):
    def __init__(self, work: Assignment) -> None:
        self._work, self._challenge = work, work.run.entry.challenge
        self.digests = {name: each.digest for name, each in work.materials.items() if each.derived is None}

    def material(self, name: str) -> bytes | None:
        return materials.content(self._work.installation.store, self._work.materials, name)

    def open(self, key: str) -> AbstractContextManager[Path]:
        return self._work.installation.store.local(key)

    @cached_property
    def manifest(self) -> Manifest:
        stored = self._work.materials[MANIFEST]
        digest, manifest = _manifests.get(stored.challenge_id, (None, None))
        if manifest is None or digest != stored.digest:
            assert stored.material_key
            with self.open(stored.material_key) as path:
                require_intact(path, stored.digest, stored.material_key)
                manifest = Manifest.from_file(path, scratch=self._work.installation.settings.scratch)
            _manifests[stored.challenge_id] = stored.digest, manifest
        return manifest

    @cached_property
    def views(self) -> Views:
        work, folder = self._work, self._work.installation.settings.views_folder
        return Views(folder, work.file.data, self.manifest, locate=work.inputs.here, stop=work.executor.stop)

    @cached_property
    def records(self) -> Mapping[str, Record]:
        with self._work.read_unchanged() as db:
            return challenges.records(db, self._challenge, labels=True)

    def record(self, name: str) -> Record:
        own = self._work.record
        return own if own and own.name == name else self.records[name]

    def inputs(self, record: Record) -> list[Path]:
        return self._work.inputs.checked_paths(record)

    def _derived(self, name: str, digest: str) -> Material | None:
        found = self._work.materials.get(name)
        return found if found and found.digest == digest else None

    def _share(self, name: str, digest: str, derived: Json, key: str) -> Material:
        """Save what this job has derived from the materials. Of two jobs that do so, the first decides."""
        with self._work.installation.write() as db:
            if queue.held(db, self._work.claim) is None:  # clean-up may have taken its layers
                raise Stopped
            found = db.get(Material, (self._challenge.id, name))
            if found and found.digest == digest:
                return found
            return db.merge(
                Material(
                    challenge_id=self._challenge.id,
                    name=name,
                    digest=digest,
                    derived=derived,
                    material_key=key,
                )
            )

    def evaluator(self, prepare: Prepare) -> Prepared:
        """Prepare it only once, so that every entry is scored with the same versions of its packages."""
        work, digest = self._work, self.digests[code_folders.EVALUATOR]
        name = code_folders.prepared_name(work.executor.sandbox.name)
        if (found := self._derived(name, digest)) is None:
            prepared = prepare(work.image_key(code_folders.EVALUATOR), None)
            key = stored_images.store(work, prepared, keys.new_material())
            found = self._share(name, digest, prepared.to_json(), key)
        return stored_images.restore(work, found.derived, found.material_key)

    def baseline(self, names: Sequence[str], run: Callable[[str], Output | None]) -> Output | None:
        """Keep its outputs for the next time, since the baseline may take hours."""
        name = f"baseline on {self._work.run.board or 'dry run'}"
        digest = json_digest([self.digests, list(names), self._challenge.definition])
        if (found := self._derived(name, digest)) and found.derived:
            return Output(unit=name, records=names, digest=found.derived["digest"], key=found.material_key)
        output = run(self._work.image_key(code_folders.BASELINE))
        if output and output.path:
            self._share(
                name,
                digest,
                {"digest": output.digest},
                self._work.store_file(keys.new_material(), output.path),
            )
        return output
