"""What a sandbox promises, whichever way it runs an entry."""

import copy
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import IO, Any, Protocol, Self

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.limits import Limits

__all__ = [
    "PLACEHOLDER",
    "Builds",
    "Command",
    "Execution",
    "OnLog",
    "OpenLayer",
    "Outcome",
    "Prepared",
    "Sandbox",
    "discard",
    "record_command",
]

OnLog = Callable[[str], None]
OpenLayer = Callable[[str], AbstractContextManager[IO[bytes]]]  # gives a kept layer, by its digest
PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")  # but not the shell's own ${NAME}


def discard(_text: str) -> None:
    """Drop a piece of log, for a caller that wants none."""


class Outcome(StrEnum):
    """An outcome says how a command ended. Everything but `OK` is the entrant's fault."""

    OK = "ok"
    CRASHED = "crashed"
    NO_OUTPUT = "no_output"
    INVALID_OUTPUT = "invalid_output"
    CPU_LIMIT = "cpu_limit"
    TIME_LIMIT = "time_limit"
    MEMORY_LIMIT = "memory_limit"
    DISK_LIMIT = "disk_limit"


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """This describes an entry after `setup.sh`. With its snapshot, it is enough to run it on any worker."""

    key: str
    sandbox: str
    digest: str
    """The snapshot's SHA-256, so the same on every worker."""
    image: str = ""
    """The image's id on the engine that prepared it."""
    packages: dict[str, str] = field(default_factory=dict)
    architecture: str = ""
    layers: list[str] = field(default_factory=list)
    """The SHA-256 of each layer of the image beneath the snapshot, lowest first."""
    variables: dict[str, str] = field(default_factory=dict)
    """The image's environment variables."""
    # The rest is for an image that was built from a Dockerfile.
    folder: str = ""
    """The working folder."""
    bases: dict[str, str] = field(default_factory=dict)
    """The id of each image that the Dockerfile names."""
    kit: str = ""
    """The SHA-256 of the layer that the supervisor runs from."""

    @property
    def from_dockerfile(self) -> bool:
        return bool(self.kit)

    @property
    def parts(self) -> list[str]:
        """Return the layers that must be kept beside the snapshot."""
        return list(dict.fromkeys(filter(None, [*self.layers, self.kit])))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})


@dataclass(frozen=True, kw_only=True)
class Builds:
    """This permits a sandbox to build an entry's Dockerfile, if it has one."""

    bases: Sequence[str]
    """Patterns of the images that it may name."""
    cache: str | None
    """Builds share cached steps only if this is the same, so it names a team. With None, nothing is."""


@dataclass(frozen=True, kw_only=True)
class Execution:
    """An execution says how one run of a `Command` ended, and what it used."""

    outcome: Outcome
    detail: str | None
    """The cause and the remedy, unless the outcome is `OK`."""
    cpu_seconds: float
    instructions: int | None
    meter: str
    """Which limit was enforced: "instructions" or "cpu_seconds"."""
    limit_share: float
    wall_seconds: float
    peak_memory_bytes: int
    log: str


@dataclass(frozen=True, kw_only=True)
class Command:
    """A command says what to run in a prepared entry's working folder, with its inputs and its result.

    The result is the file that it `writes`, or else the folder that it `fills`, as a tar file for
    `folders.unpack`. With neither, it is a snapshot of the working folder and the home folder.
    """

    title: str
    """The subject of messages, as in "The training command"."""
    line: str = ""
    """A shell command, in which `{NAME}` stands for a folder."""
    script: Sequence[str] = ()
    """One of the entry's scripts and its arguments, which bash runs in place of `line`."""
    copies: Sequence[Path] = ()
    """Files that are copied into the working folder, where the command may change them."""
    reads: Mapping[str, Path] = field(default_factory=dict)
    """Read-only folders, by name. Everyone must be able to read what they hold."""
    writes: str | None = None
    """The name of a file in the working folder. Whatever has that name is deleted first."""
    fills: str | None = None
    """The name of a folder, which starts empty and may hold `most_files`."""
    most_files: int = 0
    links: bool = False
    """Whether the filled folder may hold symbolic links."""
    file: str | None = None
    """If given, the placeholder of `fills` stands for the file of this name in that folder."""
    words: Mapping[str, str] = field(default_factory=dict)
    """Further placeholders, which stand for text."""


