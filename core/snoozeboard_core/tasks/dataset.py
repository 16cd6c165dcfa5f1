"""Checking a challenge's WFDB records, choosing its subsets, and fingerprinting what sandboxes will get."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate
from pathlib import Path

from snoozeboard_core.challenge_file import Data, Task
from snoozeboard_core.tables import Record
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind, label_suffix
from snoozeboard_scoring.labels.records import Header, check_as_given, find_records, read_header

_NAME = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_SUFFIX = re.compile(r"[._-][\w.-]+", re.ASCII)
_SIGNAL_ENDINGS = (".mat", ".dat")


def stamp(paths: Iterable[Path]) -> str:
    """Changes whenever one of the files does, and costs no reading."""
    found = [(str(path), path.stat()) for path in paths]
    return json_digest(
        [[name, each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns] for name, each in found]
    )


def seeded_order(names: Iterable[str], seed: int) -> list[str]:
    """Shuffled by a hash, so a draw is the same on every machine and library version."""
    return sorted(names, key=lambda name: digest_of(f"{seed}:{name}".encode()))


def input_paths(record: Record) -> list[Path]:
    return [Path(record.folder, name) for name in record.inputs]


def checked_inputs(data: Data, problems: list[str]) -> list[str]:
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
        elif (size := path.stat().st_size) < needed:
            yield f"{path} is truncated: it has {size:,} bytes, and its header needs {needed:,}."
        elif any(labels.exists() and path.samefile(labels) for labels in label_files):
            yield f"{path} is a link to the record's labels, which no entry may see."


def _unreadable_signals(folder: Path, header: Header, files: Sequence[str]) -> Iterable[str]:
    """A signal file may be kept from entries, as where they get beat times alone. It may not be misnamed."""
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


def read_record(
    name: str, folder: Path, *, task: Task, labels: LabelKind, inputs: Sequence[str], problems: list[str]
) -> Record | None:
    """A record that is in no subset yet and has no fingerprint, or None if it is unreadable."""
    if not _NAME.fullmatch(name):
        problems.append(
            f'{folder}: the record name "{name}" may hold only letters, digits, "_", "-" and ".".'
        )
        return None
    files = [name + suffix for suffix in inputs]
    try:
        header = read_header(folder, name)
        faults = list(_input_problems(folder, header, files))
        problems.extend(faults or (_unreadable_signals(folder, header, files) if ".hea" in inputs else ()))
        truth = task.kind.data.read_labels(labels, folder, name, samples=header.samples, problems=problems)
    except InvalidData as error:
        problems.append(str(error))
        return None
    return Record(
        name=name,
        hidden=False,
        provisional=False,
        folder=str(folder),
        samples=header.samples,
        frequency=header.frequency,
        inputs=dict.fromkeys(files, ""),
        labels=truth,
        labels_digest=digest_of(truth),
    )


def find(key: str, folder: str | None, base: Path, problems: list[str]) -> dict[str, Path]:
    if folder is None:
        problems.append(f"data.{key}: is missing. Dry runs need public records.")
        return {}
    path = (base / Path(folder).expanduser()).resolve()
    try:
        found = find_records(path)
    except InvalidData as error:
        problems.append(f"data.{key}: {error}")
        return {}
    if not found:
        problems.append(f"data.{key}: {path} holds no record (NAME.hea or NAME/NAME.hea).")
    return found


def _listed(key: str, wanted: list[str], names: Iterable[str], problems: list[str]) -> list[str]:
    present = set(names)
    if present and (unknown := [name for name in wanted if name not in present]):
        problems.append(f"data.{key}: no such record in that split: {some(unknown)}.")
    return sorted(present.intersection(wanted))


def dry_run_names(data: Data, public: Iterable[str], problems: list[str]) -> list[str]:
    if isinstance(data.dry_run, list):
        return _listed("dry_run", data.dry_run, public, problems)
    return sorted(public)[: data.dry_run]


def provisional_names(
    data: Data, hidden: Iterable[str], problems: list[str], groups: Sequence[Sequence[str]] = ()
) -> list[str]:
    """Choose the provisional subset. If there are `groups`, it takes each whole or not at all."""
    if isinstance(data.provisional, list):
        listed = set(data.provisional)
        if parted := [
            name for group in groups if not listed.isdisjoint(group) for name in group if name not in listed
        ]:
            problems.append(
                f"data.provisional: divides a group. Add {some(parted)}, or remove the rest of theirs."
            )
        return _listed("provisional", data.provisional, hidden, problems)
    if data.provisional > 1:
        problems.append("data.provisional: give a fraction of at most 1, or a list of hidden records.")
    by_first = {min(group): group for group in groups} or {name: [name] for name in hidden}
    wanted, chosen = round(data.provisional * sum(map(len, by_first.values()))), list[str]()
    for group in map(by_first.__getitem__, seeded_order(by_first, data.seed)):
        if chosen and len(chosen) + len(group) / 2 > wanted:
            break
        chosen += group
    return chosen


def public_records(data: Data, *, base: Path, problems: list[str]) -> list[Record]:
    """The dry run's records. Nothing hidden is looked for, as entrants do not have it."""
    public = find("public", data.public, base, problems)
    inputs = checked_inputs(data, problems)
    task = Task.SAMPLE_PROBABILITY
    found = (
        read_record(name, public[name], task=task, labels=data.labels, inputs=inputs, problems=problems)
        for name in dry_run_names(data, public, problems)
    )
    return [record for record in found if record]


def survey(task: Task, data: Data, *, base: Path, problems: list[str]) -> list[Record]:
    return task.kind.data.survey(data, base=base, problems=problems)


def fingerprint(
    records: Sequence[Record],
    known: Mapping[str, Record],
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """Fill in the digest of every input file."""

    def fill(record: Record) -> None:
        record.inputs = {path.name: file_digest(path) for path in input_paths(record)}

    for record in records:
        record.stamp = stamp(input_paths(record))
        if earlier := known.get(record.stamp):
            record.inputs = earlier.inputs
    due = [record for record in records if record.stamp not in known]
    sizes = [sum(path.stat().st_size for path in input_paths(record)) for record in due]
    total = sum(sizes)
    with ThreadPoolExecutor(4) as pool:
        for done, _ in zip(accumulate(sizes), pool.map(fill, due), strict=True):
            on_progress(done, total)


def data_digest(records: Iterable[Record]) -> str:
    """One fingerprint for a set of records: their inputs and their labels."""
    return json_digest({record.name: [record.inputs, record.labels_digest] for record in records})
