"""From what was measured to an outcome, with its cause and remedy."""

import signal

from snoozeboard_sandbox.contract import Command, Outcome
from snoozeboard_sandbox.limits import Limits, duration, size
from snoozeboard_sandbox.supervisor.disk import BLOCK, DEEPEST
from snoozeboard_sandbox.supervisor.wire import Report

_SHELL_STATUSES = {
    126: "A program could not be run: check that it is built for Linux and is executable.",
    127: "A command or a library was not found. The end of its log names it.",
}


def judge(
    report: Report, command: Command, limits: Limits, *, share: float, counted: bool
) -> tuple[Outcome, str | None]:
    """Return the outcome and its explanation. A limit comes before a crash, which is often its symptom."""
    script = command.title
    if report.ended == "memory":
        return Outcome.MEMORY_LIMIT, (
            f"{script} needed more than the {size(limits.memory)} of memory allowed. "
            "Keep less data in memory at once, or use smaller number types."
        )
    if report.ended == "depth":
        return Outcome.DISK_LIMIT, f"{script} nested folders too deeply. Keep within {DEEPEST} levels."
    if report.ended == "disk" or _signal(report.status) == signal.SIGXFSZ:
        return Outcome.DISK_LIMIT, (
            f"{script} wrote more than the {size(limits.disk)} of disk allowed, counting each file as at "
            f"least {BLOCK} bytes. Write less, or delete temporary files sooner."
        )
    if share > 1 or report.ended == "asked":
        limit = (
            f"{limits.instructions:.3g} instructions" if counted else f"{limits.cpu_seconds:g} CPU seconds"
        )
        return Outcome.CPU_LIMIT, (
            f"{script} used more than the {limit} allowed, over all its processes. Make it do less work."
        )
    if report.ended == "wall":
        return Outcome.TIME_LIMIT, (
            f"{script} was still running after the {duration(limits.wall_seconds)} allowed. "
            "Check that it is not waiting for something, such as the network."
        )
    crowded = f"It reached the limit of {limits.processes} processes and threads: start fewer."
    if report.ended == "processes":
        return Outcome.CRASHED, f"{script} was stopped. {crowded}"
    if report.status:
        remedy = crowded if report.forks_refused else _SHELL_STATUSES.get(report.status)
        return Outcome.CRASHED, f"{script} {_ending(report.status)}. {remedy or 'See the end of its log.'}"
    if report.output != "file" and command.writes:
        return _bad_file(report.output, script, command.writes, size(limits.output_bytes))
    if report.output != "file" and command.fills:
        return _bad_folder(report.output, script, command.fills, size(limits.output_bytes))
    return Outcome.OK, None


def _bad_file(found: str, script: str, name: str, most: str) -> tuple[Outcome, str]:
    if found == "missing":
        remedy = f"Write it in the same folder as {script}."
        return Outcome.NO_OUTPUT, f"{script} ended without writing {name}. {remedy}"
    if found == "large":
        remedy = "Write one line for each sample, with fewer decimals."
        return Outcome.INVALID_OUTPUT, f"{name} is larger than the {most} allowed. {remedy}"
    return Outcome.INVALID_OUTPUT, f"{name} is {found}. Write it as a regular file."


def _bad_folder(found: str, script: str, name: str, most: str) -> tuple[Outcome, str]:
    if found == "missing":
        return Outcome.NO_OUTPUT, f"{script} removed its {name} folder, or put something else in its place."
    cause = f"it is larger than the {most} allowed" if found == "large" else found
    return Outcome.INVALID_OUTPUT, f"{script} ended, but its {name} folder cannot be used: {cause}."


def _signal(status: int) -> signal.Signals | None:
    """Return the signal that ended a script. bash passes on a child's signal N as status 128 + N."""
    number = -status if status < 0 else status - 128
    return signal.Signals(number) if 0 < number < 32 else None


def _ending(status: int) -> str:
    cause = _signal(status)
    if status < 0:
        return f"was killed by {cause.name if cause else f'signal {-status}'}"
    return f"exited with status {status}" + (f" ({cause.name})" if cause else "")
