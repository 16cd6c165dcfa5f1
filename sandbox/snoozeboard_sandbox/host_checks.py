"""CheckResult out which limits really hold on a host, by running scripts that break them.

Each script is small and ends by itself, so it does no harm where nothing stops it.
"""

import contextlib
import shlex
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.contract import Execution, Outcome, Prepared, Sandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.limits import MIB, Limits, size

_LIMITS = Limits(
    cpu_seconds=60, wall_seconds=120, memory=128 * MIB, disk=16 * MIB, output_bytes=MIB, log_bytes=16_384
)
_ABANDONED_SECONDS = 3600
_NO_COUNTER = "no instruction counter here, so the equivalent CPU time is the limit"
_SPIN = "while ((SECONDS < 30)); do :; done"
_ORPHAN = f"(bash -c '{_SPIN}' &); sleep 30"
_ALLOCATE = "python3 -c 'import time; block = b\"x\" * (256 << 20); time.sleep(5)'"
_FILL = 'for f in ./big ~/big "$TMPDIR/big"; do dd if=/dev/zero of="$f" bs=1048576 count=6; done'
_LONG_VECTOR = "dd if=/dev/zero of=probe.vec bs=1048576 count=2"

_Verdict = tuple[bool, str]  # whether the limit holds, and the evidence


@dataclass(frozen=True)
class CheckResult:
    name: str
    holds: bool
    evidence: str
    needed: bool = True
    """False if something else takes its place where it does not hold."""


@dataclass(frozen=True)
class _Prober:
    sandbox: Sandbox
    prepared: Prepared
    folder: Path

    def run(self, script: str, **limits: Any) -> Execution:
        (self.folder / "probe.sh").write_text(f"{script}\necho 0 >> probe.vec\n")
        return self.sandbox.run(
            self.prepared,
            record="probe",
            inputs=[self.folder / "probe.sh"],
            output=self.folder / "probe.vec",
            limits=replace(_LIMITS, **limits),
            owner=self.prepared.key,
        )

    def ask(self, script: str) -> str:
        """Return what a script prints, on one line."""
        execution = self.run(f"{{ {script}\n}} 2> /dev/null")
        if execution.outcome is not Outcome.OK:
            raise PlatformFault(f"The test ended as {execution.outcome}.")
        return " ".join(execution.log.split())


def _expect(outcome: Outcome, what: str, script: str, **limits: Any) -> Callable[[_Prober], _Verdict]:
    """Return a check that a script, which does `what`, ends with this outcome."""

    def check(prober: _Prober) -> _Verdict:
        ended = prober.run(script, **limits).outcome
        return ended is outcome, f"{what}: {ended}"

    return check


def _instructions(prober: _Prober) -> _Verdict:
    execution = prober.run(_SPIN, instructions=1e8, cpu_seconds=0.1)
    if execution.instructions is None:
        return False, _NO_COUNTER
    return execution.outcome is Outcome.CPU_LIMIT, f"a loop ran past 1e8 instructions: {execution.outcome}"


def _cpus(prober: _Prober) -> _Verdict:
    # Without a limit, four loops get far more than 0.25 even on a busy host. With one, the figure is a
    # little over 0.1, since they run on while the supervisor, which is slowed too, ends them.
    execution = prober.run(f"for _ in 1 2 3 4; do {_SPIN} & done; wait", cpus=0.1, wall_seconds=2)
    used = execution.cpu_seconds / execution.wall_seconds
    return used < 0.25, f"four loops limited to 0.1 CPUs used {used:.2f}"


def _processes(prober: _Prober) -> _Verdict:
    script = """python3 -c '
import os, time
for _ in range(16):
    os.fork() or time.sleep(30) or os._exit(0)
time.sleep(5)' || exit"""
    execution = prober.run(script, processes=8)
    holds = "8 processes" in (execution.detail or "")
    return holds, f"started 16 processes with a limit of 8: {execution.outcome}"


