"""What these steps share: the pipeline, the evaluator, and stored outputs and models."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.data.views import Views
from snoozeboard_core.jobs import queue
from snoozeboard_core.storage import challenges, keys
from snoozeboard_core.tables import Json, Material, Result
from snoozeboard_core.tasks.program import code_folders, rehearsal, survey
from snoozeboard_core.tasks.program.pipeline import Pipeline
from snoozeboard_core.tasks.program.stages import SETS
from snoozeboard_core.text import storable
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Execution, Prepared
from snoozeboard_sandbox.digests import file_digest, json_digest
from snoozeboard_sandbox.errors import PlatformFault, Stopped
from snoozeboard_scoring.errors import InvalidOutput
from snoozeboard_worker.assignment import Assignment
from snoozeboard_worker.running import restored, store_layers

_manifests: dict[int, tuple[str, Manifest]] = {}  # by challenge, since every record's job needs it


def _manifest(work: Assignment) -> Manifest:
    stored = work.materials[survey.MANIFEST]
    digest, manifest = _manifests.get(stored.challenge_id, (None, None))
    if manifest is None or digest != stored.digest:
        assert stored.material_key
        with _intact(work, stored.material_key, stored.digest) as path:
            manifest = Manifest.from_file(path, scratch=work.installation.settings.scratch)
        _manifests[stored.challenge_id] = stored.digest, manifest
    return manifest


def _derived(work: Assignment, name: str, digest: str) -> Material | None:
    found = work.materials.get(name)
    return found if found and found.digest == digest else None


def _share(work: Assignment, name: str, digest: str, derived: Json, key: str | None = None) -> Material:
    """Of two workers that derive the same thing, the first decides."""
    challenge_id = work.run.entry.challenge_id
    with work.installation.write() as db:
        if queue.held(db, work.claim) is None:  # clean-up may have taken its layers
            raise Stopped
        found = db.get(Material, (challenge_id, name))
        if found and found.digest == digest:
            return found
        return db.merge(
            Material(challenge_id=challenge_id, name=name, digest=digest, derived=derived, material_key=key)
        )


def _evaluator(work: Assignment, pipeline: Pipeline) -> Prepared:
    """Prepared once, so that every entry is scored with the same versions of its packages."""
    name, digest = (
        code_folders.prepared_name(work.sandbox.name),
        work.materials[code_folders.EVALUATOR].digest,
    )
    if (found := _derived(work, name, digest)) is None:
        own = keys.preparation_name(work.claim.entry_id, work.claim.owner, code_folders.EVALUATOR)
        prepared, snapshot = pipeline.prepare_evaluator(key=own)
        store_layers(work, prepared)
        key = keys.new_material()
        work.storing(lambda: work.installation.store.write_file(key, snapshot))
        found = _share(work, name, digest, prepared.to_json(), key)
    assert found.derived
    assert found.material_key
    return restored(work, Prepared.from_json(found.derived), found.material_key)


def pipeline_of(work: Assignment) -> Pipeline:
    folder, manifest = work.installation.settings.views_folder, _manifest(work)
    return Pipeline(
        bench=work.bench,
        file=work.file,
        manifest=manifest,
        views=Views(folder, work.file.data, manifest, locate=work.inputs.here, stop=work.stop),
        code=work.material,
        evaluator=partial(_evaluator, work),
    )


def _of_baseline(
    work: Assignment, pipeline: Pipeline, names: Sequence[str], *, hidden: bool
) -> Outputs | None:
    """Kept for the next time, since the baseline may take hours."""
    name = f"baseline on {work.run.board or 'dry run'}"
    loaded = {name: each.digest for name, each in work.materials.items() if each.derived is None}
    digest = json_digest([loaded, list(names), work.run.entry.challenge.definition])
    if (found := _derived(work, name, digest)) and found.material_key and found.derived:
        with _intact(work, found.material_key, found.derived["digest"]) as packed:
            pipeline.take(packed, names, kept := pipeline.new_outputs())
        return kept
    own = keys.preparation_name(work.claim.entry_id, work.claim.owner, code_folders.BASELINE)
    if outputs := rehearsal.of_baseline(pipeline, names, hidden=hidden, key=own):
        pipeline.pack(outputs, names, packed := pipeline.new_folder() / "packed")
        key = keys.new_material()
        work.storing(lambda: work.installation.store.write_file(key, packed))
        _share(work, name, digest, {"digest": file_digest(packed)}, key)
    return outputs


def control(
    work: Assignment, pipeline: Pipeline, names: Sequence[str], *, hidden: bool, missing: Sequence[str] = ()
) -> bool:
    baseline = _of_baseline(work, pipeline, names, hidden=hidden)
    return rehearsal.control(pipeline, baseline, names, missing=missing, hidden=hidden)


def overlay_of(work: Assignment) -> str | None:
    found = work.materials.get(code_folders.OVERLAY)
    return found.digest if found else None


def records_of(work: Assignment, unit: str) -> list[str]:
    """Those that a job or a result covers."""
    if unit not in SETS:
        return [unit]
    with work.installation.read() as db:
        return challenges.names_on(db, work.run.entry.challenge, SETS[unit])


def result_of(work: Assignment, name: str, execution: Execution, *, log: bool = True) -> Result:
    result = Result(
        run_id=work.run.id,
        record=name,
        outcome=execution.outcome,
        detail=execution.detail and storable(execution.detail),
        sandbox=work.sandbox.name,
        tally=b"",
        counted_with="",
    )
    result.measure(execution)
    if log and execution.log:
        result.log_key = key = keys.log(work.store_folder, "command")
        work.storing(lambda: work.installation.store.write(key, execution.log.encode(errors="replace")))
    return result


@contextmanager
def _intact(work: Assignment, key: str, digest: str | None) -> Iterator[Path]:
    with work.installation.store.local(key) as path:
        if file_digest(path) != digest:
            raise PlatformFault(f"The stored file {key} is damaged. Restore it from a backup.")
        yield path


def stored_outputs(work: Assignment, pipeline: Pipeline, results: Iterable[Result]) -> Outputs:
    outputs = pipeline.new_outputs()
    for result in (each for each in results if each.output_digest):
        work.check_stop()
        if result.output_key is None:
            raise PlatformFault(f"The outputs for {result.record} are no longer stored.")
        # A record whose table is unlike the others' has no output.
        with _intact(work, result.output_key, result.output_digest) as packed, suppress(InvalidOutput):
            pipeline.take(packed, records_of(work, result.record), outputs)
    return outputs


@contextmanager
def stored_model(work: Assignment, pipeline: Pipeline) -> Iterator[Path | None]:
    """Unpacked once on each machine."""
    if work.file.train is None:
        yield None
        return
    key, model = work.run.model_key, work.run.model
    assert key
    assert model

    def unpack(folder: Path) -> None:
        with _intact(work, key, model["digest"]) as packed:
            folders.unpack(packed, folder)

    with pipeline.views.kept(model["digest"], "model", unpack) as folder:
        yield folder
