"""How large an entry's archive may be."""

from dataclasses import dataclass

GIB = 2**30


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
    """Exact, so that a message about one byte too many does not show two equal figures."""
    for unit, factor in (("GiB", GIB), ("MiB", 2**20), ("KiB", 2**10)):
        if size and size % factor == 0:
            return f"{size // factor} {unit}"
    return f"{size:,} bytes"
