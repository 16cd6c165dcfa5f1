"""Guessing from the end of a log why an entry failed.

A hint that points the wrong way is worse than none. So only the last error is looked at, and where no
remedy is certain, that error is quoted as it stands.
"""

import re
from collections.abc import Callable

from snoozeboard_core.pipeline.diagnosis import remedies
from snoozeboard_core.pipeline.diagnosis.last_error import FROM_SHELL, NAMED_EXCEPTION, Raised, read_ending
from snoozeboard_core.pipeline.diagnosis.remedies import Circumstances
from snoozeboard_core.pipeline.results import Output
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.images.packages.declared import APT_FILE, PIP_FILE

TAIL = 8000  # characters of a log in which to look for the cause

_Hint = Callable[[re.Match[str], Circumstances], str | None]
_UNKNOWN = Circumstances()


def _not_root(_: re.Match[str], known: Circumstances) -> str | None:
    if known.building:
        return None
    return f"scripts do not run as root. Add Debian packages to {known.where_to_list(APT_FILE)}."


def _no_network(_: re.Match[str], known: Circumstances) -> str | None:
    if known.building or known.local:
        return None
    return (
        "the sandbox has no network. Put files in the archive, "
        f"and add Python packages to {known.where_to_list(PIP_FILE)}."
    )


def _pip_found_nothing(match: re.Match[str], known: Circumstances) -> str | None:
    if known.building or known.local:
        return f"pip found no {match[1]} for this Python. Check its name and its version."
    return f"pip has no network in a script, and needs {match[1]}. Add it to {known.where_to_list(PIP_FILE)}."


def _missing_file(match: re.Match[str], known: Circumstances) -> str | None:
    if remedies.is_well_known(match[1]):
        return remedies.program(match[1], known)
    if known.building:
        return None
    return (
        f"{match[1]} was not found. Check that it is in the archive or has been written, that its path is "
        "relative to the entry's folder, and that the letter case matches."
    )


def _denied(_: re.Match[str], known: Circumstances) -> str | None:
    if known.building:
        return None
    where = (
        "The data is read-only" if known.from_dockerfile else "It can write in its own folder, $HOME and /tmp"
    )
    return f"the entry tried to write or run something without permission. {where}."


def _other_version(match: re.Match[str], known: Circumstances) -> str | None:
    remedy = remedies.other_version(match["module"], known)
    return remedy and f"{match[0]}. The {remedy}"


def _old_pickle(match: re.Match[str], known: Circumstances) -> str:
    return f"{match[0]}. The {remedies.other_version('sklearn', known)}"


# Within one error the first match wins, so particular causes come before general ones.
_HINTS: dict[str, _Hint] = {
    r"Could not open lock file|are you root\?|sudo: (command )?not found": _not_root,
    r"Temporary failure (in name resolution|resolving)|Network is unreachable|Could not resolve host"
    r"|Name or service not known": _no_network,
    r"No matching distribution found for (\S{1,100})": _pip_found_nothing,
    r"No module named '[\w.]+'; '(\w+)' is not a package": lambda match, _: (
        f"{match[1]} is not a package. A file of yours named {match[1]}.py may shadow the package: rename it."
    ),
    r"No module named '?(\w+(\.\w+)*)": lambda match, known: remedies.module(match[1], known),
    # Only a pickle's words. "cannot import name" and "has no attribute" may as well be a typing mistake.
    r"Can't get attribute '\w+' on (<module )?'(?P<module>[\w.]+)'": _other_version,
    r"node array from the pickle has an incompatible dtype": _old_pickle,
    r"Missing parentheses in call to 'print'|name '(xrange|raw_input|basestring)' is not defined": (
        lambda _, known: f"the code is written for Python 2. Update it. {known.another_python()}"
    ),
    r"(lib[\w.+-]{1,100}): cannot open shared object": lambda match, known: remedies.library(match[1], known),
    r"(?:^|: )([\w.+/-]{1,200}): (command not found|cannot execute: required file not found)$": (
        lambda match, known: remedies.program(match[1], known)
    ),
    r"(?:\d: (?:exec: )?|exec: )([\w.+/-]{1,200}): not found$": (
        lambda match, known: remedies.program(match[1], known)
    ),
    r"env: \W([\w.+-]{1,100})\W: No such file": lambda match, known: remedies.program(match[1], known),
    r"([\w.+/-]{1,200}): bad interpreter": lambda match, known: remedies.program(match[1], known),
    r"(No such file|[Uu]nable to (find|open)|not found).*(-arousal\.mat|\.arousal|\.apn)\b": lambda *_: (
        "the entry reads labels, but the sandbox contains only the record's input files."
    ),
    r"No such file or directory:? '([^'\n]{1,200})'": _missing_file,
    r"can't open file '([^'\n]{1,200})': \[Errno 2\]": _missing_file,
    r"line \d+: ([\w.+/-]{1,200}): No such file or directory": _missing_file,
    r"Permission denied|Read-only file system": _denied,
    r"Exec format error|cannot execute binary file": lambda *_: (
        "a program was built for another system. Build it in setup.sh."
    ),
    r"CUDA (error: )?out of memory": lambda *_: "the GPU's memory ran out. Use smaller batches.",
    r"on a CUDA device|not compiled with CUDA|[Nn]o CUDA GPUs|no NVIDIA driver|no CUDA-capable device"
    r"|CUDA driver version is insufficient|(CUDA|cuda) (is )?not available": lambda _, known: known.no_gpu(),
    r"MemoryError|bad_alloc|[Oo]ut of memory": lambda *_: "memory ran out. Process the data in chunks.",
    r"can't start new thread|fork: (retry: )?Resource temporarily unavailable": lambda *_: (
        "the entry starts more processes or threads than the limit allows."
    ),
    r"Segmentation fault": lambda *_: "a compiled program crashed with a segmentation fault.",
}
# How Octave, R and compilers report an error.
_OTHER_ERROR = re.compile(r"^(error: |Error( in .*)?: )|:\d+: (fatal )?error: ")
_NOT_FOUND = re.compile(r"([\w.+/-]{1,200}): (command not found|not found|No such file or directory)$")
_NOT_STARTED = re.compile(r"FileNotFoundError: \[Errno 2\] No such file or directory: '([^']{1,200})'")


