"""What an entry wrote, record by record. The evaluator gets this, and no other file or row."""

import os
import shutil
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from snoozeboard_core.challenge_file.program import RECORD, RunSection
from snoozeboard_core.tasks.program import listing, plain_text, record_tables
from snoozeboard_core.tasks.program.record_tables import Exactly, RecordTable
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_scoring.errors import InvalidData, InvalidOutput


class Outputs:
    def __init__(self, run: RunSection, folder: Path, *, keys: Sequence[str]) -> None:
        """`keys` are the headings under which one output table is likely to name the records."""
        self._run, self._folder, self._keys = run, folder, [run.key] if run.key else keys
        self._table = RecordTable()
        self.digests: dict[str, str] = {}  # by record

    def missing(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.digests]

    def describe_missing(self, names: Sequence[str]) -> str:
        if self._run.one_table:
            return f"{self._run.outputs[0]} has nothing for {some(names)}"
        return f"there is no {some([' with '.join(self._paths(name)) for name in names])}"

    def _paths(self, name: str) -> list[str]:
        return [pattern.replace(RECORD, name) for pattern in self._run.outputs]

    def take(self, source: Path, names: Collection[str]) -> None:
        """Move in what `source`, which holds no links, has for these records. Raises `InvalidOutput`."""
        if self._run.one_table:
            self._take_table(source / self._run.outputs[0], names)
            return
        for name in names:
            if all((source / path).is_file() for path in self._paths(name)):
                self.digests[name] = json_digest([file_digest(source / path) for path in self._paths(name)])
                for path in self._paths(name):
                    (self._folder / path).parent.mkdir(parents=True, exist_ok=True)
                    (source / path).replace(self._folder / path)

    def _take_table(self, path: Path, names: Collection[str]) -> None:
        if not path.is_file():
            raise InvalidOutput(f"There is no {self._run.outputs[0]} among the outputs.")
        try:
            table = record_tables.split(
                plain_text.read(path.read_bytes()),
                Exactly(names),
                keys=self._keys,
                need_key=bool(self._run.key),
            )
            if table.rows:
                self._table.add(table)
        except InvalidData as error:
            raise InvalidOutput(f"{self._run.outputs[0]} {error}.") from None
        head = json_digest(table.head).encode()
        self.digests |= {name: digest_of(head + plain_text.write(rows)) for name, rows in table.rows.items()}

    def write(self, target: Path, names: Iterable[str]) -> Path:
        """Make a folder that everyone can read, with the outputs that there are for these records."""
        present = [name for name in names if name in self.digests]
        paths = (
            self._run.outputs if self._run.one_table else [p for name in present for p in self._paths(name)]
        )
        listing.make_folders(target, paths)
        for path in paths:
            if self._run.one_table:
                (target / path).write_bytes(plain_text.write(self._table.text(present)))
            else:
                try:
                    os.link(self._folder / path, target / path)
                except OSError:
                    shutil.copyfile(self._folder / path, target / path)
            (target / path).chmod(0o644)
        return target
