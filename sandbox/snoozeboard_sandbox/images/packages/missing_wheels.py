"""Says why a requirement has no wheel. pip's own message is the same whatever the reason.

The download's guard imports this in the image's own Python; Snoozeboard never does. It only watches pip,
and prints `No wheel: CAUSE REQUIREMENT PYTHON PARENTS VERSIONS` for `pip_faults` to put into words.
"""

from __future__ import annotations

import contextlib
import importlib
import importlib.metadata
import platform
import re
import sys
from collections import defaultdict
from typing import Any, NamedTuple


class File(NamedTuple):
    version: str
    kind: str  # "usable", or the cause that it stands for


def watch() -> None:
    finder = importlib.import_module("pip._internal.index.package_finder").LinkEvaluator
    factory = importlib.import_module("pip._internal.resolution.resolvelib.factory").Factory
    reporter = importlib.import_module("pip._internal.resolution.resolvelib.reporter").PipReporter
    evaluate, explain = finder.evaluate_link, factory.get_installation_error
    reject = getattr(reporter, "rejecting_candidate", None)
    noted: set[str] = set()
    links: dict[str, list[tuple[Any, bool]]] = defaultdict(list)

    def evaluated(self: Any, link: Any) -> Any:
        result = evaluate(self, link)
        links[_canonical(self.project_name)].append((link, getattr(result[0], "name", "") == "candidate"))
        return result

    def explained(self: Any, error: Any, *args: Any) -> Any:
        with contextlib.suppress(Exception):  # another version of pip then gives its own message only
            _report([cause.requirement.get_candidate_lookup()[1] for cause in error.causes], links)
        return explain(self, error, *args)

    def rejected(self: Any, criterion: Any, candidate: Any) -> Any:
        """Note why pip goes on to older versions, since it may settle on a very old one in silence."""
        with contextlib.suppress(Exception):
            for requirement, parent in criterion.information:
                need = requirement.get_candidate_lookup()[1]
                if parent is candidate and candidate.name not in noted and _cause(need, _files(need, links)):
                    noted.add(candidate.name)
                    print(
                        f"Note: {candidate.name} {candidate.version} needs {need.name}{need.specifier}, "
                        "which has no wheel here, so any older versions are tried."
                    )
        return reject and reject(self, criterion, candidate)

    finder.evaluate_link, factory.get_installation_error = evaluated, explained
    reporter.rejecting_candidate = rejected


def _report(needs: list[Any], links: dict[str, list[tuple[Any, bool]]]) -> None:
    version_of = importlib.import_module("pip._vendor.packaging.version").Version
    found = []
    for need in needs:
        name, files = _canonical(need.name), _files(need, links)
        if cause := _cause(need, files):
            usable = {version_of(file.version) for file in files if file.kind == "usable"}
            versions = [str(version) for version in sorted(usable) if not version.is_prerelease]
            found.append((cause, f"{name}{need.specifier}", [*map(_canonical, _parents(need))], versions))
    # A dependency that some other requirement can do without is a conflict, which pip explains well.
    blamed = [each for each in found if not each[2] or len(found) == len(needs)]
    for cause, wanted, parents, versions in blamed[:1]:
        python = "{}.{}".format(*sys.version_info)
        shown = versions if len(versions) <= 6 else [*versions[:2], "...", *versions[-3:]]
        print("No wheel:", cause, wanted, python, ",".join(parents) or "-", ",".join(shown) or "-")


def _canonical(name: str) -> str:
    return str(importlib.import_module("pip._vendor.packaging.utils").canonicalize_name(name))


def _files(need: Any, links: dict[str, list[tuple[Any, bool]]]) -> list[File]:
    return [file for link in links[_canonical(need.name)] if (file := _file(*link))]


def _file(link: Any, usable: bool) -> File | None:
    name = link.filename
    if name.endswith(".whl"):
        version = name.split("-")[1]
        fits = re.search(rf"-any\.whl$|linux[^-]*_{platform.machine()}\b", name)
        kind = "usable" if usable else "python" if fits else "system"
    elif match := re.search(r"-(\d[^-]*)\.(tar\.\w+|tgz|zip)$", name):
        version, kind = match[1], "source" if _runs_here(link.requires_python) else "python"
    else:
        return None
    try:
        importlib.import_module("pip._vendor.packaging.version").Version(version)
    except ValueError:
        return None
    return File(version, kind)


def _runs_here(pythons: str | None) -> bool:
    parse = importlib.import_module("pip._vendor.packaging.specifiers").SpecifierSet
    try:
        return platform.python_version() in parse(pythons or "")
    except ValueError:
        return True


def _cause(need: Any, files: list[File]) -> str | None:
    """Return why the requirement has no wheel, or None if it could be met by itself."""
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        files = [*files, File(importlib.metadata.version(need.name), "usable")]
    kinds = {file.kind for file in files if need.specifier.contains(file.version, prereleases=True)}
    if "usable" in kinds:
        return None
    # Source that has wheels for other Pythons only seldom builds on this one.
    causes = (kind for kind in ("python", "source", "system") if kind in kinds)
    return next(causes, "version" if files else "project")


def _parents(need: Any) -> list[str]:
    """Return the packages from the listed one down to the one that has this requirement."""
    parent = need.comes_from
    return [*_parents(parent), parent.name] if hasattr(parent, "comes_from") else []