def record_command(record: str, inputs: Sequence[Path]) -> Command:
    """Return the command of the 2018 task: `bash next.sh RECORD`, which writes RECORD.vec."""
    vector = f"{record}.vec"
    if not re.fullmatch(r"[^/\0]{1,200}", record):
        raise PlatformFault(f"{record!r} cannot be a record's name.")
    if vector in (path.name for path in inputs):
        raise PlatformFault(f"{vector} cannot be an input, because it is the output.")
    return Command(title="next.sh", script=("next.sh", record), copies=tuple(inputs), writes=vector)


class Sandbox(Protocol):
    """A sandbox prepares entries and runs them. It is safe to share between threads.

    Trouble that is not the entry's doing raises `PlatformFault`, and nothing an entry does may.
    Setting `stop` ends the work, cleans up and raises `Stopped`. `owner` labels whatever the work
    would leave behind if this process died, for `reap`. `on_log` gets pieces of text with their own
    line ends.
    """

    name: str
    _builds: Builds | None = None
    _gpus: Sequence[str] = ()

    def ready(self, on_log: OnLog = discard) -> None:
        """Check that entries can run here, building the runtime image if it is missing."""

    def describe(self) -> dict[str, str]:
        """Return what entries run on here, for people to read."""

    def disks(self) -> list[Path]:
        """Return a folder on each of this machine's disks that entries fill."""

    def building(self, builds: Builds) -> Self:
        """Return a copy whose `prepare` builds an entry's Dockerfile, if it can, in place of its lists."""
        other = copy.copy(self)
        other._builds = builds
        return other

    def with_gpus(self, devices: Sequence[str]) -> Self:
        """Return a copy that gives each command as many of these GPUs as its limits ask for."""
        other = copy.copy(self)
        other._gpus = tuple(devices)
        return other

    def _gpus_for(self, limits: Limits) -> Sequence[str]:
        if len(self._gpus) < limits.gpus:
            raise PlatformFault(
                f"This stage needs gpus = {limits.gpus}, and it has {len(self._gpus)}. "
                "List this machine's GPUs in SNOOZEBOARD_WORKER_GPUS."
            )
        return self._gpus[: limits.gpus]

    def prepare(
        self,
        source: Path,
        *,
        key: str,
        snapshot: Path,
        limits: Limits,
        owner: str,
        pins: Mapping[str, str] | None = None,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        overlay: Path | None = None,
    ) -> Prepared:
        """Install the declared packages, run `setup.sh` once, and write the result to `snapshot`.

        The files in the folder `overlay` then replace the entry's of the same names. `pins` are the
        `packages` of an earlier result, and are met as nearly as they can be.
        Raises `EntryFault` if the entry cannot be prepared.
        """

    def has(self, prepared: Prepared) -> bool:
        """Return whether a command can start without `restore`."""

    def restore(
        self,
        prepared: Prepared,
        snapshot: Path,
        *,
        owner: str = "",
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        layers: OpenLayer | None = None,
    ) -> None:
        """Rebuild the prepared state here, without `setup.sh`.

        With its kept `layers`, that needs no mirror. Without, the same package versions are installed again.
        """

    def export(
        self,
        prepared: Prepared,
        wanted: Collection[str],
        folder: Path,
        *,
        stop: threading.Event | None = None,
    ) -> Iterator[tuple[str, Path]]:
        """Write the `wanted` of `prepared.parts` into the folder, as `restore` takes them."""
        return iter(())

    def run(
        self,
        prepared: Prepared,
        *,
        record: str,
        inputs: Sequence[Path],
        output: Path,
        limits: Limits,
        owner: str,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
    ) -> Execution:
        """Run `next.sh` on a fresh copy of the prepared state. On `OK`, `output` holds `NAME.vec`."""
        command = record_command(record, inputs)
        return self.execute(
            prepared, command, result=output, limits=limits, owner=owner, on_log=on_log, stop=stop
        )

    def execute(
        self,
        prepared: Prepared,
        command: Command,
        *,
        result: Path,
        limits: Limits,
        owner: str,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
    ) -> Execution:
        """Run a command on a fresh copy of the prepared state. On `OK`, its result is at `result`."""

    def reap(self, keep: Callable[[str], bool]) -> int:
        """Remove what this installation's runs left behind, unless `keep(owner)`. Return how many."""

    def prune(self, keep: Callable[[str], bool], *, older_than_seconds: float = 0) -> int:
        """Remove this installation's prepared entries, unless `keep(key)`, and unused package images."""
