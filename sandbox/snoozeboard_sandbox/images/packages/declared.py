"""Reading `dependencies.txt` and `requirements.txt`: names and versions, and nothing else."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_sandbox.images.packages.advice import FREEZE, SEE_NO_WHEEL, SEE_PYTORCH
from snoozeboard_sandbox.text import decode

APT_FILE = "dependencies.txt"
PIP_FILE = "requirements.txt"
LIST_BYTES = 64 * 2**10
MOST_PACKAGES = 500
INSTALLED_BYTES = 20 * 2**30  # for apt and pip each

# To apt, a last `-` means "remove".
DEBIAN_PIN = re.compile(
    r"(?P<name>[a-z0-9][a-z0-9+.-]*[a-z0-9+])(?::(?:all|any|amd64|arm64))?"
    r"(?:\s*==?\s*(?P<version>[0-9][A-Za-z0-9.+:~-]*(?<!-)))?"
)
_PLAIN_REQUIREMENT = re.compile(r"[A-Za-z0-9][A-Za-z0-9 ._,;<>=!~*+()\[\]\"'-]*")
# Each is a valid project name, and pip would take it for a file.
_FILE_NAME = re.compile(r"\.(whl|zip|tar|tgz|tbz|txz|tlz|tar\.(gz|bz2|xz|lz|lzma))$", re.IGNORECASE)

# Lines that people paste into requirements.txt, each with its own remedy. The first match wins.
_PASTED = {
    r"(^| )(-i|-f|--(extra-)?index-url|--find-links|--trusted-host)": (
        "contains an option that chooses where packages come from, which only the organisers can do. "
        f"Remove the option, and keep names and versions such as torch==2.6.0. {SEE_PYTORCH}"
    ),
    r"^(-r|-c|--requirement|--constraint)": (
        "contains an option that reads another list. Copy that list's packages into this file."
    ),
    r"--hash|^[\w.\[\],-]+ ?==.*\\$": (
        f"contains an option or a line break, as lists with hashes do. {FREEZE}"
    ),
    r"@ ?file:/.*(/work(/|$)|conda|croot|/ci/|/ci_|/tmp/build/|/bld/)": (
        f"contains a path or a URL of the machine on which conda built the package. {FREEZE}"
    ),
    r"^[\w.-]+=[\w.]+=\w+$|^- \w|^(name|channels|dependencies):": f"is in conda's format. {FREEZE}",
    r"^Package Version\b": f"is the heading of a table. {FREEZE}",
    r"^(-e|--editable)": (
        "contains an option for a package in a folder or a repository. "
        f"Put the package in the entry and install it in setup.sh. {SEE_NO_WHEEL}"
    ),
    r"://\S*torch\S*\.whl": (
        f"contains a path or a URL. Write the name and the version, such as torch==2.6.0. {SEE_PYTORCH}"
    ),
}


@dataclass(frozen=True)
class Declared:
    """An entry asks for these packages. They are sorted and spelled one way, so equal lists are equal."""

    apt: tuple[str, ...] = ()  # `name` or `name=version`
    pip: tuple[str, ...] = ()  # PEP 508 requirements without URLs


def too_large(file: str) -> EntryFault:
    limit = INSTALLED_BYTES / 2**30
    return EntryFault(f"{file}: the packages need more than {limit:g} GiB. List only what the entry uses.")


def read_declared(folder: Path) -> Declared:
    """Read the lists of an unpacked entry. Raises `EntryFault` with the file, the line and the cause."""
    files = {}
    for name in (APT_FILE, PIP_FILE):
        path = folder / name
        if path.is_symlink() and not path.resolve().is_relative_to(folder.resolve()):
            raise EntryFault(f"{name} is a link that points outside the entry. Make it a regular file.")
        if path.is_file():
            with path.open("rb") as stream:
                files[name] = stream.read(LIST_BYTES + 1)
    return parse_declared(files)


def parse_declared(files: Mapping[str, bytes]) -> Declared:
    """Parse the lists, given their contents by file name."""
    apt = _parse(APT_FILE, files.get(APT_FILE, b""), _debian_package)
    versions: dict[str, str] = {}
    for name, _, version in (pin.partition("=") for pin in apt):
        if version and versions.get(name):
            raise EntryFault(f"{APT_FILE} asks for {name} at both {versions[name]} and {version}. Keep one.")
        versions[name] = version or versions.get(name, "")
    return Declared(
        apt=tuple(f"{name}={version}" if version else name for name, version in versions.items()),
        pip=_parse(PIP_FILE, files.get(PIP_FILE, b""), _python_package),
    )


def _parse(file: str, content: bytes, read_line: Callable[[str], str]) -> tuple[str, ...]:
    if len(content) > LIST_BYTES:
        raise EntryFault(f"{file} is larger than {LIST_BYTES // 1024} KiB. List only packages, one per line.")
    text = decode(content)
    if "\0" in text:
        raise EntryFault(f"{file} is not text. Save it as UTF-8.")
    found = set()
    for number, written in enumerate(text.split("\n"), 1):
        line = " ".join(written.partition("#")[0].replace("\u200b", "").split())
        try:
            if line:
                found.add(read_line(line))
        except ValueError as cause:
            shown = ascii(line if len(line) <= 80 else f"{line[:77]}...")[1:-1]
            raise EntryFault(f'{file}, line {number}: "{shown}" {cause}') from None
    if len(found) > MOST_PACKAGES:
        raise EntryFault(f"{file} lists {len(found)} packages; the limit is {MOST_PACKAGES}.")
    return tuple(sorted(found))


def _refuse_all_but_names(line: str) -> None:
    if line.startswith("-") or " --" in line or line.endswith("\\"):
        raise ValueError("contains an option. Only names and versions are accepted, one package per line.")
    if re.search(r"[/\\@]|^\.", line):
        raise ValueError(
            "contains a path or a URL. Only names and versions are accepted: put other packages in the "
            f"entry and install them in setup.sh. {SEE_NO_WHEEL}"
        )


def _debian_package(line: str) -> str:
    _refuse_all_but_names(line)
    name, equals, version = line.partition("=")
    match = DEBIAN_PIN.fullmatch(name.lower() + equals + version)
    if not match:
        raise ValueError("is not a Debian package. Write `name` or `name = version`, one per line.")
    return f"{match['name']}={match['version']}" if match["version"] else match["name"]


def _python_package(line: str) -> str:
    for pattern, cause in _PASTED.items():
        if re.search(pattern, line[:300]):
            raise ValueError(cause)
    _refuse_all_but_names(line)
    try:
        # The bound keeps nested brackets within the parser's recursion.
        if len(line) > 300 or not _PLAIN_REQUIREMENT.fullmatch(line):
            raise InvalidRequirement
        requirement = Requirement(line)
        name = canonicalize_name(requirement.name, validate=True)
        if requirement.marker:
            requirement.marker.evaluate()
    except (ValueError, KeyError, SyntaxError, RecursionError):
        raise ValueError("is not a Python package. Write `name` or `name==version`, one per line.") from None
    if _FILE_NAME.search(requirement.name) or _FILE_NAME.search(str(requirement.specifier)):
        raise ValueError("names a file. Put it in the entry and install it in setup.sh.")
    requirement.name = name
    return str(requirement)
