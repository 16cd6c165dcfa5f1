"""Running an entry again, to see whether a receipt holds."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from snoozeboard_cli.local import programs
from snoozeboard_cli.local.capsule import Capsule, is_capsule, prepared_entry
from snoozeboard_cli.local.running import trial
from snoozeboard_core.boards import receipts, scores
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges import reader
from snoozeboard_core.errors import Invalid
from snoozeboard_core.reproducibility import capsules
from snoozeboard_core.runs.sandboxes import require_engine
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, EntryKind, Record
from snoozeboard_core.tasks import dataset
from snoozeboard_core.tasks.interface import Survey
from snoozeboard_core.tasks.program.code_folders import EVALUATOR, OVERLAY
from snoozeboard_core.tasks.program.survey import SCORING
from snoozeboard_core.tasks.sample_probability import dry_run
from snoozeboard_core.tasks.sample_probability.execution import Output, failed, read_output
from snoozeboard_core.text import some
from snoozeboard_sandbox import architectures, archive, digests
from snoozeboard_sandbox.contract import OnLog, Outcome, Prepared
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.text import decode
from snoozeboard_scoring import metrics
from snoozeboard_scoring.metrics import bootstrap
from snoozeboard_scoring.metrics.tally import Tally


class _Model(BaseModel):
    digest: str
    data: str
    limits: Limits


class _Evaluator(BaseModel):
    code: str
    settings: str
    packages: dict[str, str]
    image: dict[str, str] = {}


class Receipt(BaseModel):
    format: Literal[1]
    kind: EntryKind
    entry_id: int | None = None
    challenge: str | None = None
    board: Board
    score: float | None
    metrics: dict[str, float | None]
    archive: str
    data: str
    data_format: int = 1
    scorer: dict[str, Any]
    outputs: str | None = None
    records: dict[str, dict[str, str | None]] = {}
    sandbox: str | None = None
    image: dict[str, str] = {}
    packages: dict[str, str] = {}
    limits: dict[Board, Limits] = {}
    overlay: str | None = None
    model: _Model | None = None
    evaluator: _Evaluator | None = None
    architecture: str | None = None
    bases: dict[str, str] | None = None


@dataclass(frozen=True)
class Finding:
    """One that is not `essential` describes the surroundings, which may differ while the result holds."""

    item: str
    matches: bool
    essential: bool
    detail: str


def obstacles(findings: Sequence[Finding]) -> list[str]:
    """What this machine could not make as it was, and what would explain a result that differs."""
    differing = [each.item for each in findings if not each.matches]
    if {"archive", "data", "evaluator", "training data"}.intersection(differing):
        return []
    causes = ("architecture", "packages" if "outputs" in differing else "evaluator's packages")
    return [each for each in differing if each in causes]


def read_receipt(path: Path) -> Receipt:
    raw = Capsule(path).read(capsules.RECEIPT) if is_capsule(path) else path.read_bytes()
    try:
        return Receipt.model_validate_json(decode(raw))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "its text"
        raise Invalid(
            f"{path} is not a receipt that this version can read. {where}: {first['msg']}."
        ) from None


def _finding(item: str, expected: object, found: object, *, essential: bool = True) -> Finding:
    detail = f"the receipt has {expected}, and here it is {found}"
    if isinstance(expected, dict) and isinstance(found, dict):
        keys = sorted(key for key in expected.keys() | found.keys() if expected.get(key) != found.get(key))
        detail = some(
            [f"{key} was {expected.get(key, 'absent')} and is {found.get(key, 'absent')}" for key in keys]
        )
    return Finding(item, expected == found, essential, "" if expected == found else detail)


def _of_outputs(receipt: Receipt, digests: dict[str, str | None]) -> Finding:
    if differing := [
        name for name, each in receipt.records.items() if each.get("output") != digests.get(name)
    ]:
        return Finding("outputs", False, True, f"these records differ: {some(differing, 20)}")
    return _finding("outputs", receipt.outputs, receipts.outputs_digest(digests))


def _of_kept(item: str, image: dict[str, str], prepared: Prepared) -> Finding:
    return _finding(item, image, receipts.describe_image(prepared))


def _as_prepared(file: ChallengeFile, receipt: Receipt) -> ChallengeFile:
    """Whether a Dockerfile was built is the receipt's to say, as the challenge may have changed its rule."""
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


