"""WFDB records, with a label for each sample or for each minute."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.challenges.surveys.base import Earlier, OnProgress, Survey, Surveyor
from snoozeboard_core.data import subsets
from snoozeboard_core.data.record_files import fingerprint, input_paths
from snoozeboard_core.tables import Record
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.limits import size
from snoozeboard_scoring import answers
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind, Labels, label_suffix, read_labels
from snoozeboard_scoring.labels.records import Header, check_as_given, find_records, read_header, skim_header

_NAME = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_SUFFIX = re.compile(r"[._-][\w.-]+", re.ASCII)
_SIGNAL_ENDINGS = (".mat", ".dat")
_LINE_BYTES = len("0.123\n")


def _checked_inputs(data: Data, problems: list[str]) -> list[str]:
    labels = tuple(label_suffix(kind) for kind in LabelKind)
    usable = []
    for suffix in dict.fromkeys(data.inputs):
        if not _SUFFIX.fullmatch(suffix):
            problems.append(f'data.inputs: "{suffix}" is not a file extension such as ".hea".')
        elif suffix.lower().endswith(labels):
            problems.append(f'data.inputs: "{suffix}" is a label file, which no entry may see. Remove it.')
        elif suffix == ".vec":
            problems.append('data.inputs: ".vec" is what an entry writes. Remove it.')
        else:
            usable.append(suffix)
    if not data.inputs:
        problems.append("data.inputs: is empty, so an entry would have nothing to read.")
    return usable


def _input_problems(folder: Path, header: Header, files: Sequence[str]) -> Iterable[str]:
    label_files = [folder / f"{header.name}{label_suffix(kind)}" for kind in LabelKind]
    for path in (folder / file for file in files):
        needed = header.signal_files.get(path.name, 0)
        if not path.is_file():
            yield f"{path} is missing."
        elif (found := path.stat().st_size) < needed:
            yield f"{path} is truncated: it has {found:,} bytes, and its header needs {needed:,}."
        elif any(labels.exists() and path.samefile(labels) for labels in label_files):
            yield f"{path} is a link to the record's labels, which no entry may see."


def _unreadable_signals(folder: Path, header: Header, files: Sequence[str]) -> Iterable[str]:
    """Yield a problem for a misnamed signal file. One may be withheld, as when entries get only beats."""
    endings = {Path(file).suffix.lower() for file in files}
    unnamed = [file for file in files if file.endswith(_SIGNAL_ENDINGS) and file not in header.signal_files]
    none_given = header.signal_files.keys().isdisjoint(files)
    for file in sorted(header.signal_files.keys() - files):
        if Path(file).suffix.lower() in endings or (unnamed and none_given):
            yield (
                f"{folder / header.name}.hea names the signal file {file}, but an entry gets only "
                f"{', '.join(files)}. Correct the header, or data.inputs."
            )
            return
    try:
        check_as_given(folder, header, files)
    except InvalidData as error:
        yield str(error)


def _traits(record: Record) -> dict[str, object]:
    header = skim_header(Path(record.folder, f"{record.name}.hea"))
    signals = header.signals if header else ()
    return {
        "a different sampling frequency": record.frequency,
        "other signals": tuple((name, file in record.inputs) for file, name in signals),
        "a different set of empty input files": tuple(
            not path.stat().st_size for path in input_paths(record)
        ),
    }


def _has_targets(records: Iterable[Record]) -> bool:
    return any(Labels.from_bytes(record.labels).targets for record in records)


class LabelledSamples(Surveyor):
    def _find(self, key: str, folder: str | None) -> dict[str, Path]:
        if folder is None:
            self.problems.append(f"data.{key}: is missing. Dry runs need public records.")
            return {}
        path = (self.base / Path(folder).expanduser()).resolve()
        try:
            found = find_records(path)
        except InvalidData as error:
            self.problems.append(f"data.{key}: {error}")
            return {}
        if not found:
            self.problems.append(f"data.{key}: {path} holds no record (NAME.hea or NAME/NAME.hea).")
        return found

    def _read_labels(self, folder: Path, header: Header) -> bytes:
        found = read_labels(self.file.data.labels, folder, header.name)
        if found.length != header.samples:
            self.problems.append(
                f"{folder / header.name}{label_suffix(self.file.data.labels)} "
                f"labels {found.length:,} samples, but the header has {header.samples:,}."
            )
        return found.to_bytes()

    def _read(self, folders: Mapping[str, Path], inputs: Sequence[str]) -> Iterator[Record]:
        """Yield the readable records, which are in no subset yet and have no fingerprint."""
        for name, folder in folders.items():
            if not _NAME.fullmatch(name):
                self.problems.append(
                    f'{folder}: the record name "{name}" may hold only letters, digits, "_", "-" and ".".'
                )
                continue
            files = [name + suffix for suffix in inputs]
            try:
                header = read_header(folder, name)
                faults = list(_input_problems(folder, header, files))
                self.problems.extend(
                    faults or (_unreadable_signals(folder, header, files) if ".hea" in inputs else ())
                )
                labels = self._read_labels(folder, header)
            except InvalidData as error:
                self.problems.append(str(error))
                continue
            yield Record(
                name=name,
                hidden=False,
                provisional=False,
                folder=str(folder),
                samples=header.samples,
                frequency=header.frequency,
                inputs=dict.fromkeys(files, ""),
                labels=labels,
                labels_digest=digest_of(labels),
            )

    def survey_public(self) -> Survey:
        data = self.file.data
        public, inputs = self._find("public", data.public), _checked_inputs(data, self.problems)
        chosen = {name: public[name] for name in subsets.dry_run_names(data, public, self.problems)}
        return Survey(list(self._read(chosen, inputs)))

    def _records(self) -> list[Record]:
        data, problems = self.file.data, self.problems
        hidden, public = self._find("hidden", data.hidden), self._find("public", data.public)
        inputs = _checked_inputs(data, problems)
        dry_run = set(subsets.dry_run_names(data, public, problems))
        provisional = set(subsets.provisional_names(data, hidden, problems))
        if both := sorted(public.keys() & hidden.keys()):
            problems.append(f"data: these records are both public and hidden: {some(both)}.")
        records = [
            each
            for each in self._read(public | hidden, inputs)
            if each.name in hidden or each.name in dry_run
        ]
        for record in records:
            record.hidden, record.provisional = record.name in hidden, record.name in provisional
        subset = [record for record in records if record.provisional]
        if subset and len(subset) == len(provisional) and not _has_targets(subset):
            problems.append(
                "data.provisional: the subset has no target samples, so no entry could get a score. "
                "Make it larger, list its records, or change data.seed."
            )
        rest = [record for record in records if record.hidden and not record.provisional]
        if data.final == "rest" and rest and not _has_targets(rest):
            problems.append(
                "data.final: the remaining records have no target samples, so no entry could get a final "
                "score."
            )
        return records

    def _warnings(self, records: Sequence[Record]) -> Iterator[str]:
        """Yield what may make an entry that passed its dry run fail on a hidden record."""
        tried = {each for record in records if not record.hidden for each in _traits(record).items()}
        unlike = defaultdict(list)
        for record in (each for each in records if each.hidden):
            for trait, value in _traits(record).items():
                if (trait, value) not in tried:
                    unlike[trait].append(record.name)
        for trait, names in unlike.items():
            yield (
                f"These hidden records have {trait} than any record of the dry run, so entries may fail on "
                f"them: {some(names)}. Correct them, or add such a record to data.dry_run."
            )
        most = self.file.record_limits.output_bytes
        if long := [record.name for record in records if record.samples * _LINE_BYTES > most]:
            yield (
                f"A vector with three decimals would exceed the output limit of {size(most)} "
                f"on {some(long)}. Raise output under [limits]."
            )

    def survey(self, earlier: Earlier, on_progress: OnProgress) -> Survey:
        records = self._records()
        if self.problems:
            return Survey(records)
        fingerprint(records, earlier.records, on_progress)
        return Survey(records, warnings=list(self._warnings(records)))


class LabelledMinutes(LabelledSamples):
    """These records have no inputs and none are public, since entrants have the signals already."""

    def _read_labels(self, folder: Path, header: Header) -> bytes:
        return answers.read_minutes(folder, header.name).encode()

    def _records(self) -> list[Record]:
        records = list(self._read(self._find("hidden", self.file.data.hidden), []))
        for record in records:
            record.hidden = record.provisional = True
        return records

    def _warnings(self, records: Sequence[Record]) -> Iterator[str]:
        return iter(())

    @staticmethod
    def reload_warnings(old: Mapping[str, Record], new: Sequence[Record]) -> Iterator[str]:
        if longer := [
            each.name for each in new if each.name in old and len(each.labels) > len(old[each.name].labels)
        ]:
            yield (
                f"The labels of {some(longer)} have more minutes now. "
                "Earlier entries have no answer for those."
            )
