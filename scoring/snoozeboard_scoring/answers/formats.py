"""The 2000 Challenge's templates and annotation files, read knowing only names and counts of minutes."""

import re
from collections.abc import Collection, Mapping

from snoozeboard_scoring.answers.uploads import AnnotationFile, AnswerText
from snoozeboard_scoring.errors import InvalidAnswers, quoted
from snoozeboard_scoring.labels.annotations import APNEA, NORMAL, Annotations, parse_annotations

_HOUR = re.compile(r"([0-9]{1,6})(.*)")
_LETTERS = {NORMAL: "N", APNEA: "A", 13: "?", 30: "?", 37: "?"}  # the last three print as Q, ? and x
_APNEA_ECG_HZ = 100
_MOST_BYTES_A_MINUTE = 256


def classes_from_text(text: AnswerText, names: Collection[str]) -> dict[str, str]:
    """Read each record's class from lines such as `x01 A`."""
    known = {name.lower(): name for name in names}
    given: dict[str, str] = {}
    for where, (word, *rest) in text.lines():
        if not rest and word.lower() not in known and word[:-1].lower() in known:
            word, rest = word[:-1], [word[-1]]
        name = _new_record(where, word, known, given)
        if not rest:
            raise InvalidAnswers(
                f"{where}: {name} has no class. Write A, B or C after it, or ? for no answer."
            )
        given[name] = " ".join(rest).upper()
        if given[name] not in ("A", "B", "C", "X", "?"):
            raise InvalidAnswers(
                f"{where}: {quoted(' '.join(rest))} is not a class. Write A, B or C, or ? for no answer."
            )
    _require_all(names, given)
    return given


def minutes_from_text(text: AnswerText, counts: Mapping[str, int], *, accepted: bool) -> dict[str, str]:
    """Read each record's name on a line, then for each hour its number and a letter for each minute.

    A file that was `accepted` under other counts is cut or padded to these.
    """
    known = {name.lower(): name for name in counts}
    given: dict[str, str] = {}
    name, where = None, ""

    def end_record() -> None:
        if name is not None and len(given[name]) < counts[name] and not accepted:
            raise InvalidAnswers(
                f"{where}: {name} ends after {len(given[name])} of its {counts[name]} minutes. "
                "Write ? for a minute with no answer."
            )

    for where, words in text.lines():
        row = _HOUR.fullmatch("".join(words))
        if row and " ".join(words).lower() not in known:
            if name is None:
                raise InvalidAnswers(f"{where}: a record's name must come before its hours.")
            if not accepted:
                _check_hour(where, name, int(row[1]), row[2], len(given[name]), counts[name])
            given[name] += row[2].upper()
            continue
        if name and re.fullmatch(r"[ANX?]+", "".join(words), re.IGNORECASE) and words[0].lower() not in known:
            raise InvalidAnswers(f"{where}: the line must begin with the number of its hour, counted from 0.")
        end_record()
        name = _new_record(where, words[0], known, given)
        if len(words) > 1:
            raise InvalidAnswers(f"{where}: {name} must be alone on its line, with its hours below it.")
        given[name] = ""
    end_record()
    _require_all(counts, given)
    return {name: letters[: counts[name]].ljust(counts[name], "?") for name, letters in given.items()}


def _check_hour(where: str, name: str, hour: int, letters: str, done: int, count: int) -> None:
    if stray := re.search(r"[^ANXanx?]", letters):
        raise InvalidAnswers(f"{where}: {quoted(stray[0])} is not a label. Write A or N, or ? for no answer.")
    if done == count and letters:
        raise InvalidAnswers(f"{where}: {name} has only {count} minutes. Remove this line.")
    if done < count and hour * 60 != done:
        raise InvalidAnswers(f"{where}: hour {done // 60} of {name} must come next, not hour {hour}.")
    if len(letters) != (expected := min(60, count - done)):
        raise InvalidAnswers(f"{where}: hour {hour} of {name} needs {expected} letters, not {len(letters)}.")


def _new_record(where: str, word: str, known: Mapping[str, str], given: Collection[str]) -> str:
    name = known.get(word.lower())
    if name is None:
        raise InvalidAnswers(f"{where}: {quoted(word)} is not one of this challenge's records.")
    if name in given:
        raise InvalidAnswers(f"{where}: {name} is answered a second time. Keep one answer.")
    return name


def _require_all(names: Collection[str], given: Collection[str]) -> None:
    if missing := sorted(name for name in names if name not in given):
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise InvalidAnswers(f"There is no answer for {', '.join(missing[:5])}{more}. Include every record.")


def minutes_from_annotations(
    files: Mapping[str, AnnotationFile], counts: Mapping[str, int], *, accepted: bool
) -> dict[str, str]:
    """Read each minute's letter from the annotation in it. Those after the last labelled one are ignored."""
    _require_all(counts, files)
    return {name: _minutes(files[name], count, accepted) for name, count in sorted(counts.items())}


def _minutes(file: AnnotationFile, count: int, accepted: bool) -> str:
    where = quoted(file.member)
    if not accepted and len(file.data) > _MOST_BYTES_A_MINUTE * (count + 60):
        raise InvalidAnswers(f"{where} is too large to hold one annotation per minute.")
    try:
        annotations = parse_annotations(file.data)
    except ValueError as error:
        raise InvalidAnswers(f"{where} is not a WFDB annotation file: {error}.") from None
    step = _samples_a_minute(annotations, count, accepted)
    letters: dict[int, str] = {}
    for sample, code in zip(annotations.samples, annotations.codes, strict=True):
        if code not in _LETTERS:
            raise InvalidAnswers(f"{where}, sample {sample}: write A or N, or Q for no answer.")
        if (minute := int((sample + 0.5) // step)) in letters:
            raise InvalidAnswers(f"{where}, sample {sample}: minute {minute} is annotated a second time.")
        letters[minute] = _LETTERS[code]
    for minute in range(count):
        if minute not in letters and not accepted:
            raise InvalidAnswers(
                f"{where} has no annotation for minute {minute} (sample {round(minute * step)}). "
                f"The record has {count} minutes; write Q for one with no answer."
            )
    return "".join(letters.get(minute, "?") for minute in range(count))


def _samples_a_minute(annotations: Annotations, count: int, accepted: bool) -> float:
    if annotations.frequency:
        return 60 * annotations.frequency
    samples = annotations.samples
    count = len(samples) if accepted else count
    step = samples[1] if len(samples) == count > 1 else 0
    is_even = step > 0 and samples == list(range(0, count * step, step))
    return step if is_even else 60 * _APNEA_ECG_HZ
