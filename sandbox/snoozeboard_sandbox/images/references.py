"""Names of the images and hosts that builds may use, and patterns of them such as `python:*`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

HOST = re.compile(r"(\*|(\*\.)?[a-z0-9]([a-z0-9.-]*[a-z0-9])?)(:[1-9]\d{0,4})?", re.ASCII)
_HUB = re.compile(r"^((index\.|registry-1\.)?docker\.io/)?(library/(?=[^/]+$))?")
_PART = r"[a-z0-9]+(?:[._-]+[a-z0-9]+)*"
REFERENCE = re.compile(
    rf"(?P<name>(?:{_PART}(?::\d+)?/)?{_PART}(?:/{_PART})*)(?::(?P<tag>\w[\w.-]{{0,127}}))?"
    r"(?P<digest>@sha256:[0-9a-f]{64})?",
    re.ASCII,
)


@dataclass(frozen=True)
class BuildPolicy:
    """The operator chooses where Dockerfiles get their bases, and which hosts they may reach."""

    images: Mapping[str, str] = field(default_factory=dict)  # the local image or mirror for a base's name
    hosts: Sequence[str] = ()  # beyond the package mirrors


def _split(reference: str) -> tuple[str, str]:
    name, colon, tag = _HUB.sub("", reference.partition("@")[0]).rpartition(":")
    return (name, tag) if colon and "/" not in tag else (name + colon + tag, "")


def is_pattern(text: str) -> bool:
    return bool(REFERENCE.fullmatch(text.replace("*", "x")))


def matched(pattern: str, reference: str) -> list[str] | None:
    """Return what each `*` stands for, or None if nothing matches. A pattern without a tag takes any."""
    (name, tag), (wanted_name, wanted_tag) = _split(reference), _split(pattern)
    if "@" in pattern:
        return (
            [] if name == wanted_name and pattern.partition("@")[2] == reference.partition("@")[2] else None
        )
    if "@" in reference and wanted_tag not in ("", "*"):  # the engine goes by the digest, whatever the tag
        return None
    stars: list[str] = []
    for wanted, given in ((wanted_name, name), (wanted_tag or "*", tag or "latest")):
        if not (found := re.fullmatch(re.escape(wanted).replace(r"\*", "(.*)"), given)):
            return None
        stars += found.groups()
    return stars


def names_owner(pattern: str) -> bool:
    """Return whether the pattern spells out its registry, or its account on the default one."""
    return "*" not in _split(pattern)[0].partition("/")[0]


def names_repository(pattern: str) -> bool:
    return "*" not in _split(pattern)[0]


def mapped(reference: str, sources: Mapping[str, str]) -> str | None:
    """Return the operator's image for a name. Each `*` in it takes what the same `*` of the key matched."""
    for pattern, source in sorted(sources.items(), key=lambda item: ("*" in item[0], -len(item[0]))):
        if (stars := matched(pattern, reference)) is not None:
            if "*" not in source:
                return source
            for star in stars:
                source = source.replace("*", star, 1)
            tag = "" if _split(source)[1] else f":{_split(reference)[1] or 'latest'}"
            return source + tag + "".join(reference.partition("@")[1:])
    return None
