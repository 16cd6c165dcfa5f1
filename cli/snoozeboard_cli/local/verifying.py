"""Running an entry again, to see whether a receipt holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from snoozeboard_cli.local.artifacts import FolderArtifacts
from snoozeboard_cli.local.capsule import Capsule, CapsuleArtifacts
from snoozeboard_cli.local.receipts import Receipt
from snoozeboard_cli.local.running import entry_source, local_executor
from snoozeboard_core.boards import receipts
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import reader
from snoozeboard_core.errors import Invalid
from snoozeboard_core.operations.sandboxes import require_engine
from snoozeboard_core.pipeline.artifacts import SCORING
from snoozeboard_core.pipeline.code_folders import EVALUATOR, OVERLAY
from snoozeboard_core.pipeline.results import Metrics, Output, Scores, describe_image
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.reproducibility import capsules
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import TRAINING, Board, EntryKind
from snoozeboard_core.text import some
from snoozeboard_sandbox import architectures
from snoozeboard_sandbox.contract import OnLog, Prepared
from snoozeboard_sandbox.digests import file_digest, json_digest
from snoozeboard_sandbox.errors import EntryFault


@dataclass(frozen=True)
class Finding:
    """A finding checks one item of a receipt. Unless it is `essential`, the result holds without it."""

    item: str
    matches: bool
    essential: bool
    detail: str


def obstacles(findings: Sequence[Finding]) -> list[str]:
    """Return what this machine could not make as it was, if that would explain a result that differs."""
    differing = [each.item for each in findings if not each.matches]
    if {"archive", "data", "evaluator", "training data"}.intersection(differing):
        return []
    causes = ("architecture", "packages" if "outputs" in differing else "evaluator's packages")
    return [each for each in differing if each in causes]


def _finding(item: str, expected: object, found: object, *, essential: bool = True) -> Finding:
    detail = f"the receipt has {expected}, and here it is {found}"
    if isinstance(expected, dict) and isinstance(found, dict):
        keys = sorted(key for key in expected.keys() | found.keys() if expected.get(key) != found.get(key))
        detail = some(
            [f"{key} was {expected.get(key, 'absent')} and is {found.get(key, 'absent')}" for key in keys]
        )
    return Finding(item, expected == found, essential, "" if expected == found else detail)


def _as_prepared(file: ChallengeFile, receipt: Receipt) -> ChallengeFile:
    """Return the file with the rule on Dockerfiles that the receipt shows, as it may have changed since."""
    built = receipt.bases is not None or (file.entry.dockerfile and receipt.sandbox == "local")
    entry = {"dockerfile": built, "bases": [*file.entry.bases, *(receipt.bases or ())]}
    limits = file.prepare_limits  # whose defaults follow that rule
    own = {"disk": limits.disk} | ({} if limits.instructions else {"cpu_seconds": limits.cpu_seconds})
    changes = {
        "entry": file.entry.model_copy(update=entry),
        "prepare": file.prepare.model_copy(update=own),
        "evaluate": file.evaluate and file.evaluate.model_copy(update={"dockerfile": file.builds_evaluator}),
    }
    return file.model_copy(update=changes)


def _check_image(receipt: Receipt, prepared: Prepared) -> Iterator[Finding]:
    """Compare an image that was prepared again, and so may differ, with the receipt's."""
    if architecture := architectures.recorded(receipt.architecture, receipt.packages):
        found = _finding("architecture", architecture, prepared.architecture, essential=False)
        warning = (
            ", so outputs may differ in their last bits. "
            f"Only a run on {architecture} can show that the score is wrong"
        )
        yield found if found.matches else replace(found, detail=found.detail + warning)
    if receipt.bases is not None:
        yield _finding("base images", receipt.bases, prepared.bases, essential=False)
    yield _finding("sandbox", receipt.sandbox, prepared.sandbox, essential=False)
    yield _finding("packages", receipt.packages, prepared.packages, essential=False)
    yield _finding("image", receipt.image.get("snapshot"), prepared.digest, essential=False)


def _rounded(figures: Metrics) -> Metrics:
    """Round away the last bits of each figure, which may depend on the processor."""
    return {name: None if value is None else round(value, 12) for name, value in figures.items()}


def _check_scores(receipt: Receipt, found: Scores, file: ChallengeFile) -> Iterator[Finding]:
    if differing := [
        name for name, each in receipt.records.items() if each.get("output") != found.digests.get(name)
    ]:
        yield Finding("outputs", False, True, f"these records differ: {some(differing, 20)}")
    elif found.digests:
        yield _finding("outputs", receipt.outputs, json_digest(found.digests))
    yield _finding("metrics", _rounded(receipt.metrics), _rounded(found.metrics))
    if not (file.scoring.cpu_weight and found.tally):  # CPU time never repeats
        yield _finding("score", *_rounded({"then": receipt.score, "now": found.score}).values())


