"""Whose fault it is that wheels could not be downloaded, and what the entrant can do about it."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from snoozeboard_sandbox.errors import EntryFault, NotOffered, PlatformFault, SandboxError
from snoozeboard_sandbox.images.packages import advice
from snoozeboard_sandbox.images.packages.declared import PIP_FILE, too_large
from snoozeboard_sandbox.images.packages.names import MEANT
from snoozeboard_sandbox.images.scripts import Ended


@dataclass(frozen=True)
class _Missing:
    """A requirement has no wheel, as `missing_wheels` reports."""

    cause: str
    wanted: str
    python: str
    parents: list[str]  # from the listed package down
    versions: list[str]  # those that have a wheel
    line: str  # the entry's own requirement that led here

    @property
    def offered(self) -> str:
        return f" (versions with a wheel: {', '.join(self.versions)})" if self.versions else ""


def _name_in(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def download_fault(requirements: Sequence[str], ended: Ended) -> SandboxError | None:
    if found := ended.find("^Verdict: mirror (.*)"):
        return PlatformFault(f"The Python package index could not be used ({found[-1][1]}).")
    if found := ended.find(r"^Verdict: url (.+) (\S+)"):
        return EntryFault(
            f"{PIP_FILE}: {found[-1][1]} needs {found[-1][2]} from a URL, and only the index is used. "
            f"Put both in the entry and install them in setup.sh. {advice.SEE_NO_WHEEL}"
        )
    if found := ended.find(r"^Verdict: outside (\S+)"):
        return EntryFault(f"{PIP_FILE}: {found[-1][1]} would write outside Python's folders. Leave it out.")
    if ended.find("^Verdict: size"):
        return too_large(PIP_FILE)
    if cause := _unresolved(ended, requirements):
        lacking = ended.find(r"^(?:No wheel: \w+|ERROR: No matching distribution found for) (\S+)")
        return NotOffered(f"{PIP_FILE}: {cause}", sorted({_name_in(match[1]) for match in lacking}))
    return None


def _unresolved(ended: Ended, requirements: Sequence[str]) -> str | None:
    if found := ended.find(r"^No wheel: (\w+) (\S+) (\S+) (\S+) (\S+)$"):
        cause, wanted, python, *lists = found[-1].groups()
        parents, versions = ([] if each == "-" else each.split(",") for each in lists)
        top = parents[0] if parents else _name_in(wanted)
        line = next((each for each in requirements if _name_in(each) == top), top)
        missing = _Missing(cause, wanted, python, parents, versions, line)
        return _explain_dependency(missing) if parents else _explain_listed(missing)
    if found := ended.find("^ERROR: No matching distribution found for (.+)"):
        return f"there is no wheel of {found[-1][1]} for the sandbox's Python. The log has pip's reasons."
    if ended.find("ResolutionImpossible|resolution-too-deep|ResolutionTooDeep"):
        wants = [match[1] for match in ended.find("^ +(The user requested .*|.* depends on .*)")]
        return "\n".join(["these versions conflict.", *wants[:12]])
    if found := ended.find("^ERROR: (.*requires a different Python.*)"):
        return f"{found[-1][1]}. Choose another version of the package. {advice.another_python()}"
    if found := ended.find("^ERROR: (.*(?:Invalid requirement|invalid).*)"):
        return found[-1][1]
    return None


def _explain_listed(missing: _Missing) -> str:
    name, wanted = _name_in(missing.wanted), missing.wanted
    if name in MEANT:
        return f"{name} is not the name of the package to install. Write {MEANT[name]} in its place."
    if advice.is_matlab(name):
        return f"{name} needs MATLAB. {advice.NO_MATLAB} {advice.SEE_MATLAB}"
    if name == "tkinter":
        return "tkinter does not come from pip. Remove the line, and list python3-tk in dependencies.txt."
    if name in sys.stdlib_module_names or name == "python":
        remedy = f" {advice.another_python()}" if name == "python" else ""
        return f"{name} is part of the sandbox's Python {missing.python}. Remove the line.{remedy}"
    if missing.cause == "version" and "+" in wanted:
        return (
            f"this server's package indexes have no {wanted}. Write {wanted.partition('+')[0]}, "
            f"or ask the organisers to offer the index that has this build. {advice.SEE_PYTORCH}"
        )
    if missing.cause == "version":
        return f"there is no {wanted}{missing.offered}. Correct the version, or leave it out."
    if missing.cause == "python":
        remedy = "Choose one of those, or leave the version out. " if missing.versions else ""
        return (
            f"there is no wheel of {wanted} for the sandbox's Python {missing.python}{missing.offered}. "
            f"{remedy}{advice.another_python()}"
        )
    if missing.cause == "system":
        remedy = "Choose one of those" if missing.versions else "Remove the line"
        return f"{wanted} is not available for the sandbox's Linux{missing.offered}. {remedy}."
    if missing.cause == "source":
        remedy = "Choose one of those, or bring" if missing.versions else "Bring"
        return f"{wanted} has only source code{missing.offered}. {remedy} {_own_wheels(missing)}"
    return (
        f"there is no package {name} in the index. Check its spelling against `pip list` on your machine, "
        "and remove the line if it is your own module or came with conda or your system."
    )


def _explain_dependency(missing: _Missing) -> str:
    listed, name = missing.parents[0], _name_in(missing.wanted)
    needs = f"{listed} needs {', which needs '.join([*missing.parents[1:], missing.wanted])}, which"
    if advice.is_matlab(name):
        return f"{needs} needs MATLAB. {advice.NO_MATLAB} {advice.SEE_MATLAB}"
    if name in MEANT and missing.cause in ("source", "project"):
        # Such source is a placeholder that refuses to build, so the wheels must come without it.
        return (
            f"{needs} is a wrong name for {MEANT[name]}. Choose a version of {listed} that does not need it. "
            f"Or bring {_own_wheels(missing, alone=True)} With --no-deps, {PIP_FILE} must list "
            f"{MEANT[name]} and the other dependencies of {' and '.join(missing.parents)}."
        )
    if missing.cause == "source":
        return f"{needs} has only source code. Bring {_own_wheels(missing)}"
    if missing.cause == "python":
        return (
            f"{needs} has no wheel for the sandbox's Python {missing.python}. "
            f"Choose a later version of {listed}. {advice.another_python()}"
        )
    lack = "is made for other systems" if missing.cause == "system" else "is not in the index"
    return f"{needs} {lack}. Choose another version of {listed}, or leave it out."


def _own_wheels(missing: _Missing, *, alone: bool = False) -> str:
    """Say how pip can build whatever lacks a wheel, at any depth, on the entrant's own machine.

    With `alone`, it takes only the packages that lead to the missing one.
    """
    wanted = (
        " ".join(["--no-deps", f"'{missing.line}'", *missing.parents[1:]]) if alone else f"'{missing.line}'"
    )
    return (
        f"your own wheels: on Linux with Python {missing.python}, run "
        f"`pip wheel --wheel-dir wheels {wanted}` in the entry's folder. "
        f"Then remove that line from {PIP_FILE}, and add "
        f"`pip3 install --user --no-index --find-links wheels {wanted}` to setup.sh. "
        f"{advice.SEE_NO_WHEEL}"
    )
