"""The sections that a challenge file of any task may have."""

import dataclasses
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ByteSize, ConfigDict, Field, field_validator, model_validator

from snoozeboard_sandbox.images import references
from snoozeboard_sandbox.limits import Limits, equivalent_seconds
from snoozeboard_scoring.labels import LabelKind
from snoozeboard_scoring.metrics.bootstrap import Penalties
from snoozeboard_scoring.metrics.tally import Binning

SAFE_DECIMALS = 4  # feedback with more draws a warning of probing

Positive = Annotated[float, Field(gt=0)]
Size = Annotated[ByteSize, Field(ge=1024)]
Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$", max_length=200)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Data(Section):
    public: str | None = None
    hidden: str
    inputs: list[str] = [".hea", ".mat"]
    labels: LabelKind = LabelKind.AROUSAL_MAT
    dry_run: int | list[str] = 2
    provisional: float | list[str] = 0.2
    seed: int = 0
    final: Literal["all", "rest"] = "all"
    # The rest is for the task `program`.
    records: Name | None = None
    fields: list[Name] | None = None
    columns: list[Name] | None = None
    lines: list[Annotated[str, Field(max_length=10_000)]] | None = None
    signals: list[Name] | None = None
    binary: list[Name] | None = None
    text: list[Name] | None = None
    tables: list[Name] | None = None
    sparse: list[Name] | None = None
    shared: list[Name] | None = None
    ignore: list[Name] | None = None
    group: Name | Literal[False] | None = None
    group_overlap: bool | None = None
    rename: bool | None = None
    name_parts: list[Name] | None = None
    shown: str | None = None
    shown_public: str | None = None

    @field_validator("dry_run", "provisional")
    @classmethod
    def _not_empty(cls, value: float | list[str]) -> float | list[str]:
        if not value or (not isinstance(value, list) and value < 0):
            raise ValueError("must select at least one record")
        return value

    @field_validator("lines")
    @classmethod
    def _patterns(cls, lines: list[str] | None) -> list[str] | None:
        for pattern in lines or ():
            try:
                re.compile(pattern)
            except re.error as error:
                raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None
        return lines

    @field_validator("tables")
    @classmethod
    def _keyed(cls, tables: list[str] | None) -> list[str] | None:
        if bare := [each for each in tables or () if ":" not in each]:
            raise ValueError(f'"{bare[0]}" needs the column that names the records, as in "{bare[0]}:id"')
        return tables


class LimitSection(Section):
    instructions: Positive | None = None
    cpu_seconds: Positive | None = None
    wall_seconds: Positive | None = None
    memory: Annotated[ByteSize, Field(ge=32 << 20)] | None = None
    disk: Annotated[ByteSize, Field(ge=1 << 20)] | None = None
    cpus: Annotated[float, Field(ge=0.01)] | None = None
    processes: Annotated[int, Field(ge=8)] | None = None
    output: Size | None = None
    log: Size | None = None
    gpus: Annotated[int, Field(ge=0, le=64)] | None = None

    @model_validator(mode="after")
    def _one_cpu_limit(self) -> Self:
        if self.instructions and self.cpu_seconds:
            raise ValueError("give instructions or cpu_seconds, not both")
        return self

    def over(self, defaults: Limits) -> Limits:
        given = self.model_dump(include=set(LimitSection.model_fields), exclude_none=True)
        if self.instructions:
            given["cpu_seconds"] = equivalent_seconds(self.instructions)
        renamed = {"output": "output_bytes", "log": "log_bytes"}
        return dataclasses.replace(defaults, **{renamed.get(key, key): value for key, value in given.items()})


USUAL_BASES = [
    *("python:*", "pytorch/pytorch:*", "tensorflow/tensorflow:*", "nvidia/cuda:*"),
    *("debian:*", "ubuntu:*", "r-base:*", "rocker/r-ver:*", "julia:*"),
]


class EntrySection(Section):
    dockerfile: bool = False
    bases: list[Name] = USUAL_BASES
    # The rest is for the task `program`.
    overlay: str | None = None
    baseline: str | None = None

    @field_validator("bases")
    @classmethod
    def _image_patterns(cls, bases: list[str]) -> list[str]:
        if wrong := [each for each in bases if not references.is_pattern(each)]:
            raise ValueError(
                f'"{wrong[0]}" is not a valid image name. Use a name such as "python:3.12" or "python:*"'
            )
        return bases


class Phase(Section):
    name: Name
    opens: AwareDatetime
    closes: AwareDatetime
    entries_per_team: Annotated[int, Field(ge=0)] | None = None
    wait_seconds: Annotated[float, Field(ge=0, le=1e8)] = 0
    entries_per_day: Annotated[int, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        if self.closes <= self.opens:
            raise ValueError("closes must be later than opens")
        return self


ALWAYS_OPEN = Phase(
    name="open", opens=datetime(1970, 1, 1, tzinfo=UTC), closes=datetime(9000, 1, 1, tzinfo=UTC)
)


class Rules(Section):
    open_source: bool = False
    allow_vectors: bool = False
    final_entry: Literal["latest", "best"] | None = None
    free_uploads_per_hour: Annotated[int, Field(gt=0)] = 30
    entries_per_hour: Annotated[int, Field(gt=0)] | None = None
    grace_seconds: Annotated[float, Field(ge=0, le=1e8)] = 1800
    rerun_finals: bool | Annotated[int, Field(gt=0)] = False
    retrain_finals: bool = False
    late_entries: bool = False
    late_entries_per_team: Annotated[int, Field(ge=0)] = 5


class Scoring(Section):
    binning: Binning = Binning.NEAREST
    decimals: Annotated[int, Field(ge=0, le=12)] = 3
    ties: Literal["shared", "earlier"] | None = None
    calibration_weight: Annotated[float, Field(ge=0)] = 0
    cpu_weight: Annotated[float, Field(ge=0)] = 0
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0

    @property
    def penalties(self) -> Penalties:
        return Penalties(calibration=self.calibration_weight, cpu=self.cpu_weight)

    @property
    def formula(self) -> dict[str, object]:
        """Return the keys that scores depend on. The others only order the board."""
        return self.model_dump(mode="json", exclude={"decimals", "ties"})


class Feedback(Section):
    """What others than organisers see of a score before publication. The defaults withhold nothing."""

    decimals: Annotated[int, Field(ge=0, le=12)] | None = None
    metrics: list[Name] | None = None
    ladder: bool = False

    def naming_only(self, metrics: Iterable[str]) -> Self:
        """Return this section. Raise ValueError if it names other figures than the score and `metrics`."""
        known = ["score", *metrics]
        if unknown := [name for name in self.metrics or [] if name not in known]:
            raise ValueError(f'metrics names "{unknown[0]}", but this task has only {", ".join(known)}')
        return self