@dataclass(frozen=True, kw_only=True)
class Verifier:
    receipt: Receipt
    entry: Path | Capsule  # a capsule's images and model take the place of preparing and training
    settings: Settings
    on_log: OnLog

    @property
    def capsule(self) -> Capsule | None:
        return self.entry if isinstance(self.entry, Capsule) else None

    def _prepare(self, pipeline: Pipeline, upload: Path) -> Prepared:
        require_engine(self.settings)
        source, executor = entry_source(pipeline, upload, self.settings, self.on_log), pipeline.executor
        if not self.capsule or executor.sandbox.name == "local":
            executor.sandbox.ready(self.on_log)
        if self.capsule:
            return self.capsule.restore(capsules.ENTRY, executor, self.on_log)
        return executor.prepare(replace(source, pins=self.receipt.packages), self.on_log)

    def _train(self, pipeline: Pipeline, prepared: Prepared) -> Output | None:
        if pipeline.plan.train is None:
            return None
        if self.capsule:
            model = self.capsule.extract(capsules.MODEL, pipeline.executor.new_file())
            return Output(unit=TRAINING, path=model, digest=file_digest(model))
        self.on_log("== Training on all the public data\n")
        trained = pipeline.train(
            prepared, None, (self.receipt.model or pipeline.plan.train).limits, self.on_log
        )
        if not trained.ok:
            raise EntryFault(f"The entry cannot be trained again. {trained.detail}")
        return trained

    def _run(
        self, pipeline: Pipeline, prepared: Prepared, trained: Output | None, names: Sequence[str]
    ) -> Iterator[Output]:
        receipt, model = self.receipt, pipeline.unpack_model(trained) if trained else None
        usual = receipt.limits.get(receipt.board, pipeline.file.record_limits)
        for unit, records in pipeline.plan.units(names, receipt.board).items():
            # The provisional records had a run of their own, unless the entry was late.
            ran_earlier = pipeline.plan.by_record and pipeline.artifacts.record(unit).provisional
            limits = receipt.limits.get(Board.PROVISIONAL, usual) if ran_earlier else usual
            output = pipeline.run(prepared, model, unit, records, hidden=True, limits=limits, keep=False)
            self.on_log(f"== {output.describe(limits)}\n")
            yield replace(output, execution=None)  # the logs of a whole set are large

    def _check_code(self, pipeline: Pipeline, upload: Path, names: Sequence[str]) -> Iterator[Finding]:
        receipt, digests = self.receipt, pipeline.artifacts.digests
        prepared = self._prepare(pipeline, upload)
        trained = self._train(pipeline, prepared)
        outputs = list(self._run(pipeline, prepared, trained, names))
        found = pipeline.scorer.score(outputs, names, hidden=True, on_log=self.on_log)
        if receipt.evaluator:
            yield _finding("evaluator", receipt.evaluator.code, digests.get(EVALUATOR))
            yield _finding(
                "evaluator's settings", receipt.evaluator.settings, digests.get(SCORING), essential=False
            )
        if receipt.overlay or OVERLAY in digests:
            yield _finding("overlay", receipt.overlay, digests.get(OVERLAY), essential=False)
        if self.capsule:
            yield _finding("image", receipt.image, describe_image(prepared))
        else:
            yield from _check_image(receipt, prepared)
        if receipt.evaluator and found.command:
            then, now = receipt.evaluator, found.receipt[EVALUATOR]
            if not self.capsule:
                yield _finding("evaluator's packages", then.packages, now["packages"], essential=False)
            elif then.image:
                yield _finding("evaluator's image", then.image, now["image"])
        if receipt.model:
            public = pipeline.artifacts.manifest.labelled(hidden=False)
            yield _finding("training data", receipt.model.data, public.digest)
            yield _finding(
                "model", receipt.model.digest, trained and trained.digest, essential=bool(self.capsule)
            )
        yield from _check_scores(receipt, found, pipeline.file)

    def findings(self, challenge_file: Path) -> Iterator[Finding]:
        receipt, capsule, on_log = self.receipt, self.capsule, self.on_log
        file, survey = reader.survey(challenge_file)
        file = _as_prepared(file, receipt)
        if receipt.kind not in file.plan.takes:
            raise Invalid(f"The receipt is for {receipt.kind}, which the task {file.task} does not accept.")
        if file.plan.evaluate and receipt.evaluator is None:
            raise Invalid("The receipt names no evaluator, so it is from a different kind of challenge.")
        records = [each for each in survey.records if challenges.on_board(each, receipt.board)]
        names, here = sorted(record.name for record in records), receipts.describe_data(file, records)
        with local_executor(self.settings, on_log, counting=capsule is None) as executor:
            artifacts: FolderArtifacts
            if isinstance(self.entry, Capsule):
                upload = self.entry.extract(capsules.ARCHIVE, executor.new_file())
                artifacts = CapsuleArtifacts(file, survey, executor, self.entry, on_log)
            else:
                upload, pins = self.entry, receipt.evaluator.packages if receipt.evaluator else None
                artifacts = FolderArtifacts(file, survey, executor, pins)
            pipeline = Pipeline(file, executor, artifacts)
            yield _finding("archive", receipt.archive, file_digest(upload))
            # The outputs and the score show whether data that an earlier version digested is the same.
            comparable = receipt.data_format == here["data_format"] or not survey.materials
            yield _finding("data", receipt.data, here["data"], essential=comparable)
            yield _finding("scorer", receipt.scorer, here["scorer"], essential=False)
            if receipt.kind is EntryKind.CODE:
                yield from self._check_code(pipeline, upload, names)
            else:
                outputs = list(
                    pipeline.format.read_upload(upload, names, self.settings.archive_limits, keep=False)
                )
                yield from _check_scores(receipt, pipeline.scorer.score(outputs, names, hidden=True), file)
