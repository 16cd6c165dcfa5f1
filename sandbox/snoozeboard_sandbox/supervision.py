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

from snoozeboard_sandbox import limits as host_limits
from snoozeboard_sandbox.channel import Channel, Closed
from snoozeboard_sandbox.contract import PLACEHOLDER, Command, Execution, OnLog, Outcome
from snoozeboard_sandbox.errors import EntryFault, Interrupted, PlatformFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.folders import mark
from snoozeboard_sandbox.supervisor.tree import pack
from snoozeboard_sandbox.verdict import judge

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
    """In an image that was built from a Dockerfile, scripts start in this folder with these variables."""

    folder: str
    variables: Mapping[str, str]


@dataclass(kw_only=True)
class Enclosure:
    """An enclosure is a supervisor that has started, and whatever its sandbox can see of it from outside."""

    channel: Channel
    limits: Limits
    root: str = "/"
    meter: str
    world_writable: list[str] | None = None
    own_image: OwnImage | None = None
    accept_direct: Callable[..., socket.socket | None] | None = None  # see `docker.direct`

    def script_waits(self, pid: int, *, measured: bool) -> None:
        """Start any measuring from outside. The script's process exists, and has run nothing yet."""

    def complete(self, usage: wire.Usage, *, final: bool) -> wire.Usage:
        """Add what the supervisor cannot measure."""
        return usage

    def instructions(self, usage: wire.Usage) -> int | None:
        return None

    def killed_for_memory(self, *, supervisor_lives: bool) -> bool:
        """Return whether memory ran out unseen by the supervisor. This is asked once, at the end."""
        return False


@contextlib.contextmanager
def host_faults(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PlatformFault(f"Could not {doing}: {error}") from error


@contextlib.contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """Yield a temporary name beside `target`, so that `target` is only ever whole. Rename it to keep it."""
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
    on_log: OnLog,
) -> Execution:
    """Run a command. The entry's `tree`, and the folders that are not `mounted`, are streamed first."""
    spec = _spec(enclosure, ["/bin/bash", *_arguments(command, enclosure.root)])._replace(
        tree=tree is not None,
        reads={name: mark(str(path)) if name in mounted else None for name, path in command.reads.items()},
        inputs=[path.name for path in command.copies],
        direct=enclosure.accept_direct is not None,
        output=command.writes,
        fills=None if command.writes else command.fills,
        most_files=command.most_files,
        links=command.links,
    )
    streams: list[SendTree] = [tree] if tree else []
    for name, path in command.reads.items():
        if name not in mounted:
            streams.append(partial(pack, {name: str(path)}, layer=False))
    result.unlink(missing_ok=True)
    with draft_of(result) as draft:
        execution = _Conversation(enclosure, spec, on_log).hold(command, streams, draft)
        if execution.outcome is Outcome.OK:
            draft.replace(result)
    return execution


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
    enclosure: Enclosure, command: Sequence[str], title: str, *, user: list[int], proxy: bool, on_log: OnLog
) -> Execution:
    """Run a step of a Dockerfile. What it changed stays in the container, with nothing running."""
    spec = _spec(enclosure, list(command))._replace(builder=user, proxy=proxy)
    return _Conversation(enclosure, spec, on_log).hold(Command(title=title), [], None)


