"""The sections that give the commands of a challenge, and the metrics of its evaluator."""

import re
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BaseModel, Field, field_validator

from snoozeboard_core.challenge_file.sections import LimitSection, Name, Section
from snoozeboard_sandbox.contract import PLACEHOLDER
from snoozeboard_sandbox.limits import GIB, Limits

RECORD = "{record}"

_Line = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=10_000)]
# A metric stands beside these in replies, tables and exports.
_TAKEN = re.compile(
    "interval|failed_records|cpu_seconds|cpu_seconds_per_hour|limit_share|sandbox|decimals|held_at|out_of|"
    "rank|team|entry_id|official|reason|metrics|p_next|close_to_next|peak_memory_bytes|unbeaten|licence|of|"
    "shown|submitted_at|rank_interval|interval_low|interval_high|rank_low|rank_high|cpu|memory|range|sent|"
    r"[-_\s].*|.*(_out_of|\s)"
)


def stage_limits(section: LimitSection, defaults: Limits) -> Limits:
    """Return a stage's limits. With no CPU limit given, it may keep its cores busy for all of its time."""
    found = section.over(defaults)
    if section.cpu_seconds or section.instructions:
        return found
    return replace(found, cpu_seconds=max(Limits().cpu_seconds, found.wall_seconds * found.cpus))


class Train(LimitSection):
    command: _Line
    dry_run: Annotated[int, Field(gt=0)] | None = None

    @property
    def limits(self) -> Limits:
        found = stage_limits(self, Limits(wall_seconds=86_400, disk=4 * GIB))
        return found if self.output else replace(found, output_bytes=found.disk)


def _is_one_file(output: str) -> bool:
    return not (RECORD in output or "*" in output or output.endswith("/"))


class RunSection(Section):
    command: _Line
    per: Literal["set", "record"] = "set"
    output: Name | Annotated[list[Name], Field(min_length=1)]
    key: Name | None = None
    rows: Literal["one", "several", "any"] | None = None

    @property
    def outputs(self) -> list[str]:
        return [self.output] if isinstance(self.output, str) else self.output

    @property
    def one_table(self) -> bool:
        return _is_one_file(self.outputs[0])

    @field_validator("output")
    @classmethod
    def _inside(cls, output: str | list[str]) -> str | list[str]:
        every = [output] if isinstance(output, str) else output
        for path in every:
            parts = path.removesuffix("/").split("/")
            if {"", ".", ".."} & set(parts) or re.search("[{}]", path.replace(RECORD, "")):
                raise ValueError(f'"{path}" must be a file inside the outputs, such as "{RECORD}.csv"')
            if len(every) > 1 and _is_one_file(path):
                raise ValueError(f"each file of a list needs {RECORD} in its name")
        return output


class Evaluate(LimitSection):
    folder: str
    command: _Line
    fallback: _Line | None = None
    dockerfile: bool | None = None
    resamples: Annotated[int, Field(ge=0, le=1000)] = 50
    resample_seconds: Annotated[float, Field(ge=0)] = 600

    @property
    def limits(self) -> Limits:
        return stage_limits(self, Limits(wall_seconds=3600))


class MetricSection(Section):
    name: Name
    label: Name | None = None
    pattern: _Line | None = None
    better: Literal["higher", "lower"] = "higher"
    board: bool = False

    @field_validator("name")
    @classmethod
    def _free(cls, name: str) -> str:
        if _TAKEN.fullmatch(name) or hasattr(BaseModel, name):
            raise ValueError(
                f'"{name}" is a reserved name. '
                "Choose another, and use a pattern to find the value in the score file"
            )
        return name

    @field_validator("pattern")
    @classmethod
    def _one_group(cls, pattern: str | None) -> str | None:
        try:
            if pattern and re.compile(pattern).groups > 1:
                raise ValueError(
                    "must have exactly one capturing group, around the number. Write other groups as (?:...)"
                )
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        return pattern


def uses(line: str | None, placeholder: str) -> bool:
    return placeholder in PLACEHOLDER.findall(line or "")