def _log_size(prober: _Prober) -> _Verdict:
    kept = len(prober.run("yes | head -c 1048576").log)
    return 0 < kept <= _LIMITS.log_bytes, f"printed 1 MiB: {size(kept)} kept"


def _privileges(prober: _Prober) -> _Verdict:
    found = prober.ask("""
        [ "$(id -u)" != 0 ] || echo root,
        grep -q '^CapEff:.0*$' /proc/self/status || echo capabilities,
        grep -q '^CapBnd:.0*$' /proc/self/status || echo 'a way to gain capabilities,'
        unshare --user true && echo 'user namespaces,'""")
    return not found, f"has {found.rstrip(',')}" if found else "not root, no capabilities, no user namespaces"


def _network(prober: _Prober) -> _Verdict:
    # A kernel with tunnel modules gives every namespace their idle devices, so only those that are up count.
    found = prober.ask("""python3 -c '
import fcntl, socket, struct
for _, name in socket.if_nameindex():
    flags = fcntl.ioctl(socket.socket(), 0x8913, struct.pack("40s", name.encode()))
    if struct.unpack_from("H", flags, 16)[0] & 1:
        print(name)'""")
    return found == "lo", f"interfaces that are up: {found or 'unknown'}"


def _host_files(prober: _Prober) -> _Verdict:
    seen = prober.ask(f"ls {shlex.quote(str(prober.folder / 'probe.sh'))}")
    return not seen, f"a file of this host was {'visible' if seen else 'not visible'}"


def _fresh_state(prober: _Prober) -> _Verdict:
    script = 'for f in ./mark ~/mark "$TMPDIR/mark"; do ls "$f"; touch "$f"; done'
    seen = prober.ask(script) + prober.ask(script)
    return not seen, f"the second record found {'some' if seen else 'none'} of the first one's files"


_CHECKS: dict[str, Callable[[_Prober], _Verdict]] = {
    "cpu_time": _expect(
        Outcome.CPU_LIMIT, "an orphaned process ran past 0.3 s of CPU time", _ORPHAN, cpu_seconds=0.3
    ),
    "instructions": _instructions,
    "cpus": _cpus,
    "wall_time": _expect(Outcome.TIME_LIMIT, "slept past 0.2 s", "sleep 30", wall_seconds=0.2),
    "memory": _expect(Outcome.MEMORY_LIMIT, "allocated 256 MiB with a limit of 128 MiB", _ALLOCATE),
    "disk": _expect(Outcome.DISK_LIMIT, "wrote 18 MiB in three folders with a limit of 16 MiB", _FILL),
    "processes": _processes,
    "output_size": _expect(
        Outcome.INVALID_OUTPUT, "wrote a 2 MiB vector with a limit of 1 MiB", _LONG_VECTOR
    ),
    "log_size": _log_size,
    "privileges": _privileges,
    "network": _network,
    "host_files": _host_files,
    "fresh_state": _fresh_state,
}


def try_host(sandbox: Sandbox, folder: Path) -> Iterator[CheckResult]:
    """Run every check. `sandbox` needs an installation of its own, because its leftovers are cleared."""
    key = f"{int(time.time())}-{uuid.uuid4().hex}"

    def anothers(name: str) -> bool:
        began = name.partition("-")[0]
        return name != key and began.isdigit() and time.time() - int(began) < _ABANDONED_SECONDS

    source = folder / "entry"
    source.mkdir()
    (source / "next.sh").write_text("source ./probe.sh\n")
    try:
        prepared = sandbox.prepare(source, key=key, snapshot=folder / "entry.tar", limits=_LIMITS, owner=key)
        prober = _Prober(sandbox, prepared, folder)
        prober.ask("true")  # a host that runs nothing is one error, not one for each check
        for name, check in _CHECKS.items():
            try:
                holds, evidence = check(prober)
            except PlatformFault as fault:
                yield CheckResult(name, False, str(fault))
            else:
                yield CheckResult(name, holds, evidence, needed=evidence != _NO_COUNTER)
    finally:
        with contextlib.suppress(PlatformFault):
            sandbox.reap(anothers)
            sandbox.prune(anothers)
