"""What an entry wrote, record by record. The evaluator gets this, and no other file or row."""

import os
import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

from snoozeboard_core.challenge_file.commands import RECORD, RunSection
from snoozeboard_core.data import paths
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.output_names import OutputNames, Spellings
from snoozeboard_core.data.output_table import Origin, OutputTable
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import file_digest, json_digest
from snoozeboard_scoring.errors import InvalidData, InvalidOutput


def _found_by(pattern: str, written: Iterable[str], names: Collection[str]) -> dict[str, list[str]]:
    """Return each record's files that a glob matches, or that are in a folder that it matches."""
    glob = paths.translate(pattern, record=r"(?:\1)")
    matches = re.compile(rf"(.*)\0{glob}(?:/.*){'' if pattern.endswith('/') else '?'}", re.DOTALL).fullmatch
    found = defaultdict(list)
    for path, name in paths.owners(sorted(written), names, inside=True).items():
        if name and matches(f"{name}\0{path}"):
            found[name].append(path)
    return found


class Outputs:
    def __init__(self, run: RunSection, folder: Path, manifest: Manifest) -> None:
        self._run, self._folder, self._spellings = run, folder, Spellings(manifest)
        self._files: dict[str, list[str]] = {}
        rows = run.rows or ("several" if manifest.several else "one")
        self._table = OutputTable(folder / "rows", key=run.key, likely_keys=manifest.keys, rows=rows)
        self.digests: dict[str, str] = {}  # by record

    def missing(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.digests]

    def describe_missing(self, names: Sequence[str], alias: Callable[[str], str]) -> str:
        if repeated := [alias(name) for name in names if name in self._table.repeated]:
            return (
                f"{self._run.outputs[0]} has several rows for {some(repeated)}. Write one for each record, "
                'unless the organisers set rows = "several" under [run]'
            )
        if self._run.one_table:
            return f"{self._run.outputs[0]} has nothing for {some(list(map(alias, names)))}"
        patterns = " with ".join(self._run.outputs)
        wanted = (patterns.replace(RECORD, alias(name)) for name in names)
        return f"there is no {some(list(dict.fromkeys(wanted)))}"

    def take(self, folder: Path, names: Mapping[str, str], origin: Origin) -> None:
        """Move in what a folder without links has for these records, or raise `InvalidOutput`.

        `names` has the true name for each name that the folder uses.
        """
        if not self._run.one_table:
            self._take_files(folder, names)
        elif not (path := folder / self._run.outputs[0]).is_file():
            raise InvalidOutput(f"There is no {self._run.outputs[0]} among the outputs.")
        else:
            try:
                self.digests |= self._table.add(path, OutputNames(names, self._spellings), origin)
            except InvalidData as error:
                raise InvalidOutput(f"{self._run.outputs[0]} {error}.") from None

    def _take_files(self, folder: Path, names: Mapping[str, str]) -> None:
        written = {path for path, _ in paths.walk(folder, plain=True) if (folder / path).is_file()}
        # A name that holds a glob's marks, or is a folder, needs a search. Most outputs need only a look-up.
        exact = [
            {name: [path] for name in names if (path := each.replace(RECORD, name)) in written}
            for each in self._run.outputs
        ]
        found = [
            plain if len(plain) == len(names) else _found_by(pattern, written, names) | plain
            for pattern, plain in zip(self._run.outputs, exact, strict=True)
        ]
        for seen, name in names.items():
            if not all(seen in each for each in found):
                continue
            own = list(dict.fromkeys(path for each in found for path in each[seen]))
            self._files[name] = kept = [path.replace(seen, name) for path in own]
            digests = [file_digest(folder / path) for path in own]
            is_exact = all(seen in each for each in exact)
            self.digests[name] = json_digest(digests if is_exact else [kept, digests])
            for path, target in zip(own, kept, strict=True):
                try:
                    (self._folder / "files" / target).parent.mkdir(parents=True, exist_ok=True)
                    (folder / path).replace(self._folder / "files" / target)
                except (FileExistsError, NotADirectoryError, IsADirectoryError):
                    message = f"{path} is a file for one record, and a folder for another."
                    raise InvalidOutput(message) from None

    def write(self, target: Path, names: Iterable[str]) -> Path:
        """Make a folder that everyone can read, with the outputs that there are for these records."""
        present = [name for name in names if name in self.digests]
        own = (path for name in present for path in self._files[name])
        files = self._run.outputs if self._run.one_table else list(own)
        paths.make_folders(target, files)
        for path in files:
            if self._run.one_table:
                self._table.write(target / path, present)
            else:
                try:
                    os.link(self._folder / "files" / path, target / path)
                except OSError:
                    shutil.copyfile(self._folder / "files" / path, target / path)
            (target / path).chmod(0o644)
        return target
