"""GPUs for a run on this machine, which may have fewer than the challenge's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from snoozeboard_core.jobs.devices import GpuLocks, refusal_explained
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.text import counted
from snoozeboard_sandbox.contract import OnLog, Sandbox
from snoozeboard_sandbox.errors import Stopped
from snoozeboard_sandbox.limits import Limits


@dataclass(frozen=True, kw_only=True)
class LocalExecutor(Executor):
    """This executor gives each command as many of the GPUs that it asks for as `devices` has."""

    devices: Sequence[str]
    on_log: OnLog
    _said: set[str] = field(default_factory=set)

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.on_log(f"== {text}\n")

    @contextmanager
    def allotted(self, limits: Limits) -> Iterator[tuple[Sandbox, Limits]]:
        count = min(limits.gpus, len(self.devices))
        if count < limits.gpus:
            self._say_once(
                f"On the server, a stage gets {counted(limits.gpus, 'GPU')}. Here it gets {count or 'none'}, "
                "so its time and outputs may differ. List this machine's GPUs in SNOOZEBOARD_WORKER_GPUS."
            )
        with GpuLocks() as locks:
            while count and locks.take_free(self.devices) < count:
                locks.release()
                self._say_once("Waiting for a GPU that a worker or another check is using.")
                if self.stop.wait(1):
                    raise Stopped
            locks.release(keep=count)
            with refusal_explained(locks.devices):
                yield self.sandbox.with_gpus(locks.devices), replace(limits, gpus=count)
