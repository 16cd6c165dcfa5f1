"""The presets. Each turns the challenge file of one task into a plan. No other code asks for the task."""

from collections.abc import Mapping
from typing import Any

from snoozeboard_core.challenge_file import ChallengeFile, Task
from snoozeboard_core.tasks.apnea import ApneaMinutes, ApneaScreening
from snoozeboard_core.tasks.program import Program
from snoozeboard_core.tasks.sample_probability import SampleProbability

PRESETS: dict[str, type[ChallengeFile]] = {
    Task.SAMPLE_PROBABILITY: SampleProbability,
    Task.APNEA_SCREENING: ApneaScreening,
    Task.APNEA_MINUTES: ApneaMinutes,
    Task.PROGRAM: Program,
}


def parse(keys: Mapping[str, Any]) -> ChallengeFile:
    """Validate a challenge file's keys with its task's preset. Raises pydantic's `ValidationError`."""
    return PRESETS.get(str(keys.get("task")), SampleProbability).model_validate(keys)
