"""The organisers' own code: the evaluator, the overlay and the baseline, each kept as a zip."""

import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_sandbox.limits import GIB, size

EVALUATOR, OVERLAY, BASELINE = "evaluator", "overlay", "baseline"
KEYS = {EVALUATOR: "evaluate.folder", OVERLAY: "entry.overlay", BASELINE: "entry.baseline"}

_TOP = ".snoozeboard-top"  # keeps a lone subfolder from being taken for the top, as in an upload
_LARGEST = GIB


class Code(NamedTuple):
    content: bytes
    files: dict[str, str]  # each one's digest
    built: bool = False  # whether its Dockerfile is used

    @property
    def digest(self) -> str:
        """Return a digest of the contents alone, so that a copy with other times is the same code."""
        return json_digest([self.files, "built"] if self.built else self.files)


def prepared_name(sandbox: str) -> str:
    """Return the name of the material that holds the prepared evaluator."""
    return f"{EVALUATOR} in {sandbox}"


def paths(file: ChallengeFile, base: Path) -> dict[str, Path]:
    assert file.evaluate
    given = {EVALUATOR: file.evaluate.folder, OVERLAY: file.entry.overlay, BASELINE: file.entry.baseline}
    return {
        name: (base / Path(path).expanduser()).resolve() for name, path in given.items() if path is not None
    }


def _check_dockerfile(folder: Path, builds: Builds) -> None:
    """Refuse a Dockerfile whose faults show without building it."""
    from snoozeboard_sandbox.images.dockerfile import bases, syntax

    for instruction in syntax.read(path) if (path := syntax.find(folder)) else ():
        if instruction.name == "FROM":  # the first, which cannot name an earlier stage
            if "$" not in (name := instruction.words[0]) and (refusal := bases.refusal(name, builds.bases)):
                raise instruction.fault(f"{refusal} Or add it to entry.bases.")
            return


def pack(name: str, folder: Path, problems: list[str], builds: Builds | None = None) -> Code | None:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            archive.pack(folder, path := Path(scratch, "code.zip"))
            if path.stat().st_size > _LARGEST:
                raise EntryFault(f"{folder} holds more than {size(_LARGEST)}.")
            with zipfile.ZipFile(path, "a") as packed:
                files = {
                    member.filename: digest_of(packed.read(member))
                    for member in packed.infolist()
                    if not member.is_dir()
                }
                if files and name != BASELINE:
                    packed.writestr(zipfile.ZipInfo(_TOP), b"")
            if not files:
                raise EntryFault(f"{folder} contains no files.")
            archive.inspect(path, any_code=True, dockerfile=builds is not None)
            if builds:
                _check_dockerfile(folder, builds)
            return Code(path.read_bytes(), files, bool(builds) and "dockerfile" in map(str.lower, files))
    except EntryFault as fault:
        problems.append(f"{KEYS[name]}: {fault}")
    except OSError as error:
        problems.append(f"{KEYS[name]}: {error.filename} cannot be read: {error.strerror}.")
    return None


def unpack(packed: Path, folder: Path) -> Path:
    archive.unpack(packed, folder, any_code=True)
    (folder / _TOP).unlink(missing_ok=True)
    return folder
