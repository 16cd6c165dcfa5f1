"""Checking a `program` challenge's data and code, and working out what the server must keep of them."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile, Data, program
from snoozeboard_core.data import examination, report, upgrade
from snoozeboard_core.data.examination import Examination
from snoozeboard_core.data.layout import Folder, roots_of
from snoozeboard_core.data.manifest import FORMAT, Manifest
from snoozeboard_core.tables import Record
from snoozeboard_core.tasks import dataset
from snoozeboard_core.tasks.interface import DataSet, Earlier, Kept, OnProgress, Survey
from snoozeboard_core.tasks.program import code_folders, findings
from snoozeboard_core.tasks.program.code_folders import BASELINE, EVALUATOR, OVERLAY, Code
from snoozeboard_core.tasks.program.findings import FINDINGS, Findings, basis_of
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.metrics.half_samples import FEWEST_HALVES

MANIFEST, SCORING, TRAINING = findings.MANIFEST, "scoring", "training"

_EARLIER_ENTRIES = "Existing entries are not {} again, so later ones may not be comparable with them."


def _dry_run(file: ChallengeFile, public: Folder, problems: list[str]) -> tuple[list[str], list[str]]:
    """The records to run on, and others to train on."""
    names = public.names
    chosen = dataset.dry_run_names(file.data, names, problems)
    if file.train is None:
        return chosen, []
    if len(chosen) == len(names) and isinstance(file.data.dry_run, int):
        chosen = chosen[: (len(names) + 1) // 2]
    others = dataset.seeded_order(set(names) - set(chosen), 0)
    if chosen and not others:
        problems.append("data.dry_run: leaves no public record to train on. List fewer, or add some.")
    return chosen, others[: file.train.dry_run or len(chosen)]


def _of_nesting(roots: Mapping[str, Path], code: Mapping[str, Path]) -> Iterator[str]:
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
) -> dict[str, Kept]:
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
        any(program.uses(line, "public") for line in (evaluate.command, evaluate.fallback)) and public,
    ]
    kept = {name: Kept(each.digest, each.content) for name, each in code.items()}
    if OVERLAY in code:
        warning = f"The overlay has changed. {_EARLIER_ENTRIES.format('prepared')}"
        kept[OVERLAY] = Kept(code[OVERLAY].digest, code[OVERLAY].content, warning=warning)
    if file.train:
        training = json_digest(
            [public, file.train.model_dump(mode="json", exclude={"dry_run"}, exclude_none=True)]
        )
        warning = (
            f"The public data or the limits of training have changed. {_EARLIER_ENTRIES.format('trained')}"
        )
        kept[TRAINING] = Kept(training, warning=warning)
    return kept | {
        MANIFEST: Kept(digest_of(stored), stored),
        SCORING: Kept(json_digest(scoring), rescores="the evaluator changed"),
        "halves": Kept(
            json_digest([evaluate.resamples, evaluate.resample_seconds, *[groups] * bool(groups)]),
            rescores="the resampling changed",
        ),
    }


def _pack(file: ChallengeFile, paths: Mapping[str, Path], problems: list[str]) -> dict[str, Code]:
    builds = {name: file.builds(cache=name, evaluator=name == EVALUATOR) for name in (EVALUATOR, BASELINE)}
    packed = {name: code_folders.pack(name, path, problems, builds.get(name)) for name, path in paths.items()}
    return {name: code for name, code in packed.items() if code}


def of_public(file: ChallengeFile, *, base: Path, problems: list[str]) -> dict[str, Kept]:
    """Return what a dry run on this machine needs. Nothing hidden is looked for, as entrants lack it."""
    folders = examination.arrange(file.data, base, ["public"], problems)
    paths = code_folders.paths(file, base)
    code = _pack(file, {name: path for name, path in paths.items() if name != BASELINE}, problems)
    if problems:
        return {}
    dry_run, training = _dry_run(file, folders["public"], problems)
    found = examination.examine(file.data, folders, problems, code={}, only={*dry_run, *training})
    if found is None:
        return {}
    found.manifest.dry_run, found.manifest.dry_training = dry_run, training
    return _materials(file, found.manifest, found.manifest.to_bytes(), code)


def _examine(
    file: ChallengeFile,
    folders: dict[str, Folder],
    code: Mapping[str, Code],
    problems: list[str],
    *,
    earlier: Manifest | None,
    on_progress: OnProgress,
) -> Findings | None:
    data, hidden = file.data, folders["hidden"].names
    dry_run, training = _dry_run(file, folders["public"], problems)
    dataset.provisional_names(data, hidden if isinstance(data.provisional, list) else [], problems)
    given = {code_folders.KEYS[name]: each.content for name, each in code.items() if name != EVALUATOR}
    found = examination.examine(data, folders, problems, code=given, earlier=earlier, on_progress=on_progress)
    if found is None:
        return None
    manifest, tree = found.manifest, found.manifest.labelled(hidden=True)
    manifest.dry_run, manifest.dry_training = dry_run, training
    provisional = set(
        dataset.provisional_names(data, hidden, problems, tree.grouped(hidden) if tree.groups else ())
    )
    records = [*_records(found, "public", dry_run, set()), *_records(found, "hidden", hidden, provisional)]
    return Findings(manifest, manifest.to_bytes(), records, report.lines(manifest), list(found.warnings()))


class AnyFiles(DataSet):
    def inputs(self, data: Data) -> list[str]:
        return data.inputs

    def load(
        self,
        file: ChallengeFile,
        *,
        base: Path,
        problems: list[str],
        earlier: Earlier,
        on_progress: OnProgress,
    ) -> Survey:
        assert file.run
        if file.run.one_table and file.run.outputs[0].lower().endswith((".gz", ".parquet", ".xlsx")):
            problems.append("run.output: one file for all the records must be delimited text or JSON.")
        paths, of_code = code_folders.paths(file, base), list[str]()
        nested = list(_of_nesting(roots_of(file.data, base), paths))
        code = {} if nested else _pack(file, paths, of_code)  # a nested folder may hold all the data
        basis = basis_of(file, base, paths, code)
        found = None if nested or of_code else Findings.still_true(earlier, basis)
        old = None
        if found is None:
            problems += nested
            folders = {} if nested else examination.arrange(file.data, base, ["public", "hidden"], problems)
            if not {"public", "hidden"} <= folders.keys():
                return Survey([])
            problems += of_code
            old = Manifest.from_bytes(stored) if (stored := earlier.content(MANIFEST)) else None
            usable = old if old and old.format == FORMAT else None
            found = _examine(file, folders, code, problems, earlier=usable, on_progress=on_progress)
        if found is None or problems:
            return Survey([])
        warnings = list(found.warnings)
        assert file.evaluate
        if file.feedback.ladder and not (
            file.evaluate.resamples >= FEWEST_HALVES and file.evaluate.resample_seconds
        ):
            warnings.append(
                f"With fewer than {FEWEST_HALVES} resamples, the ladder accepts any improvement as "
                "significant. Raise resamples or resample_seconds under [evaluate]."
            )
        if BASELINE not in code:
            warnings.append(
                "There is no baseline, so entrants have no starter entry, and it is harder to tell whether "
                "the evaluator or an entry is at fault if scoring fails. Set baseline under [entry]."
            )
        kept = _materials(file, found.manifest, found.stored_manifest, code) | {FINDINGS: found.kept(basis)}
        if old is None or old.format == FORMAT:
            return Survey(found.records, kept, found.report, warnings)
        same = upgrade.same_inputs(old, found.manifest), upgrade.same_labels(old, found.manifest)
        return Survey(found.records, kept, found.report, warnings, *same)
