"""Reading a challenge file and its data, with every problem listed at once."""

import difflib
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from snoozeboard_core import tasks
from snoozeboard_core.challenge_file import ChallengeFile, Data
from snoozeboard_core.challenges.surveys import SURVEYORS
from snoozeboard_core.challenges.surveys.base import Earlier, OnProgress, Survey, no_progress
from snoozeboard_core.errors import Problems
from snoozeboard_sandbox.text import read_text


def _keys_under(section: str) -> list[str]:
    """Return the keys of a section, which may be optional or repeated."""
    declared: Any = ChallengeFile.model_fields[section].annotation
    model, *_ = get_args(declared) or [declared]
    return list(model.model_fields)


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
    # Past the key, pydantic names the branch of a union, which means nothing to an organiser.
    parts = parts[: 3 if parts[0] in ("phases", "metrics") else 2]
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    match error["type"]:
        case "extra_forbidden":
            known = _keys_under(str(parts[0])) if len(parts) > 1 else list(ChallengeFile.model_fields)
            close = difflib.get_close_matches(str(parts[-1]), known, n=1)
            hint = f'Did you mean "{close[0]}"?' if close else f"Known: {', '.join(known)}."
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
        return tasks.parse(raw), []
    except ValidationError as error:
        whole = (each["msg"].removeprefix("Value error, ") for each in error.errors() if not each["loc"])
        found = [f"{line}." for lines in whole for line in lines.split("\n")]
        return None, list(dict.fromkeys(found + [_explain(each) for each in error.errors() if each["loc"]]))


def read_file(path: Path) -> ChallengeFile:
    """Return a challenge file, without a look at its data."""
    file, problems = _validate(_parse(path))
    if file is None:
        raise Problems(path, problems)
    return file


def _add_data_problems(raw: dict[str, Any], base: Path, problems: list[str]) -> None:
    """Add what is wrong with the data of a faulty file, if its [data] section is enough to tell."""
    with suppress(ValueError, KeyError, AttributeError):
        data = {key: value for key, value in raw["data"].items() if key in Data.model_fields}
        file = tasks.parse(
            {"slug": "faulty", "title": "Faulty", "data": data}
            | {key: raw[key] for key in raw.keys() & {"task"}}
        )
        SURVEYORS[file.plan.data](file, base, problems).survey(Earlier(), no_progress)


def survey(
    path: Path,
    *,
    earlier: Callable[[str], Earlier] = lambda slug: Earlier(),
    on_progress: OnProgress = no_progress,
) -> tuple[ChallengeFile, Survey]:
    """Return a challenge file, and what its data holds."""
    raw = _parse(path)
    file, problems = _validate(raw)
    if file is None:
        _add_data_problems(raw, path.parent, problems)
        raise Problems(path, problems)
    found = SURVEYORS[file.plan.data](file, path.parent, problems).survey(earlier(file.slug), on_progress)
    for record in found.records:
        record.provisional_only = record.provisional and file.data.final == "rest"
    has_final = any(record.hidden and not record.provisional_only for record in found.records)
    if found.records and not has_final and not problems:
        problems.append('data.final: with "rest", no hidden record is left for the final score.')
    if problems:
        raise Problems(path, problems)
    return file, found
