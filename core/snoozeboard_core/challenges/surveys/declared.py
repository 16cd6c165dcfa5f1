"""Checking declared data and the organisers' code, and working out what the server must keep of them."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile, commands
from snoozeboard_core.challenges.surveys import last_load
from snoozeboard_core.challenges.surveys.base import Earlier, NewMaterial, OnProgress, Survey, Surveyor
from snoozeboard_core.challenges.surveys.last_load import Examined
from snoozeboard_core.data import examination, report, subsets, upgrade
from snoozeboard_core.data.examination import Examination
from snoozeboard_core.data.layout import Folder, roots_of
from snoozeboard_core.data.manifest import FORMAT, Manifest
from snoozeboard_core.pipeline import code_folders
from snoozeboard_core.pipeline.artifacts import MANIFEST, SCORING
from snoozeboard_core.pipeline.code_folders import BASELINE, EVALUATOR, OVERLAY, Code
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.metrics.half_samples import FEWEST_HALVES

_EARLIER_ENTRIES = "Existing entries are not {} again, so later ones may not be comparable with them."


def _dry_run(file: ChallengeFile, public: Folder, problems: list[str]) -> tuple[list[str], list[str]]:
    """Return the records that a dry run runs on, and others that it trains on."""
    names = public.names
    chosen = subsets.dry_run_names(file.data, names, problems)
    if file.train is None:
        return chosen, []
    if len(chosen) == len(names) and isinstance(file.data.dry_run, int):
        chosen = chosen[: (len(names) + 1) // 2]
    others = subsets.seeded_order(set(names) - set(chosen), 0)
    if chosen and not others:
        problems.append("data.dry_run: leaves no public record to train on. List fewer, or add some.")
    return chosen, others[: file.train.dry_run or len(chosen)]


def _overlaps(roots: Mapping[str, Path], code: Mapping[str, Path]) -> Iterator[str]:
    places = {f"data.{key}": root for key, root in roots.items()}
    places |= {code_folders.KEYS[name]: path for name, path in code.items()}
    for (key, path), (other_key, other) in itertools.combinations(places.items(), 2):
        secret = {key, other_key} & {"data.hidden", "data.shown"}
        if secret and (path.is_relative_to(other) or other.is_relative_to(path)):
            yield f"{key} and {other_key} overlap. Give the hidden records a folder of their own."


def _records(found: Examination, key: str, names: list[str], provisional: set[str]) -> Iterator[Record]:
    side = found.side(key)
    labels = examination.record_digests(side.labelled, names, shown=False)
    inputs, tree = examination.record_digests(side.shown, names, shown=True), side.labelled.tree
    for name in names:
        yield Record(
            name=name,
            hidden=tree.secret,
            provisional=name in provisional,
            folder=tree.root,
            samples=0,
            frequency=0,
            inputs={"view": inputs[name]},
            stamp="",
            labels=b"",
            labels_digest=labels[name],
        )


def _materials(
    file: ChallengeFile, manifest: Manifest, stored: bytes, code: Mapping[str, Code]
) -> dict[str, NewMaterial]:
    assert file.evaluate
    assert file.run
    evaluate, public = file.evaluate, manifest.labelled(hidden=False).digest
    groups = manifest.trees["hidden"].groups if "hidden" in manifest.trees else None
    scoring = [
        code[EVALUATOR].digest,
        evaluate.model_dump(
            mode="json", exclude={"dockerfile", "folder", "resamples", "resample_seconds"}, exclude_none=True
        ),
        [[metric.name, metric.pattern] for metric in file.metrics],
        file.run.key,
        any(commands.uses(line, "public") for line in (evaluate.command, evaluate.fallback)) and public,
    ]
    kept = {name: NewMaterial(each.digest, each.content) for name, each in code.items()}
    if OVERLAY in code:
        warning = f"The overlay has changed. {_EARLIER_ENTRIES.format('prepared')}"
        kept[OVERLAY] = NewMaterial(code[OVERLAY].digest, code[OVERLAY].content, warning=warning)
    if file.train:
        training = json_digest(
            [public, file.train.model_dump(mode="json", exclude={"dry_run"}, exclude_none=True)]
        )
        warning = (
            f"The public data or the limits of training have changed. {_EARLIER_ENTRIES.format('trained')}"
        )
        kept["training"] = NewMaterial(training, warning=warning)
    return kept | {
        MANIFEST: NewMaterial(digest_of(stored), stored),
        SCORING: NewMaterial(json_digest(scoring), rescores="the evaluator changed"),
        "halves": NewMaterial(
            json_digest([evaluate.resamples, evaluate.resample_seconds, *[groups] * bool(groups)]),
            rescores="the resampling changed",
        ),
    }


def _warnings(file: ChallengeFile, code: Mapping[str, Code]) -> Iterator[str]:
    assert file.evaluate
    if file.feedback.ladder and not (
        file.evaluate.resamples >= FEWEST_HALVES and file.evaluate.resample_seconds
    ):
        yield (
            f"With fewer than {FEWEST_HALVES} resamples, the ladder accepts any improvement as "
            "significant. Raise resamples or resample_seconds under [evaluate]."
        )
    if BASELINE not in code:
        yield (
            "There is no baseline, so entrants have no starter entry, and it is harder to tell whether "
            "the evaluator or an entry is at fault if scoring fails. Set baseline under [entry]."
        )


def _pack(file: ChallengeFile, paths: Mapping[str, Path], problems: list[str]) -> dict[str, Code]:
    builds = {name: file.builds(cache=name, evaluator=name == EVALUATOR) for name in (EVALUATOR, BASELINE)}
    packed = {name: code_folders.pack(name, path, problems, builds.get(name)) for name, path in paths.items()}
    return {name: code for name, code in packed.items() if code}


class DeclaredData(Surveyor):
    def survey_public(self) -> Survey:
        file, problems = self.file, self.problems
        folders = examination.arrange(file.data, self.base, ["public"], problems)
        paths = code_folders.paths(file, self.base)
        code = _pack(file, {name: path for name, path in paths.items() if name != BASELINE}, problems)
        if problems:
            return Survey([])
        dry_run, training = _dry_run(file, folders["public"], problems)
        found = examination.examine(file.data, folders, problems, code={}, only={*dry_run, *training})
        if found is None:
            return Survey([])
        found.manifest.dry_run, found.manifest.dry_training = dry_run, training
        return Survey([], _materials(file, found.manifest, found.manifest.to_bytes(), code))

    def _examine(
        self,
        folders: dict[str, Folder],
        code: Mapping[str, Code],
        earlier: Manifest | None,
        on_progress: OnProgress,
    ) -> Examined | None:
        data, hidden, problems = self.file.data, folders["hidden"].names, self.problems
        dry_run, training = _dry_run(self.file, folders["public"], problems)
        subsets.provisional_names(data, hidden if isinstance(data.provisional, list) else [], problems)
        given = {code_folders.KEYS[name]: each.content for name, each in code.items() if name != EVALUATOR}
        found = examination.examine(
            data, folders, problems, code=given, earlier=earlier, on_progress=on_progress
        )
        if found is None:
            return None
        manifest, tree = found.manifest, found.manifest.labelled(hidden=True)
        manifest.dry_run, manifest.dry_training = dry_run, training
        provisional = set(
            subsets.provisional_names(data, hidden, problems, tree.grouped(hidden) if tree.groups else ())
        )
        records = [
            *_records(found, "public", dry_run, set()),
            *_records(found, "hidden", hidden, provisional),
        ]
        return Examined(
            manifest, manifest.to_bytes(), records, report.lines(manifest), list(found.warnings())
        )

    def survey(self, earlier: Earlier, on_progress: OnProgress) -> Survey:
        file, problems = self.file, self.problems
        assert file.run
        if file.run.one_table and file.run.outputs[0].lower().endswith((".gz", ".parquet", ".xlsx")):
            problems.append("run.output: one file for all the records must be delimited text or JSON.")
        paths, code_problems = code_folders.paths(file, self.base), list[str]()
        # A folder of code that overlaps the data may hold all of it, so it is not packed.
        if overlaps := list(_overlaps(roots_of(file.data, self.base), paths)):
            problems += overlaps
            return Survey([])
        code = _pack(file, paths, code_problems)
        basis = last_load.basis(file, self.base, paths, code)
        found, old = None if code_problems else last_load.reuse(earlier, basis), None
        if found is None:
            folders = examination.arrange(file.data, self.base, ["public", "hidden"], problems)
            if not {"public", "hidden"} <= folders.keys():
                return Survey([])
            problems += code_problems
            old = Manifest.from_bytes(stored) if (stored := earlier.content(MANIFEST)) else None
            found = self._examine(folders, code, old if old and old.format == FORMAT else None, on_progress)
        if found is None or problems:
            return Survey([])
        warnings = [*found.warnings, *_warnings(file, code)]
        kept = _materials(file, found.manifest, found.stored_manifest, code) | last_load.keep(found, basis)
        if old is None or old.format == FORMAT:
            return Survey(found.records, kept, found.report, warnings)
        same = upgrade.same_inputs(old, found.manifest), upgrade.same_labels(old, found.manifest)
        return Survey(found.records, kept, found.report, warnings, *same)
