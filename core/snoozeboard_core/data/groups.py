"""`group`: the records of one patient, which stay together in every split and resample."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import paths
from snoozeboard_core.data.manifest import Tree
from snoozeboard_core.text import counted, pasteable, some, toml
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import folded, folded_id

Values = Mapping[str, Mapping[str, str]]  # by record, for each field and each "FILE:COLUMN"

_PATIENT = re.compile(
    r"((.*[\W_])?(patient|subject|participant|person|individual|subj)"
    r"|.*(patient|subject|participant|person|individual|subj|pat|pt)[\W_]?(id|no|nr|num|number|code|key|name)"
    r"|(.*[\W_])?(pid|mrn))\.?",
    re.IGNORECASE,
)
_IN_NAME = "{group}"
_BIDS = "sub-{group}_*"
_UNKNOWN_IN_EDF = "x "
_YES_OR_NO = frozenset({"0", "1", "true", "false", "yes", "no", "y", "n"})
_MISSING = frozenset({"", "na", "n/a", "nan", "null", "none"})


def looks_like_patient(heading: str) -> bool:
    return len(heading) < 100 and bool(_PATIENT.fullmatch(heading.strip()))


def candidates(data: Data) -> Callable[[str], bool]:
    """Return a test of whether a field or a column must be known for every record, as a possible group."""
    named = {folded(data.group), folded(data.group.partition(":")[2])} if data.group else set()
    return cache(lambda name: folded(name) in named if data.group else looks_like_patient(name))


def _column(group: str, names: Sequence[str], values: Values) -> Mapping[str, str]:
    if _IN_NAME in group:
        matches = re.compile(paths.capturing(group, "group"), re.IGNORECASE).fullmatch
        return {name: found[1] for name in names if (found := matches(name))}
    table, colon, heading = group.partition(":")
    wanted = {folded(group), folded(paths.normalised(table) + colon + heading)}
    return next((each for label, each in values.items() if folded(label) in wanted), {})


def by_record(group: str, names: Sequence[str], values: Values) -> dict[str, str]:
    """Return each record's group. Raise `InvalidData` if a record has none, since it could be anyone's."""
    column = _column(group, names, values)
    found = {name: folded_id(column.get(name, "")) for name in names}
    if not column:
        has = some([toml(label) for label in values if not label.startswith(("the ", "("))], 40)
        raise InvalidData(
            f"{toml(group)} is no field, and no column of a table of records. There are {has or 'none'}"
        )
    if lacking := [name for name, value in found.items() if value in _MISSING]:
        raise InvalidData(f"{toml(group)} has no value for {some(lacking)}. Every record needs one")
    return found


def undeclared(
    sides: Sequence[tuple[Sequence[str], Values]], known: Sequence[str] = ()
) -> Iterator[tuple[str, str]]:
    """Yield what looks like a patient's id and is the same for several records, with the evidence.

    The `known` columns are ids, whatever their headings.
    """
    labels = (label for _, values in sides for label in values)
    likely = (label for label in labels if looks_like_patient(label.rpartition(":")[2]))
    for label in dict.fromkeys([*known, *likely, _BIDS]):
        found = (folded_id(each) for side in sides for each in _column(label, *side).values())
        ids = [each for each in found if each not in _MISSING and not each.startswith(_UNKNOWN_IN_EDF)]
        if 1 < len(set(ids)) < len(ids) and not set(ids) <= _YES_OR_NO:
            yield label, f"{counted(len(set(ids)), 'value')} for {counted(len(ids), 'record')}"


def assign(data: Data, sides: Sequence[tuple[Tree, Values]], subject_keys: Sequence[str]) -> Iterator[str]:
    """Give the public and the hidden tree their groups, and yield what is wrong with them."""
    if data.group is None:
        likely = undeclared([(tree.names, values) for tree, values in sides], subject_keys)
        for label, evidence in islice(likely, 1):
            lines = [f"group = {toml(label)}  # keeps them together", "group = false  # they are independent"]
            yield (
                f"data.group: is missing, and {label} looks like a patient's id: it has {evidence}. If a "
                "patient's records are in two sets, scores are too high and intervals too narrow. "
                f"Add one of:{pasteable(lines)}"
            )
    if not data.group:
        return
    try:
        public, hidden = found = [by_record(data.group, tree.names, values) for tree, values in sides]
    except InvalidData as error:
        yield f"data.group: {error}."
        return
    for (tree, _), group_of in zip(sides, found, strict=True):
        numbers = dict[str, int]()
        tree.groups = [numbers.setdefault(group_of[name], len(numbers)) for name in tree.names]
    known = set(public.values())
    if not data.group_overlap and (both := [name for name, group in hidden.items() if group in known]):
        lines = [f"ignore = {toml([*(data.ignore or ()), *both])}"] if len(both) <= 100 else []
        lines.append("group_overlap = true  # the task is to predict for known patients")
        yield (
            f"data.group: the hidden records {some(both)} have the same {data.group} as public ones. "
            f"Divide the records with `snoozeboard dataset split`, or add one of:{pasteable(lines)}"
        )
