"""The sections of a `program` challenge: the organisers' commands, and the metrics that they give."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BaseModel, Field, field_validator

from snoozeboard_core.challenge_file.sections import Data, Feedback, LimitSection, Name, Scoring, Section
from snoozeboard_sandbox.contract import PLACEHOLDER
from snoozeboard_sandbox.limits import GIB, Limits

if TYPE_CHECKING:
    from snoozeboard_core.challenge_file import ChallengeFile

DATA_DEFAULTS = {"inputs": [], "dry_run": 20}
RECORD = "{record}"

_Line = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=10_000)]
_PLACEHOLDERS = ("data", "model", "outputs", "labels", "scores", "public", "record")
# A metric stands beside these in replies, tables and exports.
_TAKEN = re.compile(
    "interval|failed_records|cpu_seconds|cpu_seconds_per_hour|limit_share|sandbox|decimals|held_at|out_of|"
    "rank|team|entry_id|official|reason|metrics|p_next|close_to_next|peak_memory_bytes|unbeaten|licence|of|"
    "shown|submitted_at|rank_interval|interval_low|interval_high|rank_low|rank_high|cpu|memory|range|sent|"
    r"[-_\s].*|.*(_out_of|\s)"
)


def limits(section: LimitSection, defaults: Limits) -> Limits:
    """With no CPU limit given, a stage may keep its cores busy for all of its time."""
    found = section.over(defaults)
    if section.cpu_seconds or section.instructions:
        return found
    return replace(found, cpu_seconds=max(Limits().cpu_seconds, found.wall_seconds * found.cpus))


class Train(LimitSection):
    command: _Line
    dry_run: Annotated[int, Field(gt=0)] | None = None

    @property
    def limits(self) -> Limits:
        found = limits(self, Limits(wall_seconds=86_400, disk=4 * GIB))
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
        return limits(self, Limits(wall_seconds=3600))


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


def ranked(metrics: Sequence[MetricSection]) -> list[str]:
    return [metric.name for at, metric in enumerate(metrics) if metric.board or at == 0]


def with_defaults(feedback: Feedback, metrics: Sequence[MetricSection], scoring: Scoring) -> Feedback:
    """The metric that ranks the leaderboard is the score, so it is always shown."""
    shown = ranked(metrics) if feedback.metrics is None else [*ranked(metrics)[:1], *feedback.metrics]
    decimals = scoring.decimals if feedback.decimals is None else feedback.decimals
    return Feedback(decimals=decimals, metrics=list(dict.fromkeys(shown)), ladder=feedback.ladder)


def uses(line: str | None, placeholder: str) -> bool:
    return placeholder in PLACEHOLDER.findall(line or "")


def _of_command(key: str, line: str, *, needs: Sequence[str], may: Sequence[str]) -> Iterator[str]:
    has = [*needs, *may]
    for name in dict.fromkeys(PLACEHOLDER.findall(line)):
        # Other braces may be the shell's or awk's.
        if name not in has and difflib.get_close_matches(name.lower(), _PLACEHOLDERS, cutoff=0.7):
            yield f"{key}: has no {{{name}}}. It has {', '.join(f'{{{each}}}' for each in has)}"
    yield from (f"{key}: must use {{{name}}}" for name in needs if not uses(line, name))


def _of_commands(file: "ChallengeFile") -> Iterator[str]:
    if file.train:
        yield from _of_command("train.command", file.train.command, needs=["data", "model"], may=[])
    if file.run:
        may = ["model"] * bool(file.train) + ["record"] * (file.run.per == "record")
        yield from _of_command("run.command", file.run.command, needs=["data", "outputs"], may=may)
    if evaluate := file.evaluate:
        needs = ["labels", "outputs", "scores"]
        yield from _of_command("evaluate.command", evaluate.command, needs=needs, may=["public"])
        if evaluate.fallback:
            yield from _of_command(
                "evaluate.fallback", evaluate.fallback, needs=["outputs"], may=["data", "public"]
            )


def problems(file: "ChallengeFile") -> Iterator[str]:
    needed = {"data.records": file.data.records, "run": file.run, "evaluate": file.evaluate}
    yield from (
        f"{key}: is missing" for key, given in (needed | {"metrics": file.metrics}).items() if not given
    )
    yield from _of_commands(file)
    names = [metric.name for metric in file.metrics]
    yield from (f'metrics: two are named "{name}"' for name, count in Counter(names).items() if count > 1)
    if "score" in names[1:]:
        yield 'metrics: only the first may be named "score"'
    unused = {
        "data.labels": file.data.labels != Data(hidden="").labels,
        "rules.allow_vectors": file.rules.allow_vectors,
        "scoring.calibration_weight": file.scoring.calibration_weight,
        "scoring.cpu_weight": file.scoring.cpu_weight,
    }
    yield from (f'{key}: is not for task = "program"' for key, given in unused.items() if given)
    if file.rules.retrain_finals and not file.train:
        yield "rules.retrain_finals: needs a [train] section"


def misplaced(file: "ChallengeFile") -> Iterator[str]:
    """What a file of another task cannot use."""
    keys = (key for key, field in Data.model_fields.items() if field.default is None and key != "public")
    given = {f"data.{key}": getattr(file.data, key) is not None for key in keys}
    given |= {key: bool(getattr(file, key)) for key in ("train", "run", "evaluate", "metrics")}
    given |= {f"entry.{key}": getattr(file.entry, key) is not None for key in ("overlay", "baseline")}
    given |= {"rules.retrain_finals": file.rules.retrain_finals}
    yield from (f'{key}: is only for task = "program"' for key, used in given.items() if used)