def _spec(enclosure: Enclosure, command: list[str]) -> wire.Spec:
    limits = enclosure.limits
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
    return wire.Spec(
        root=enclosure.root,
        folder=own.folder if own else None,
        world_writable=enclosure.world_writable,
        command=command,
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


class _Conversation:
    """A conversation follows one script's log and figures as they arrive, and enforces the CPU limit."""

    def __init__(self, enclosure: Enclosure, spec: wire.Spec, on_log: OnLog) -> None:
        self._enclosure, self._spec, self._limits, self._on_log = enclosure, spec, enclosure.limits, on_log
        self._channel = self._for_files = enclosure.channel
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._log: list[str] = []
        self._started = False
        self._usage = wire.Usage()
        self._instructions: int | None = None
        self._share = 0.0

    def hold(self, command: Command, streams: Sequence[SendTree], result: Path | None) -> Execution:
        try:
            self._send(streams, command.copies)
            report = self._follow()
            if result and report.output == "file":
                self._download(result)
            self._measure(self._usage, final=True)
        except Closed:
            if not (self._started and self._enclosure.killed_for_memory(supervisor_lives=False)):
                last_words = self._channel.errors.decode(errors="replace").strip()
                message = f"The sandbox was stopped from outside or could not start. {last_words}"
                raise (Interrupted if self._started else PlatformFault)(message.strip()) from None
            report = wire.Report("memory")
        except Interrupted as fault:
            raise fault if self._started else PlatformFault(str(fault)) from None
        else:
            if self._enclosure.killed_for_memory(supervisor_lives=True):
                report = wire.Report("memory")
        return self._conclude(report, command)

    def _send(self, streams: Sequence[SendTree], inputs: Sequence[Path]) -> None:
        channel, spec = self._channel, self._spec
        channel.send(wire.SPEC, json.dumps(spec).encode())
        if spec.contained and not spec.folder and spec.world_writable is None:
            self._enclosure.world_writable = json.loads(channel.receive()[1])
        for stream in streams:
            upload = wire.Upload(channel.send)
            stream(upload)
            upload.finish()
        accept = self._enclosure.accept_direct
        if accept and (direct := accept(connected=bool(channel.receive()[1]))):
            self._for_files = channel.beside(direct)
        buffer = memoryview(bytearray(wire.CHUNK))
        for path in inputs:
            with path.open("rb", buffering=0) as source:
                while count := source.readinto(buffer):
                    self._for_files.send(wire.DATA, buffer[:count])
            self._for_files.send(wire.DATA)

    def _follow(self) -> wire.Report:
        pid, measured = json.loads(self._channel.receive()[1])
        self._enclosure.script_waits(pid, measured=measured)
        self._channel.send(wire.GO)
        self._started, asked = True, False
        while True:
            kind, payload = self._channel.receive()
            if kind == wire.LOG:
                self._write_log(payload)
            elif kind == wire.USAGE:
                self._measure(wire.Usage(*json.loads(payload)), final=False)
                if self._share > 1 and not asked:
                    self._channel.send(wire.STOP)
                    asked = True
            else:
                return wire.Report(*json.loads(payload))

    def _download(self, result: Path) -> None:
        spec = self._spec
        headers = (spec.most_files + 1) * _TAR_BYTES_PER_FILE if spec.fills else 0
        room = spec.output_bytes + headers if spec.output or spec.fills else math.inf
        with result.open("wb") as target:
            while True:
                kind, piece = self._for_files.receive()
                if kind == wire.REFUSED:
                    raise EntryFault(piece.decode(errors="replace"))
                room -= len(piece)
                if kind != wire.DATA or room < 0:
                    raise Interrupted("The sandbox sent data that does not match what it declared.")
                if not piece:
                    return
                target.write(piece)

    def _measure(self, usage: wire.Usage, *, final: bool) -> None:
        self._usage = self._enclosure.complete(usage, final=final)
        self._instructions = self._enclosure.instructions(self._usage)
        if self._instructions is not None and self._limits.instructions:
            self._share = self._instructions / self._limits.instructions
        else:
            self._share = self._usage.cpu_seconds / self._limits.cpu_seconds

    def _write_log(self, piece: bytes, *, final: bool = False) -> None:
        if text := self._decoder.decode(piece, final).replace("\0", "\ufffd"):
            self._log.append(text)
            self._on_log(text)

    def _conclude(self, report: wire.Report, command: Command) -> Execution:
        self._write_log(b"", final=True)
        log = "".join(self._log)
        # The disk can fill and be freed again between two of the supervisor's looks.
        if report.ended == "exit" and report.host_cramped and os.strerror(errno.ENOSPC) in log:
            raise PlatformFault("The host's disk filled up while the entry was within its limit.")
        counted, peak = self._instructions is not None, self._usage.peak_memory
        outcome, detail = judge(report, command, self._limits, share=self._share, counted=counted)
        return Execution(
            outcome=outcome,
            detail=detail,
            cpu_seconds=self._usage.cpu_seconds,
            instructions=self._instructions,
            meter="instructions" if counted else "cpu_seconds",
            limit_share=self._share,
            wall_seconds=self._usage.wall_seconds,
            peak_memory_bytes=max(peak, self._limits.memory) if outcome is Outcome.MEMORY_LIMIT else peak,
            log=log,
        )