def _of_architecture(expected: str, found: str) -> Finding:
    finding = _finding("architecture", expected, found, essential=False)
    warning = (
        ", so outputs may differ in their last bits. "
        f"Only a run on {expected} can show that the score is wrong"
    )
    return finding if finding.matches else replace(finding, detail=finding.detail + warning)


def _of_preparation(receipt: Receipt, prepared: Prepared, *, kept: bool) -> Iterator[Finding]:
    """An image that was `kept` must be the receipt's. One that is prepared again may differ."""
    if kept:
        yield _of_kept("image", receipt.image, prepared)
        return
    if architecture := architectures.recorded(receipt.architecture, receipt.packages):
        yield _of_architecture(architecture, prepared.architecture)
    if receipt.bases is not None:
        yield _finding("base images", receipt.bases, prepared.bases, essential=False)
    yield _finding("sandbox", receipt.sandbox, prepared.sandbox, essential=False)
    yield _finding("packages", receipt.packages, prepared.packages, essential=False)
    yield _finding("image", receipt.image.get("snapshot"), prepared.digest, essential=False)


class _Outputs:
    """What is kept of each output once its values, which are large, have gone."""

    def __init__(self) -> None:
        self._total = Tally.empty()
        self._digests: dict[str, str | None] = {}

    def add(self, output: Output) -> None:
        self._total += output.tally
        self._digests[output.record] = output.digest

    def findings(self, receipt: Receipt, file: ChallengeFile) -> Iterator[Finding]:
        yield _of_outputs(receipt, self._digests)
        yield _finding("metrics", _rounded(receipt.metrics), _rounded(metrics.summary(self._total)))
        if not file.scoring.cpu_weight:  # CPU time never repeats
            score = bootstrap.ranking_score(self._total, 0, file.scoring.penalties)
            yield _finding("score", *_rounded({"then": receipt.score, "now": score}).values())


def _rounded(figures: dict[str, float | None]) -> dict[str, float | None]:
    """The last bits of a sum may depend on the processor."""
    return {name: None if value is None else round(value, 12) for name, value in figures.items()}


