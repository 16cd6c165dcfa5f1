"""Scoring the two events of the 2000 Challenge: a class for each record, and a label for each minute.

A refused file costs no attempt, so a refusal must say nothing of the truth. The readers are therefore
given only the records' names and their counts of minutes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_scoring.answers import formats
from snoozeboard_scoring.answers.uploads import AnswerText, open_upload
from snoozeboard_scoring.errors import InvalidAnswers, InvalidData
from snoozeboard_scoring.labels.annotations import APNEA, NORMAL, read_annotations

__all__ = ["AnswerScore", "classify", "read_minutes", "score_minutes", "score_screening"]


@dataclass(frozen=True)
class AnswerScore:
    score: int
    metrics: dict[str, int]
    # By record: 1 or 0 for its class, or for each of its minutes.
    points: list[list[int]] = field(default_factory=list, compare=False, repr=False)


def read_minutes(folder: Path, name: str) -> str:
    """Return the true A or N of each minute. Their number comes from `NAME.apn`, not from the header."""
    path = folder / f"{name}.apn"
    annotations = read_annotations(path)
    if not annotations.codes:
        raise InvalidData(f"{path} has no minute labels.")
    step = annotations.samples[-1] / max(1, len(annotations.samples) - 1)
    for minute, (sample, code) in enumerate(zip(annotations.samples, annotations.codes, strict=True)):
        if code not in (NORMAL, APNEA):
            raise InvalidData(f"{path}: the annotation at sample {sample} is neither A nor N.")
        if abs(sample - minute * step) > 1 or (minute and step <= 0):
            raise InvalidData(
                f"{path} must label every minute from sample 0, but the spacing is irregular at sample "
                f"{sample}."
            )
    return "".join("A" if code == APNEA else "N" for code in annotations.codes)


def classify(minutes: str) -> str:
    """Return A (apnea), B (borderline) or C (control). A night that the published rule leaves out is B."""
    total = minutes.count("A")
    by_hour = (minutes.count("A", start, start + 60) for start in range(0, len(minutes), 60))
    if total >= 100 and max(by_hour) >= 10:
        return "A"
    return "C" if total < 5 else "B"


def _read_answers(path: Path, truth: Mapping[str, str], *, by_minute: bool, accepted: bool) -> dict[str, str]:
    """Return each record's class, or its letter for each minute."""
    counts = {name: len(minutes) for name, minutes in truth.items()}
    upload = open_upload(path, counts, by_minute=by_minute, accepted=accepted)
    if not isinstance(upload, AnswerText):
        given = formats.minutes_from_annotations(upload, counts, accepted=accepted)
        if not by_minute:
            given = {name: classify(each) if each.strip("?") else "?" for name, each in given.items()}
    elif by_minute:
        given = formats.minutes_from_text(upload, counts, accepted=accepted)
    else:
        given = formats.classes_from_text(upload, counts)
    if not (accepted or any(letters.strip("?X") for letters in given.values())):
        wanted = "A or N for each minute" if by_minute else "A, B or C for each record"
        raise InvalidAnswers(f"The file contains no answers: it may be the blank template. Fill in {wanted}.")
    return given


def score_screening(path: Path, truth: Mapping[str, str], *, accepted: bool = False) -> AnswerScore:
    """Give a point for each record of class A or C that is given its class. `truth` holds the minutes.

    A file that was `accepted` under earlier labels is cut or padded to the present number of minutes.
    """
    given = _read_answers(path, truth, by_minute=False, accepted=accepted)
    classes = {name: classify(minutes) for name, minutes in truth.items()}
    right = [true for name, true in classes.items() if given[name] == true]
    return AnswerScore(
        score=sum(true != "B" for true in right),
        metrics={
            "out_of": sum(true != "B" for true in classes.values()),
            "three_way": len(right),
            "three_way_out_of": len(classes),
        },
        points=[[int(given[name] == true != "B")] for name, true in classes.items()],
    )


def score_minutes(path: Path, truth: Mapping[str, str], *, accepted: bool = False) -> AnswerScore:
    """Give a point for each minute that is given its label."""
    given = _read_answers(path, truth, by_minute=True, accepted=accepted)
    points = [[int(a == b) for a, b in zip(given[name], truth[name], strict=True)] for name in truth]
    return AnswerScore(score=sum(map(sum, points)), metrics={"out_of": sum(map(len, points))}, points=points)
