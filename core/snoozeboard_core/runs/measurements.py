"""Whether a record's result still holds after the challenge's limits have changed."""

from dataclasses import replace

from snoozeboard_core.tables import Result
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.limits import Limits


def same_limits(one: Limits, other: Limits) -> bool:
    """Return True if two limits give the same results. The length of the log does not matter."""
    return replace(one, log_bytes=other.log_bytes) == other


def cpu_share(result: Result, limits: Limits) -> float:
    if result.instructions is not None and limits.instructions:
        return result.instructions / limits.instructions
    return (result.cpu_seconds or 0.0) / limits.cpu_seconds


def stands(result: Result, *, then: Limits, now: Limits) -> bool:
    """Return True if running the record again under the present limits would measure the same thing."""
    if result.sandbox is None or same_limits(then, now):
        return True
    return (
        result.outcome is Outcome.OK  # any failure may have come from a limit
        and now.cpus == then.cpus
        and now.gpus == then.gpus  # code takes another path with a GPU, and its outputs differ
        and bool(now.instructions) == bool(then.instructions)
        and cpu_share(result, now) <= 1
        and (result.wall_seconds or 0) <= now.wall_seconds
        and (now.memory >= then.memory or (result.peak_memory_bytes or 0) < now.memory)
        # The use of these three is not recorded.
        and now.disk >= then.disk
        and now.processes >= then.processes
        and now.output_bytes >= then.output_bytes
    )
