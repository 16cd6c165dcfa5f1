"""One conversation with a supervisor, the same for every sandbox: files in, a script run, a result out."""

import codecs
import contextlib
import errno
import json
import math
import os
import shlex
import socket
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from snoozeboard_sandbox import limits as host_limits
from snoozeboard_sandbox.channel import Channel, Closed
from snoozeboard_sandbox.contract import PLACEHOLDER, Command, Execution, OnLog, Outcome
from snoozeboard_sandbox.errors import EntryFault, Interrupted, PlatformFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.folders import mark
from snoozeboard_sandbox.supervisor.tree import pack
from snoozeboard_sandbox.verdict import judge, judge_folder

SendTree = Callable[[wire.Upload], None]

_TAR_BYTES_PER_FILE = 8192  # its header, with the longest name and link target
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "POLARS_MAX_THREADS",
    "JULIA_NUM_THREADS",
    "GOMAXPROCS",
    "LOKY_MAX_CPU_COUNT",
    "PYTHON_CPU_COUNT",
    "TF_NUM_INTRAOP_THREADS",
    "TF_NUM_INTEROP_THREADS",
)


@dataclass(frozen=True)
class OwnImage:
    """How scripts start in an image that was built from a Dockerfile."""

    folder: str
    variables: Mapping[str, str]


class Enclosure:
    """A supervisor that has started, and whatever its sandbox can see of it from outside."""

    def __init__(self, channel: Channel, *, root: str, meter: str) -> None:
        self.channel = channel
        self.root = root
        self.meter = meter
        self.world_writable: list[str] | None = None
        self.own_image: OwnImage | None = None
        self.accept_direct: Callable[..., socket.socket | None] | None = None  # see `docker.direct`
        self._direct: Channel | None = None

    def settle_direct(self) -> None:
        if self.accept_direct and (found := self.accept_direct(connected=bool(self.channel.receive()[1]))):
            self._direct = self.channel.beside(found)

    @contextlib.contextmanager
    def for_files(self) -> Iterator[Channel]:
        try:
            yield self._direct or self.channel
        except Closed:
            while self._direct:  # a supervisor that fails says why on its standard streams
                self.channel.receive()
            raise

    def script_waits(self, pid: int, *, measured: bool) -> None:
        """The script's process exists and has run nothing yet."""

    def complete(self, usage: wire.Usage, *, final: bool) -> wire.Usage:
        """Add what the supervisor cannot measure."""
        return usage

    def instructions(self, usage: wire.Usage) -> int | None:
        return None

    def killed_for_memory(self, *, supervisor_lives: bool) -> bool:
        """Whether memory ran out unseen by the supervisor. Asked once, at the end."""
        return False

    def last_words(self) -> str:
        return self.channel.errors.decode(errors="replace").strip()


