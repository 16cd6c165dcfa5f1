"""Checking a challenge's data before it is loaded. A plan's `data` chooses one of `SURVEYORS`."""

from snoozeboard_core.challenges.surveys.base import Surveyor
from snoozeboard_core.challenges.surveys.declared import DeclaredData
from snoozeboard_core.challenges.surveys.wfdb import LabelledMinutes, LabelledSamples

SURVEYORS: dict[str, type[Surveyor]] = {
    "wfdb": LabelledSamples,
    "minutes": LabelledMinutes,
    "declared": DeclaredData,
}