def likely_cause(log: str, known: Circumstances = _UNKNOWN) -> str | None:
    ending = read_ending(log[-TAIL:])
    exception, last = ending.exception, ending.messages[0] if ending.messages else ""
    if exception is None or exception.left_behind or NAMED_EXCEPTION.fullmatch(last):
        return _cause_in_messages(ending.messages, known)
    from_another = re.match(rf"error: |{FROM_SHELL.pattern} *\d+ (Killed|Aborted|Segmentation)", last)
    # pip indents the exception behind its own error.
    if from_another and not exception.frames[0].startswith(" "):
        return _cause_in_messages(ending.messages, known)
    # A script may survive an exception and fail later, though not for a file that Python never wrote.
    failed_later = FROM_SHELL.match(last) and "No such file" not in last
    return (_cause_in_message(last, known) if failed_later else None) or _cause_in_exception(exception, known)


def last_exception(log: str, known: Circumstances = _UNKNOWN) -> str | None:
    """Explain a script's last exception. If it ended with status 0, any other error may be harmless."""
    exception = read_ending(log[-TAIL:]).exception
    return _cause_in_exception(exception, known) if exception else None


def with_cause(message: str, log: str, known: Circumstances) -> str:
    cause = likely_cause(log, known)
    return f"{message} Likely cause: {cause}" if cause else message


def with_exception(message: str, log: str, known: Circumstances) -> str:
    cause = last_exception(log, known)
    return f"{message} Likely cause: {cause}" if cause else message


def explain(stage: str, failed: Output, known: Circumstances) -> str:
    """Return the message for a command that failed. A limit is cause enough, whatever the log says."""
    message = f"{stage}: {failed.outcome}. {failed.detail}"
    if failed.outcome in (Outcome.CRASHED, Outcome.NO_OUTPUT):
        return with_cause(message, failed.log, known)
    return with_exception(message, failed.log, known) if failed.outcome is Outcome.INVALID_OUTPUT else message


def _hint(text: str, known: Circumstances) -> str | None:
    for pattern, hint in _HINTS.items():
        if match := re.search(pattern, text, re.MULTILINE):
            return hint(match, known)
    return None


def _cause_in_exception(exception: Raised, known: Circumstances) -> str:
    quoted, frames = exception.line[:300], "\n".join(exception.frames)
    if (match := _NOT_STARTED.match(quoted)) and ", in _execute_child" in frames:
        # subprocess says the same of a missing working folder, and of a whole command given as one string.
        return quoted if "cwd=" in frames or " " in match[1] else remedies.program(match[1], known)
    if hint := _hint(exception.line, known):
        return hint
    if "CalledProcessError" in quoted:  # the program that failed has printed the cause itself
        return _cause_in_messages(exception.before[:1], known) or quoted
    # Some libraries start the message on the next line. Otherwise what follows may be anyone's output.
    return (_hint(exception.after, known) if quoted.endswith(":") else None) or quoted


def _cause_in_messages(lines: list[str], known: Circumstances) -> str | None:
    """Explain the last message, since the script survived the others.

    A missing interpreter or compiler comes first, because it explains the missing files after it.
    """
    for line in lines:
        if (match := _NOT_FOUND.search(line)) and remedies.is_well_known(match[1]):
            return remedies.program(match[1], known)
        if "No such file" not in line:
            break
    return _cause_in_message(lines[0], known) if lines else None


def _cause_in_message(line: str, known: Circumstances) -> str | None:
    is_error = NAMED_EXCEPTION.fullmatch(line) or _OTHER_ERROR.search(line)
    return _hint(line, known) or (line[:300] if is_error else None)
