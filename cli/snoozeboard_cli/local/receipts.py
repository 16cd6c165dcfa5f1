"""Reading a receipt, which may come from an earlier version."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from snoozeboard_cli.local.capsule import Capsule, is_capsule
from snoozeboard_core.errors import Invalid
from snoozeboard_core.reproducibility import capsules
from snoozeboard_core.tables import Board, EntryKind
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.text import decode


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
