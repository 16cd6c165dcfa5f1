"""Reading a capsule, and bringing its images onto this machine."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal

from pydantic import BaseModel, ValidationError

from snoozeboard_cli.local.artifacts import FolderArtifacts
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges.surveys.base import Survey
from snoozeboard_core.errors import Invalid
from snoozeboard_core.pipeline.artifacts import Prepare
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.reproducibility import capsules
from snoozeboard_sandbox.architectures import Host
from snoozeboard_sandbox.contract import OnLog, Prepared
from snoozeboard_sandbox.images import layers

_LARGEST_TEXT = 256 << 20


class _Index(BaseModel):
    format: Literal[1]
    images: dict[str, Prepared]


def is_capsule(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def holds_capsule(path: Path) -> bool:
    """Return True for a capsule, and False for an entry's archive, which may be a zip too."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as whole:
        return {capsules.INDEX, capsules.RECEIPT, capsules.ARCHIVE} <= set(whole.namelist())
    return False


class Capsule:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.images = _Index.model_validate_json(self.read(capsules.INDEX)).images
        except ValidationError:
            raise Invalid(
                f"{path} is not a capsule that this version can read. Upgrade Snoozeboard."
            ) from None

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        try:
            with zipfile.ZipFile(self.path) as whole:
                if name not in whole.namelist():
                    raise Invalid(f"{self.path} is not a capsule, or is truncated: it has no {name}.")
                with whole.open(name) as member:
                    yield member
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise Invalid(f"{self.path} is damaged or truncated ({error}). Use another copy.") from None

    def read(self, name: str) -> bytes:
        with self._open(name) as member:
            return member.read(_LARGEST_TEXT)

    def extract(self, name: str, target: Path) -> Path:
        with self._open(name) as member, target.open("wb") as file:
            shutil.copyfileobj(member, file, 1 << 20)
        return target

    def restore(self, whose: str, executor: Executor, on_log: OnLog) -> Prepared:
        if whose not in self.images:
            raise Invalid(f"{self.path} contains no image of the {whose}.")
        prepared, sandbox = replace(self.images[whose], key=f"{executor.owner}-{whose}"), executor.sandbox
        if prepared.sandbox != sandbox.name:
            raise Invalid(
                f"This capsule was made in the {prepared.sandbox} sandbox. Add --sandbox {prepared.sandbox}."
            )
        on_log(f"== Loading the {whose}'s image ({prepared.architecture})\n")
        if Host(sandbox.describe()["architecture"], emulates=True).is_foreign(prepared.architecture):
            on_log(
                "== That is not this machine's architecture. "
                "Under emulation it is slower, so it may exceed a time limit that it originally met.\n"
            )

        def open_layer(digest: str) -> AbstractContextManager[IO[bytes]]:
            return self._open(capsules.layer_name(digest))

        for digest in prepared.parts:  # also those that this engine has, or the capsule might fail elsewhere
            layers.check(digest, open_layer, executor.stop)
        snapshot = self.extract(capsules.snapshot_name(whose), executor.new_file())
        sandbox.restore(prepared, snapshot, owner=executor.owner, stop=executor.stop, layers=open_layer)
        snapshot.unlink()
        return prepared


class CapsuleArtifacts(FolderArtifacts):
    """These artifacts take the evaluator's image from a capsule, so that nothing is installed."""

    def __init__(
        self, file: ChallengeFile, survey: Survey, executor: Executor, capsule: Capsule, on_log: OnLog
    ) -> None:
        super().__init__(file, survey, executor)
        self._capsule, self._on_log = capsule, on_log

    def evaluator(self, prepare: Prepare) -> Prepared:
        return self._capsule.restore(capsules.EVALUATOR, self._executor, self._on_log)
