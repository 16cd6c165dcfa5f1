"""Dividing records into a public and a hidden split that are alike and share no subject."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from shlex import quote

import numpy as np

from snoozeboard_cli.datasets.covariates import Table
from snoozeboard_cli.datasets.dataset import Dataset
from snoozeboard_core.text import pasteable
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind, read_labels

_BANDS = 4


def check_share(share: float) -> None:
    if not 0 < share < 1:
        raise InvalidData(f"The hidden share must lie between 0 and 1, not {share}.")


def choose_hidden(
    records: Collection[str],
    *,
    share: float,
    seed: int = 0,
    strata: Sequence[Mapping[str, str]] = (),
    together: Iterable[Sequence[str]] = (),
) -> set[str]:
    """Choose about `share` of the records, and of each stratum. Each list in `together` stays on one side.

    Groups are lined up by stratum, in seeded order within it. Each then goes to the side that keeps the
    running count nearest to the share, so an odd record of one stratum is made up for in the next.
    """
    check_share(share)
    groups = _groups(records, together)
    if len(groups) < 2:
        raise InvalidData("Splitting needs at least two records, from different subjects.")

    def shuffled(text: str) -> bytes:
        return hashlib.sha256(f"{seed} {text}".encode()).digest()

    def place(group: list[str]) -> list[bytes]:
        usual = (Counter(stratum.get(name, "") for name in group).most_common(1)[0][0] for stratum in strata)
        return [*map(shuffled, usual), shuffled(group[0])]

    groups.sort(key=place)
    hidden: set[str] = set()
    seen = 0
    for group in groups:
        seen += len(group)
        if len(hidden) + len(group) / 2 <= share * seen:
            hidden.update(group)
    if not 0 < len(hidden) < seen:
        side = "public" if hidden else "hidden"
        raise InvalidData(f"A hidden share of {share} leaves no {side} record among these {seen}. Change it.")
    return hidden


def _groups(records: Collection[str], together: Iterable[Sequence[str]]) -> list[list[str]]:
    group_of = {name: [name] for name in records}
    for names in together:
        for first, second in pairwise(names):
            small, large = sorted((group_of[first], group_of[second]), key=len)
            if small is not large:  # moving the smaller group keeps the work near linear
                large += small
                group_of.update(dict.fromkeys(small, large))
    return [sorted(group) for name, group in group_of.items() if name == group[0]]


def ask_for_subject(dataset: Dataset) -> None:
    """Refuse if something looks like a patient's id, or a table that might hold one cannot be read."""
    found = dataset.likely_subjects()
    lines = [f"--subject {quote(label)}  # {evidence}" for label, evidence in found.items()]
    choices = pasteable([*lines, "--no-subject  # the records are independent"])
    if found:
        raise InvalidData(
            f"{next(iter(found))} looks like a patient's id. If a patient is in both splits, scores are too "
            f"high. Add one of:{choices}"
        )
    for folder in dataset.folders:
        for path, reason in folder.refused.items():
            if not (dataset.table and dataset.table.path.samefile(folder.root / path)):
                raise InvalidData(f"{reason}\nIt may name patients. Give it as --table, or add:{choices}")


def subjects(records: Collection[str], table: Table, heading: str) -> list[list[str]]:
    """Return the records of each subject. One of no known subject might be anyone's, so it is refused."""
    subject_of, groups = table.ids(heading, records), defaultdict(list)
    for name in records:
        if name not in subject_of:
            column = table.heading(heading)
            raise InvalidData(f"{table.path} gives no {column} for {name}. Every record needs one.")
        groups[subject_of[name]].append(name)
    return list(groups.values())


def column_strata(records: Collection[str], table: Table, heading: str) -> dict[str, str]:
    """Return each record's category, or its number's quartile. Those with no value form one more stratum."""
    values = table.values(heading, records)
    if not values:
        raise InvalidData(f"{table.path} has no {table.heading(heading)} value for any of the records.")
    return _banded(values) if table.numbers(heading) else values


def label_strata(records: Mapping[str, Path], kind: LabelKind) -> dict[str, str]:
    """Return each record's quartile by the share of its scored samples that are targets."""
    labels = {name: read_labels(kind, folder, name) for name, folder in records.items()}
    return _banded({name: one.targets / max(1, one.scored) for name, one in labels.items()})


def _banded(values: Mapping[str, float]) -> dict[str, str]:
    if len(set(values.values())) <= 2 * _BANDS:  # codes for categories, most likely
        return {name: str(value) for name, value in values.items()}
    edges = np.quantile(list(values.values()), np.arange(1, _BANDS) / _BANDS)
    bands = np.searchsorted(edges, list(values.values()))
    return {name: f"band {band}" for name, band in zip(values, bands, strict=True)}
