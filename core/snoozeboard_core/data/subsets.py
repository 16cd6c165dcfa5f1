"""Choosing the records of the dry run, and the provisional subset."""

from collections.abc import Iterable, Sequence

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import digest_of


def seeded_order(names: Iterable[str], seed: int) -> list[str]:
    """Shuffle names by a hash, so that a draw is the same on every machine and library version."""
    return sorted(names, key=lambda name: digest_of(f"{seed}:{name}".encode()))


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
