"""The input files of records that are copied whole: their digests at loading, and a worker's copy of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate
from pathlib import Path

from snoozeboard_core.data.views import unreadable
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.digests import file_digest, json_digest
from snoozeboard_sandbox.errors import PlatformFault


def input_paths(record: Record) -> list[Path]:
    return [Path(record.folder, name) for name in record.inputs]


def _stamp(paths: Iterable[Path]) -> str:
    """Return a value that changes whenever one of the files does, and costs no reading."""
    found = [(str(path), path.stat()) for path in paths]
    return json_digest(
        [[name, each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns] for name, each in found]
    )


def _digests(paths: Iterable[Path]) -> dict[str, str]:
    return {path.name: file_digest(path) for path in paths}


def fingerprint(
    records: Sequence[Record], known: Mapping[str, Record], on_progress: Callable[[int, int], None]
) -> None:
    """Fill in the digest of every input file. `known` has the records of earlier loads, by stamp."""
    for record in records:
        record.stamp = _stamp(input_paths(record))
        if earlier := known.get(record.stamp):
            record.inputs = earlier.inputs
    due = [record for record in records if record.stamp not in known]
    paths = [input_paths(record) for record in due]
    sizes = [sum(path.stat().st_size for path in each) for each in paths]
    total = sum(sizes)
    with ThreadPoolExecutor(4) as pool:
        for record, digests, done in zip(due, pool.map(_digests, paths), accumulate(sizes), strict=True):
            record.inputs = digests
            on_progress(done, total)


class Inputs:
    """This finds a worker's copy of the data, which must be the data that the challenge was loaded with."""

    def __init__(self, data_map: Mapping[Path, Path]) -> None:
        self._map = sorted(data_map.items(), key=lambda pair: -len(pair[0].parts))
        self._digests: dict[str, dict[str, str]] = {}  # by stamp, so a file is hashed once

    def here(self, path: Path) -> Path:
        moved = (here / path.relative_to(there) for there, here in self._map if path.is_relative_to(there))
        return next(moved, path)

    def checked_paths(self, record: Record) -> list[Path]:
        paths = [self.here(path) for path in input_paths(record)]
        try:
            stamp = _stamp(paths)
            if stamp != record.stamp and stamp not in self._digests:
                self._digests[stamp] = _digests(paths)
        except OSError as error:
            raise unreadable(error) from None
        found = self._digests.get(stamp, record.inputs)
        for path in paths:
            if found[path.name] != record.inputs[path.name]:
                raise PlatformFault(f"{path} differs from the file that was loaded. Restore that file.")
        return paths
