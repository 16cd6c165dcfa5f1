"""What one run of an entry's script may use."""

from dataclasses import dataclass

__all__ = [
    "BUILD_LIMITS",
    "GIB",
    "HOST_DISK_RESERVE",
    "MIB",
    "PREPARE_LIMITS",
    "SUPERVISOR_MEMORY",
    "Limits",
    "duration",
    "equivalent_seconds",
    "size",
]

MIB = 1 << 20
GIB = 1 << 30

SUPERVISOR_MEMORY = 32 * MIB
# With less than this free on the host, an entry's writes could fail through no fault of its own.
HOST_DISK_RESERVE = 64 * MIB

# The 2018 Challenge allowed 1.2e13 instructions and called that about three and a half hours.
_INSTRUCTIONS_PER_SECOND = 1.2e13 / 12_600


def equivalent_seconds(instructions: float) -> float:
    """Return the CPU time that stands in for an instruction limit on a host without the counter."""
    return instructions / _INSTRUCTIONS_PER_SECOND


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes are in bytes. `instructions` replaces `cpu_seconds` on a host that can count them."""

    cpu_seconds: float = 12_600
    instructions: float | None = None
    wall_seconds: float = 21_600
    memory: int = 4 * GIB
    disk: int = 2 * GIB
    cpus: float = 1
    processes: int = 256
    output_bytes: int = 512 * MIB
    log_bytes: int = 1 * MIB
    gpus: int = 0

    @property
    def host_memory(self) -> int:
        """Return the most of the host's RAM that one sandbox may take."""
        return self.memory + SUPERVISOR_MEMORY + 2 * self.log_bytes


PREPARE_LIMITS = Limits(cpu_seconds=1800, wall_seconds=3600, disk=8 * GIB)
# PyTorch with CUDA takes 7 GiB, and half as much again while pip downloads it.
BUILD_LIMITS = Limits(cpu_seconds=3600, wall_seconds=3600, disk=24 * GIB)


def size(count: float, *, exact: bool = False) -> str:
    """Put a number of bytes in words. If `exact`, it is not rounded, so one byte more is another figure."""
    for unit, factor in (("GiB", GIB), ("MiB", MIB), ("KiB", 1 << 10)):
        if count >= factor and not (exact and count % factor):
            return f"{round(count / factor, 2 if factor == GIB else 1):.15g} {unit}"
    return f"{count:,.0f} bytes"


def duration(seconds: float) -> str:
    """Put a time in words, in the largest unit that it is a whole number of."""
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds and seconds % length == 0:
            return f"{int(seconds // length):,} {unit}{'' if seconds == length else 's'}"
    return "1 second" if seconds == 1 else f"{seconds:,.10g} seconds"
