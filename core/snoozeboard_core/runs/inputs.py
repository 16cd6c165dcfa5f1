"""A worker's copy of the data, which must be the data that the challenge was loaded with."""

from collections.abc import Mapping
from pathlib import Path

from snoozeboard_core.data.views import unreadable
from snoozeboard_core.tables import Record
from snoozeboard_core.tasks import dataset
from snoozeboard_sandbox import digests
from snoozeboard_sandbox.errors import PlatformFault


class Inputs:
    def __init__(self, data_map: Mapping[Path, Path]) -> None:
        self._map = sorted(data_map.items(), key=lambda pair: -len(pair[0].parts))
        self._digests: dict[str, dict[str, str]] = {}  # by stamp, so a file is hashed once

    def here(self, path: Path) -> Path:
        moved = (here / path.relative_to(there) for there, here in self._map if path.is_relative_to(there))
        return next(moved, path)

    def of(self, record: Record) -> list[Path]:
        paths = [self.here(path) for path in dataset.input_paths(record)]
        try:
            stamp = dataset.stamp(paths)
            if stamp != record.stamp and stamp not in self._digests:
                self._digests[stamp] = {path.name: digests.file_digest(path) for path in paths}
        except OSError as error:
            raise unreadable(error) from None
        found = self._digests.get(stamp, record.inputs)
        for path in paths:
            if found[path.name] != record.inputs[path.name]:
                raise PlatformFault(f"{path} differs from the file that was loaded. Restore that file.")
        return paths
