"""What a job may take of a machine, and what a worker has."""

from collections.abc import Sequence
from dataclasses import dataclass

from snoozeboard_core.runs import steps
from snoozeboard_core.tables import Run, Step, Worker
from snoozeboard_core.text import counted
from snoozeboard_sandbox.limits import Limits, size


@dataclass(frozen=True)
class Room:
    cpus: float
    memory: int
    disk: int
    gpus: int = 0

    def holds(self, need: "Room") -> bool:
        return (
            need.cpus <= self.cpus + 1e-9
            and need.memory <= self.memory
            and need.disk <= self.disk
            and need.gpus <= self.gpus
        )

    def __sub__(self, other: "Room") -> "Room":
        return Room(
            self.cpus - other.cpus, self.memory - other.memory, self.disk - other.disk, self.gpus - other.gpus
        )

    def __str__(self) -> str:
        gpus = f"{counted(self.gpus, 'GPU')}, " if self.gpus else ""
        return f"{gpus}{self.cpus:g} CPUs, {size(self.memory)} of memory and {size(self.disk)} of disk"


def room_of(worker: Worker) -> Room:
    return Room(worker.cpus, worker.memory, worker.disk, len(worker.gpus or ()))


def room_needed(each: Sequence[Limits]) -> Room:
    """Return the most that any one of a job's sandboxes may take. A job without any takes only a slot."""
    return Room(
        cpus=max((limits.cpus for limits in each), default=0),
        memory=max((limits.host_memory for limits in each), default=0),
        disk=max((limits.disk + limits.output_bytes for limits in each), default=0),
        gpus=max((limits.gpus for limits in each), default=0),
    )


def need_of(step: Step, run: Run) -> Room:
    return room_needed(steps.sandbox_limits(step, run.entry.challenge.file, Limits(**run.limits)))
