"""How large an entry's archive may be."""

from dataclasses import dataclass

from snoozeboard_sandbox import limits
from snoozeboard_sandbox.limits import GIB


@dataclass(frozen=True)
class ArchiveLimits:
    """The authors' vectors are never unpacked with the code, so they have limits of their own.

    A 2018 night is at most 7.2 million lines: 180 MB as `numpy.savetxt` writes them. All 1,983 nights at
    three decimals are 66 GB.
    """

    archive_bytes: int = 8 * GIB
    unpacked_bytes: int = 4 * GIB
    members: int = 100_000
    vector_bytes: int = GIB // 2
    total_vector_bytes: int = 160 * GIB


def in_units(size: int) -> str:
    return limits.size(size, exact=True)