@contextlib.contextmanager
def host_faults(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PlatformFault(f"Could not {doing}: {error}") from error


@contextlib.contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A name beside `target`, so that `target` is only ever whole. Rename it to keep it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def supervise(
    enclosure: Enclosure,
    command: Command,
    *,
    tree: SendTree | None = None,
    mounted: Collection[str] = (),
    result: Path,
    limits: Limits,
    on_log: OnLog,
) -> Execution:
    """Run a command. The entry's `tree`, and the folders that are not `mounted`, are streamed first."""
    job = _job(enclosure, ["/bin/bash", *_arguments(command, enclosure.root)], limits)._replace(
        tree=tree is not None,
        inputs=[path.name for path in command.copies],
        reads={name: mark(str(path)) if name in mounted else None for name, path in command.reads.items()},
        output=command.writes,
        fills=None if command.writes else command.fills,
        most_files=command.most_files,
        links=command.links,
        direct=enclosure.accept_direct is not None,
    )
    streams: list[SendTree] = [tree] if tree else []
    streams += [
        partial(pack, {name: str(path)}, layer=False)
        for name, path in command.reads.items()
        if name not in mounted
    ]
    return _converse(enclosure, job, command.title, streams, command.copies, result, limits, on_log)


def _arguments(command: Command, root: str) -> Sequence[str]:
    """Return bash's arguments, with the placeholders filled in."""
    top = Path(root, wire.FOLDERS)
    words = {name: str(top / name) for name in command.reads} | dict(command.words)
    if command.fills:
        words[command.fills] = str(top / command.fills / (command.file or ""))
    line = PLACEHOLDER.sub(
        lambda found: shlex.quote(words[found[1]]) if found[1] in words else found[0], command.line
    )
    return command.script or ["-c", line]


def supervise_step(
    enclosure: Enclosure,
    command: Sequence[str],
    *,
    title: str,
    builder: Sequence[int],
    proxy: bool,
    limits: Limits,
    on_log: OnLog,
) -> Execution:
    """Run a step of a Dockerfile. What it changed stays in the container, with nothing running."""
    job = _job(enclosure, list(command), limits)._replace(builder=list(builder), proxy=proxy)
    return _converse(enclosure, job, title, [], [], None, limits, on_log)


def _converse(
    enclosure: Enclosure,
    job: wire.Job,
    script: str,
    streams: Sequence[SendTree],
    inputs: Sequence[Path],
    result: Path | None,
    limits: Limits,
    on_log: OnLog,
) -> Execution:
    headers = (job.most_files + 1) * _TAR_BYTES_PER_FILE if job.fills else 0
    room = limits.output_bytes + headers if job.output or job.fills else math.inf
    progress = _Progress(enclosure, limits, on_log)
    if result:
        result.unlink(missing_ok=True)
    with draft_of(result) if result else contextlib.nullcontext() as draft:
        try:
            _begin(enclosure, job, streams, inputs)
            report = progress.follow()
            if draft and report.output == "file":
                with draft.open("wb") as target, enclosure.for_files() as channel:
                    _download(channel, target, room)
            progress.measure(progress.usage, final=True)
        except Closed:
            if not (progress.started and enclosure.killed_for_memory(supervisor_lives=False)):
                raise _vanished(enclosure, started=progress.started) from None
            report = wire.Report("memory")
        except Interrupted as fault:
            raise fault if progress.started else PlatformFault(str(fault)) from None
        else:
            if enclosure.killed_for_memory(supervisor_lives=True):
                report = wire.Report("memory")
        log = progress.log()
        # The disk can fill and be freed again between two of the supervisor's looks.
        if report.ended == "exit" and report.host_cramped and os.strerror(errno.ENOSPC) in log:
            raise PlatformFault("The host's disk filled up while the entry was within its limit.")
        counted = progress.instructions is not None
        outcome, detail = judge(
            report, limits, script=script, output=job.output, share=progress.share, counted=counted
        )
        if outcome is Outcome.OK and job.fills:
            outcome, detail = judge_folder(report, limits, script=script, name=job.fills)
        if outcome is Outcome.OK and draft and result:
            draft.replace(result)
    peak = progress.usage.peak_memory
    return Execution(
        outcome=outcome,
        detail=detail,
        cpu_seconds=progress.usage.cpu_seconds,
        instructions=progress.instructions,
        meter="instructions" if counted else "cpu_seconds",
        limit_share=progress.share,
        wall_seconds=progress.usage.wall_seconds,
        peak_memory_bytes=max(peak, limits.memory) if outcome is Outcome.MEMORY_LIMIT else peak,
        log=log,
    )


def _vanished(enclosure: Enclosure, *, started: bool = False) -> PlatformFault:
    return (Interrupted if started else PlatformFault)(
        f"The sandbox was stopped from outside or could not start. {enclosure.last_words()}".strip()
    )


def _job(enclosure: Enclosure, command: list[str], limits: Limits) -> wire.Job:
    environment = dict.fromkeys(_THREAD_VARIABLES, str(math.ceil(limits.cpus))) | {
        "HOME": os.path.join(enclosure.root, wire.HOME),
        "TMPDIR": os.path.join(enclosure.root, wire.TEMPORARY),
        "USER": "entrant",
        "LANG": "C.UTF-8",
        "PYTHONUNBUFFERED": "1",  # or a script that is killed would lose the end of its log
    }
    if own := enclosure.own_image:
        del environment["TMPDIR"], environment["USER"]
        environment |= own.variables
    return wire.Job(
        root=enclosure.root,
        folder=own.folder if own else None,
        tree=False,
        world_writable=enclosure.world_writable,
        inputs=[],
        command=command,
        output=None,
        environment=environment,
        meter=enclosure.meter,
        wall_seconds=limits.wall_seconds,
        memory=limits.memory,
        disk=limits.disk,
        processes=limits.processes,
        output_bytes=limits.output_bytes,
        log_bytes=limits.log_bytes,
        host_reserve=host_limits.HOST_DISK_RESERVE,
    )


def _begin(enclosure: Enclosure, job: wire.Job, streams: Sequence[SendTree], inputs: Sequence[Path]) -> None:
    channel = enclosure.channel
    channel.send(wire.JOB, json.dumps(job).encode())
    if job.contained and not job.folder and job.world_writable is None:
        enclosure.world_writable = json.loads(channel.receive()[1])
    for stream in streams:
        upload = wire.Upload(channel.send)
        stream(upload)
        upload.finish()
    enclosure.settle_direct()
    buffer = memoryview(bytearray(wire.CHUNK))
    for path in inputs:
        with path.open("rb", buffering=0) as source, enclosure.for_files() as channel:
            while count := source.readinto(buffer):
                channel.send(wire.DATA, buffer[:count])
            channel.send(wire.DATA)


def _download(channel: Channel, target: BinaryIO, room: float) -> None:
    while True:
        kind, piece = channel.receive()
        if kind == wire.REFUSED:
            raise EntryFault(piece.decode(errors="replace"))
        room -= len(piece)
        if kind != wire.DATA or room < 0:
            raise Interrupted("The sandbox sent data that does not match what it declared.")
        if not piece:
            return
        target.write(piece)


class _Progress:
    """A script's log and figures as they arrive. The CPU limit is enforced here."""

    def __init__(self, enclosure: Enclosure, limits: Limits, on_log: OnLog) -> None:
        self._enclosure, self._limits, self._on_log = enclosure, limits, on_log
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._pieces: list[str] = []
        self.started = False
        self.usage = wire.Usage()
        self.instructions: int | None = None
        self.share = 0.0

    def follow(self) -> wire.Report:
        channel, asked = self._enclosure.channel, False
        pid, measured = json.loads(channel.receive()[1])
        self._enclosure.script_waits(pid, measured=measured)
        channel.send(wire.GO)
        self.started = True
        while True:
            kind, payload = channel.receive()
            if kind == wire.LOG:
                self._write(self._decoder.decode(payload))
            elif kind == wire.USAGE:
                self.measure(wire.Usage(*json.loads(payload)), final=False)
                if self.share > 1 and not asked:
                    channel.send(wire.STOP)
                    asked = True
            else:
                return wire.Report(*json.loads(payload))

    def measure(self, usage: wire.Usage, *, final: bool) -> None:
        self.usage = self._enclosure.complete(usage, final=final)
        self.instructions = self._enclosure.instructions(self.usage)
        if self.instructions is not None and self._limits.instructions:
            self.share = self.instructions / self._limits.instructions
        else:
            self.share = self.usage.cpu_seconds / self._limits.cpu_seconds

    def log(self) -> str:
        self._write(self._decoder.decode(b"", final=True))
        return "".join(self._pieces)

    def _write(self, text: str) -> None:
        if text:
            self._pieces.append(text.replace("\0", "\ufffd"))
            self._on_log(self._pieces[-1])
