"""A container with a supervisor in it, and what the engine can tell about it from outside."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from docker.errors import APIError, NotFound
from docker.types import DeviceRequest, Mount

from snoozeboard_sandbox.architectures import Host
from snoozeboard_sandbox.channel import Channel
from snoozeboard_sandbox.docker.counter import StartCounter, read_count
from snoozeboard_sandbox.docker.engine import BASE_LABEL, SEALED_LABEL, Engine
from snoozeboard_sandbox.docker.mounts import mounting
from snoozeboard_sandbox.errors import PlatformFault, Unmounted
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervision import Enclosure, OwnImage
from snoozeboard_sandbox.supervisor import wire

# The supervisor's alone: to hand files over, to drop privileges, and to see the entry's open files.
_CAPABILITIES = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "SETGID", "SETUID", "SETPCAP", "SYS_PTRACE"]
_BUILD_CAPABILITIES = ["AUDIT_WRITE", "FSETID", "KILL"]
_RELAY_THREADS = 32
_PERIOD_MICROSECONDS = 100_000
# Engines before version 25 answer no faster.
_SECONDS_BETWEEN_STATS = 1.2


def shares_kernel(runtime: str | None) -> bool:
    """Return whether a runtime surely uses the host's kernel, and so has real cgroups and perf events."""
    return runtime in (None, "runc", "crun")


def read_stats(stats: Mapping[str, Any]) -> tuple[float, int]:
    """Return CPU seconds, and memory without page cache, from statistics of either cgroup version."""
    nanoseconds = stats.get("cpu_stats", {}).get("cpu_usage", {}).get("total_usage")
    if not nanoseconds:
        raise PlatformFault("The engine reports no CPU time for the sandbox.")
    memory = stats.get("memory_stats", {})
    detail = memory.get("stats") or {}
    # Both versions have these, and they hold shared memory too.
    anonymous = detail.get("active_anon", 0) + detail.get("inactive_anon", 0)
    return nanoseconds / 1e9, anonymous or memory.get("usage", 0)


@dataclass(kw_only=True)
class Container(Enclosure):
    id: str
    engine: Engine
    start_counter: StartCounter | None
    stack: contextlib.ExitStack  # ends the counter
    _counter: Channel | None = None
    _before: tuple[float, int] | None = None  # set when only the engine can measure
    _asked_at: float = 0
    _cpu_seconds: float = 0
    _peak_memory: int = 0

    def script_waits(self, pid: int, *, measured: bool) -> None:
        if not measured:
            self._before = self._stats()
        if self.start_counter:
            self._counter = self.stack.enter_context(self.start_counter(self.id, pid))

    def complete(self, usage: wire.Usage, *, final: bool) -> wire.Usage:
        if self._before is None:
            return usage
        if final or time.monotonic() - self._asked_at > _SECONDS_BETWEEN_STATS:
            cpu_seconds, memory = self._stats()
            self._cpu_seconds = cpu_seconds - self._before[0] - usage.own_cpu_seconds
            self._peak_memory = max(self._peak_memory, memory - self._before[1])
        return usage._replace(
            cpu_seconds=max(usage.cpu_seconds, self._cpu_seconds),
            peak_memory=max(usage.peak_memory, self._peak_memory),
        )

    def instructions(self, usage: wire.Usage) -> int | None:
        return read_count(self._counter, usage.cpu_seconds) if self._counter else None

    def killed_for_memory(self, *, supervisor_lives: bool) -> bool:
        if supervisor_lives and self._before is None:
            return False
        api = self.engine.api
        try:
            if supervisor_lives:
                api.kill(self.id)  # older engines set the flag only at the exit
            for _ in range(50):
                state = api.inspect_container(self.id)["State"]
                if not state["Running"]:
                    return bool(state["OOMKilled"])
                time.sleep(0.1)
        except NotFound:
            pass
        if supervisor_lives:
            raise PlatformFault("The engine cannot say how the sandbox ended.")
        return False

    def _stats(self) -> tuple[float, int]:
        stats: Any = self.engine.api.stats(self.id, stream=False, one_shot=True)
        self._asked_at = time.monotonic()
        return read_stats(stats)


@contextlib.contextmanager
def _emulation_explained(host: Host, architecture: str) -> Iterator[None]:
    try:
        yield
    except (PlatformFault, APIError) as fault:
        if host.is_foreign(architecture) and not isinstance(fault, Unmounted):
            raise host.not_emulated(architecture, fault) from fault
        raise


@contextlib.contextmanager
def enclose(
    engine: Engine,
    image: str,
    *,
    limits: Limits,
    owner: str,
    runtime: str | None,
    stop: threading.Event | None,
    start_counter: StartCounter | None = None,
    mounts: Iterable[Mount] = (),
    gpus: Sequence[str] = (),
    supervisor_volume: str | None = None,
    own_image: OwnImage | None = None,
    building: Callable[[str], None] | None = None,
) -> Iterator[Container]:
    """Start a supervisor. An `own_image` needs `supervisor_volume`. `building` gets the container's id."""
    options = {
        "cap_add": _CAPABILITIES + (_BUILD_CAPABILITIES if building else []),
        "mem_limit": limits.host_memory,
        "memswap_limit": limits.host_memory,
        "pids_limit": limits.processes + (_RELAY_THREADS if building else 1),
        "cpu_period": _PERIOD_MICROSECONDS,
        "cpu_quota": max(round(limits.cpus * _PERIOD_MICROSECONDS), 1000),
        "runtime": runtime,
        "mounts": list(mounts) or None,
        "device_requests": [DeviceRequest(device_ids=list(gpus), capabilities=[["gpu"]])] if gpus else None,
    }
    details = engine.api.inspect_image(image)
    architecture = details.get("Architecture", "")
    engine.host.check(architecture, "The sandbox's image")
    labels = details["Config"].get("Labels") or {}
    base = labels.get(BASE_LABEL, details["Id"])
    # A snapshot's layer holds only folders that the entry may write to.
    sealed = labels.get(SEALED_LABEL) == str(len(details["RootFS"]["Layers"]) - (BASE_LABEL in labels))
    with (
        _emulation_explained(engine.host, architecture),
        mounting() if options["mounts"] else contextlib.nullcontext(),
        engine.start(
            details["Id"],
            "supervisor.main",
            owner=owner,
            options=options,
            stop=stop,
            supervisor_volume=supervisor_volume,
            before=building,
        ) as started,
        contextlib.ExitStack() as stack,
    ):
        container = Container(
            channel=started.channel,
            limits=limits,
            meter="cgroup" if shares_kernel(runtime) else "engine",
            world_writable=[] if sealed else engine.world_writable.get(base),
            own_image=own_image,
            id=started.id,
            engine=engine,
            start_counter=start_counter,
            stack=stack,
        )
        yield container
        if container.world_writable is not None:
            engine.world_writable[base] = container.world_writable
