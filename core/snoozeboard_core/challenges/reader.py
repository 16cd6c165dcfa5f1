"""Reading a challenge file and its data, with every problem listed at once."""

import difflib
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from snoozeboard_core import challenge_file
from snoozeboard_core.challenge_file import ChallengeFile, Data, Task, program
from snoozeboard_core.errors import Problems
from snoozeboard_core.tables import Record
from snoozeboard_core.tasks import dataset
from snoozeboard_core.tasks.interface import Earlier, OnProgress, Survey, no_progress
from snoozeboard_sandbox.text import read_text

_SECTIONS: dict[str, type[challenge_file.Section]] = {
    "data": Data,
    "limits": challenge_file.LimitSection,
    "prepare": challenge_file.LimitSection,
    "phases": challenge_file.Phase,
    "rules": challenge_file.Rules,
    "scoring": challenge_file.Scoring,
    "feedback": challenge_file.Feedback,
    "entry": challenge_file.EntrySection,
    "train": program.Train,
    "run": program.RunSection,
    "evaluate": program.Evaluate,
    "metrics": program.MetricSection,
}


def _parse(path: Path) -> dict[str, Any]:
    text, encoding = read_text(path.read_bytes())
    if encoding != "utf-8" or "\0" in text:
        raise Problems(path, ["it is not UTF-8. Save the file as UTF-8."])
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise Problems(path, [f"it is not valid TOML: {error}"]) from None


def _explain(error: ErrorDetails) -> str:
    parts = error["loc"]
    section = _SECTIONS.get(str(parts[0]), ChallengeFile) if len(parts) > 1 else ChallengeFile
    # Past the key, pydantic names the branch of a union, which means nothing to an organiser.
    parts = parts[: 3 if parts[0] in ("phases", "metrics") else 2]
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    match error["type"]:
        case "extra_forbidden":
            close = difflib.get_close_matches(str(parts[-1]), section.model_fields, n=1)
            hint = f'Did you mean "{close[0]}"?' if close else f"Known: {', '.join(section.model_fields)}."
            return f"{where}: unknown key. {hint}"
        case "timezone_aware":
            return (
                f"{where}: has no time zone. Write it like 2018-09-01T12:00:00Z or 2018-09-01T09:00:00-03:00."
            )
        case "missing":
            return f"{where}: is missing."
        case "string_pattern_mismatch" if where == "slug":
            return "slug: use up to 63 lower-case letters, digits and hyphens."
        case "string_pattern_mismatch":
            return f"{where}: must be one line of text, and not empty."
    return f"{where}: {error['msg'].removeprefix('Value error, ')}."


def _validate(raw: dict[str, Any]) -> tuple[ChallengeFile | None, list[str]]:
    try:
        return ChallengeFile.model_validate(raw), []
    except ValidationError as error:
        whole = (each["msg"].removeprefix("Value error, ") for each in error.errors() if not each["loc"])
        found = [f"{line}." for lines in whole for line in lines.split("\n")]
        return None, list(dict.fromkeys(found + [_explain(each) for each in error.errors() if each["loc"]]))


def read_file(path: Path) -> ChallengeFile:
    """The file alone, without a look at its data."""
    file, problems = _validate(_parse(path))
    if file is None:
        raise Problems(path, problems)
    return file


def _salvage(raw: dict[str, Any]) -> tuple[Task, Data] | None:
    """What a faulty file still says about its data."""
    with suppress(ValueError, KeyError, AttributeError):
        keys = {key: value for key, value in raw["data"].items() if key in Data.model_fields}
        return Task(raw.get("task", Task.SAMPLE_PROBABILITY)), Data.model_validate(keys)
    return None


def survey(
    path: Path,
    *,
    earlier: Callable[[str], Earlier] = lambda slug: Earlier(),
    on_progress: OnProgress = no_progress,
) -> tuple[ChallengeFile, Survey]:
    """The file, and what its data holds."""
    raw = _parse(path)
    file, problems = _validate(raw)
    if file is None:
        if source := _salvage(raw):
            dataset.survey(*source, base=path.parent, problems=problems)
        raise Problems(path, problems)
    found = file.kind.data.load(
        file, base=path.parent, problems=problems, earlier=earlier(file.slug), on_progress=on_progress
    )
    for record in found.records:
        record.provisional_only = record.provisional and file.data.final == "rest"
    has_final = any(record.hidden and not record.provisional_only for record in found.records)
    if found.records and not has_final and not problems:
        problems.append('data.final: with "rest", no hidden record is left for the final score.')
    if problems:
        raise Problems(path, problems)
    return file, found


def read(path: Path, *, known: Mapping[str, Record] | None = None) -> tuple[ChallengeFile, list[Record]]:
    """The file and its fingerprinted records. `known` holds those of earlier loads, by stamp."""
    file, found = survey(path, earlier=lambda slug: Earlier(known or {}))
    return file, found.records
