"""What a job may take of a machine, and what a worker has."""

from dataclasses import dataclass

from snoozeboard_core.runs import runs
from snoozeboard_core.tables import SANDBOX_STEPS, Job, Step, Worker
from snoozeboard_sandbox.limits import size


@dataclass(frozen=True)
class Room:
    cpus: float
    memory: int
    disk: int

    def holds(self, need: "Room") -> bool:
        return need.cpus <= self.cpus + 1e-9 and need.memory <= self.memory and need.disk <= self.disk

    def __sub__(self, other: "Room") -> "Room":
        return Room(self.cpus - other.cpus, self.memory - other.memory, self.disk - other.disk)

    def __str__(self) -> str:
        return f"{self.cpus:g} CPUs, {size(self.memory)} of memory and {size(self.disk)} of disk"


def room_of(worker: Worker) -> Room:
    return Room(worker.cpus, worker.memory, worker.disk)


def need_of(job: Job) -> Room:
    """The most that the job's sandboxes may take. Other steps are small, and take only a slot."""
    if job.step not in SANDBOX_STEPS:
        return Room(0, 0, 0)
    each = [] if job.step is Step.PREPARE else [runs.limits_of(job.run)]
    if job.step is not Step.RECORD:
        each.append(job.run.entry.challenge.file.prepare_limits)
    return Room(
        cpus=max(limits.cpus for limits in each),
        memory=max(limits.host_memory for limits in each),
        disk=max(limits.disk + limits.output_bytes for limits in each),
    )