@dataclass(frozen=True, kw_only=True)
class Verifier:
    receipt: Receipt
    entry: Path
    settings: Settings
    stop: threading.Event
    on_log: OnLog
    capsule: Capsule | None = None

    def _run_code(
        self, file: ChallengeFile, records: Sequence[Record], outputs: _Outputs
    ) -> Iterator[Finding]:
        receipt = self.receipt
        require_engine(self.settings)
        with trial(
            self.entry,
            settings=self.settings,
            file=file,
            stop=self.stop,
            on_log=self.on_log,
            pins=receipt.packages,
            needs_runtime=self.capsule is None,
        ) as (bench, source):
            prepared = prepared_entry(bench, source, self.capsule, self.on_log)
            for record in records:
                board = Board.PROVISIONAL if record.provisional else Board.FINAL
                # A late entry had one run, for all of its records.
                limits = receipt.limits.get(board) or receipt.limits.get(receipt.board, bench.limits)
                output = replace(bench, limits=limits).run(prepared, record, dataset.input_paths(record))
                self.on_log(f"== {dry_run.describe(output, limits)}\n")
                outputs.add(output)
        yield from _of_preparation(receipt, prepared, kept=bool(self.capsule))

    def _run_commands(
        self, file: ChallengeFile, survey: Survey, records: Sequence[Record]
    ) -> Iterator[Finding]:
        receipt = self.receipt
        if receipt.evaluator is None:
            raise Invalid("The receipt names no evaluator, so it is from a different kind of challenge.")
        require_engine(self.settings)
        trial = programs.Trial(
            file=file,
            materials=survey.materials,
            settings=self.settings,
            stop=self.stop,
            on_log=self.on_log,
            capsule=self.capsule,
        )
        found = trial.reproduce(
            self.entry,
            [record.name for record in records],
            limits=receipt.limits.get(receipt.board, file.record_limits),
            pins=receipt.packages,
            evaluator_pins=receipt.evaluator.packages,
            train_limits=receipt.model.limits if receipt.model else None,
        )
        yield _finding("evaluator", receipt.evaluator.code, survey.materials[EVALUATOR].digest)
        settings, overlay = survey.materials[SCORING], survey.materials.get(OVERLAY)
        yield _finding("evaluator's settings", receipt.evaluator.settings, settings.digest, essential=False)
        if receipt.overlay or overlay:
            yield _finding("overlay", receipt.overlay, overlay and overlay.digest, essential=False)
        yield from _of_preparation(receipt, found.prepared, kept=bool(self.capsule))
        if self.capsule and found.evaluator and receipt.evaluator.image:
            yield _of_kept("evaluator's image", receipt.evaluator.image, found.evaluator)
        if found.evaluator and not self.capsule:
            packages = receipt.evaluator.packages, found.evaluator.packages
            yield _finding("evaluator's packages", *packages, essential=False)
        if receipt.model:
            yield _finding("training data", receipt.model.data, trial.manifest.labelled(hidden=False).digest)
            yield _finding("model", receipt.model.digest, found.model, essential=bool(self.capsule))
        yield _of_outputs(receipt, found.digests)
        figures = found.metrics or dict.fromkeys(metric.name for metric in file.metrics)
        yield _finding("metrics", _rounded(receipt.metrics), _rounded(figures))
        yield _finding(
            "score", *_rounded({"then": receipt.score, "now": figures[file.metrics[0].name]}).values()
        )

    def _read_vectors(self, file: ChallengeFile, records: Sequence[Record], outputs: _Outputs) -> None:
        left = {record.name: record for record in records}
        for name, path in archive.iter_vectors(
            self.entry, self.settings.scratch, self.settings.archive_limits, only=set(left)
        ):
            outputs.add(read_output(path, left.pop(name), file.scoring.binning))
        for record in left.values():
            outputs.add(failed(record, Outcome.NO_OUTPUT, None))

    def findings(self, challenge_file: Path) -> Iterator[Finding]:
        receipt = self.receipt
        file, survey = reader.survey(challenge_file)
        file = _as_prepared(file, receipt)
        records = sorted(
            (each for each in survey.records if challenges.on_board(each, receipt.board)),
            key=lambda each: each.name,
        )
        here = receipts.describe_data(file, records)
        yield _finding("archive", receipt.archive, digests.file_digest(self.entry))
        # The outputs and the score show whether data that an earlier version digested is the same.
        comparable = receipt.data_format == here["data_format"] or not survey.materials
        yield _finding("data", receipt.data, here["data"], essential=comparable)
        yield _finding("scorer", receipt.scorer, here["scorer"], essential=False)
        if receipt.kind not in file.kind.stages.takes:
            raise Invalid(f"The receipt is for {receipt.kind}, which the task {file.task} does not accept.")
        if receipt.kind is EntryKind.ANSWERS:
            challenge = Challenge(scoring_version=1)
            challenge.redefine(file)
            score = scores.of_answers(challenge, self.entry, records, board=receipt.board, accepted=True)
            yield _finding("metrics", receipt.metrics, score.metrics)
            yield _finding("score", receipt.score, score.score)
            return
        if file.kind.stages.any_code:
            yield from self._run_commands(file, survey, records)
            return
        outputs = _Outputs()
        if receipt.kind is EntryKind.CODE:
            yield from self._run_code(file, records, outputs)
        else:
            self._read_vectors(file, records, outputs)
        yield from outputs.findings(receipt, file)
