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


@dataclass(frozen=True)
class AnswerScore:
    score: int
    metrics: dict[str, int]
    # By record: 1 or 0 for its class, or for each of its minutes.
    points: list[list[int]] = field(default_factory=list, compare=False, repr=False)


def read_minutes(folder: Path, name: str) -> str:
    """The true A or N of each minute. Their number comes from `NAME.apn`, not from the header."""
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
    """A (apnea), B (borderline) or C (control). A night that the published rule leaves out is B."""
    total = minutes.count("A")
    worst_hour = max(
        (minutes.count("A", start, start + 60) for start in range(0, len(minutes), 60)), default=0
    )
    if total >= 100 and worst_hour >= 10:
        return "A"
    return "C" if total < 5 else "B"


def _require_an_answer(given: Mapping[str, str], wanted: str) -> None:
    if not any(letters.strip("?X") for letters in given.values()):
        raise InvalidAnswers(f"The file contains no answers: it may be the blank template. Fill in {wanted}.")


def score_screening(path: Path, truth: Mapping[str, str], *, accepted: bool = False) -> AnswerScore:
    """A point for each record of class A or C that is given its class. `truth` holds the minutes.

    A file that was `accepted` under earlier labels is cut or padded to the present number of minutes.
    """
    counts = {name: len(minutes) for name, minutes in truth.items()}
    upload = open_upload(path, counts, by_minute=False, accepted=accepted)
    if isinstance(upload, AnswerText):
        given = formats.classes_from_text(upload, counts)
    else:
        by_minute = formats.minutes_from_annotations(upload, counts, accepted=accepted)
        given = {
            name: classify(minutes) if minutes.strip("?") else "?" for name, minutes in by_minute.items()
        }
    if not accepted:
        _require_an_answer(given, "A, B or C for each record")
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
    """A point for each minute that is given its label."""
    counts = {name: len(minutes) for name, minutes in truth.items()}
    upload = open_upload(path, counts, by_minute=True, accepted=accepted)
    if isinstance(upload, AnswerText):
        given = formats.minutes_from_text(upload, counts, accepted=accepted)
    else:
        given = formats.minutes_from_annotations(upload, counts, accepted=accepted)
    if not accepted:
        _require_an_answer(given, "A or N for each minute")
    points = [[int(a == b) for a, b in zip(given[name], truth[name], strict=True)] for name in truth]
    return AnswerScore(score=sum(map(sum, points)), metrics={"out_of": sum(counts.values())}, points=points)
