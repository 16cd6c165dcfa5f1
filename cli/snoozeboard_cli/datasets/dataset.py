"""What the options of `snoozeboard dataset` describe: folders of records, and a table of facts about them."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from shlex import quote

import typer
from pydantic import ValidationError

from snoozeboard_cli.datasets.covariates import MISSING, Table, read_text
from snoozeboard_cli.datasets.sources import HEADERS, SAMPLE, Source, read_sources
from snoozeboard_cli.terminal import echo
from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import groups, layout, suggestions
from snoozeboard_core.text import some
from snoozeboard_scoring.errors import InvalidData, quoted

SIDES = ("public", "hidden")


def data_keys(
    challenge: Path | None,
    records: str | None,
    shared: list[str] | None,
    ignore: list[str] | None,
    subject: str | None,
    no_subject: bool,
) -> Data:
    """Return the challenge file's keys under [data], if there is a file, as the options change them."""
    if subject and no_subject:
        raise typer.BadParameter("Give either --subject or --no-subject.")
    try:
        given = tomllib.loads(read_text(challenge)).get("data", {}) if challenge else {}
        data = Data.model_validate({"hidden": "", "inputs": []} | given if isinstance(given, dict) else given)
    except tomllib.TOMLDecodeError as error:
        raise InvalidData(f"{challenge} is not valid TOML: {error}.") from None
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(map(str, first["loc"][:1]))
        raise InvalidData(f"{challenge}: data.{key}: {first['msg']}.") from None
    changes = {
        "records": records or data.records,
        "shared": [*(data.shared or ()), *(shared or ())],
        "ignore": [*(data.ignore or ()), *(ignore or ())],
        "group": False if no_subject else subject or data.group,
    }
    return data.model_copy(update=changes)


def _places(data: Data, given: Sequence[Path], challenge: Path | None) -> dict[str, Path]:
    """Return each split's folder or list, by its name. By default they are those of the challenge file."""
    if challenge and not given:
        roots = layout.roots_of(data, challenge.parent)
        if places := {side: roots[side] for side in SIDES if getattr(data, side)}:
            return places
        raise InvalidData(f"{challenge} names no public or hidden folder under [data]. Give a folder.")
    if len({path.resolve() for path in given}) < len(given):
        raise InvalidData("The same folder is given twice. Give each once.")
    names = [path.resolve().name for path in given]
    return {name if names.count(name) == 1 else str(at): at for at, name in zip(given, names, strict=True)}


class Dataset:
    """The splits that a command was given, with the keys under [data] and any table of facts."""

    def __init__(
        self, data: Data, given: Sequence[Path], challenge: Path | None, table: Table | None
    ) -> None:
        """Find the records of each given folder or list, or else of the challenge file's folders."""
        self.data, self.challenge, self.table = data, challenge, table
        self.sources = read_sources(data, _places(data, given, challenge))
        self.folders = [source.folder for source in self.sources]
        if self.sources and (pattern := self.sources[0].data.records) not in (data.records, HEADERS):
            echo(f"Using --records {quote(pattern or '')}.", err=True)

    def pooled(self) -> dict[str, Path]:
        """Return the folder of every record. Refuse a name that two splits have."""
        records: dict[str, Path] = {}
        for name, folder in (each for source in self.sources for each in source.records.items()):
            if name in records:
                raise InvalidData(f"Record {name} is in both {records[name]} and {folder}. Remove one.")
            records[name] = folder
        return records

    def column(self, label: str, sources: Sequence[Source] = (), *, required: bool = True) -> Table:
        """Return the table if it has this column. If not, make one from these sources, by default all."""
        if self.table and self.table.has(label):
            return self.table
        sources = sources or self.sources
        cells = {name: cell for source in sources for name, cell in source.cells(label).items()}
        if cells or not required:
            present = {name: cell for name, cell in cells.items() if cell.lower() not in MISSING}
            return Table(sources[0].folder.root, dict.fromkeys(cells, 0), {label: present})
        if self.table:
            return self.table  # which refuses the label, and lists its columns
        folder = sources[0].folder
        for reason in folder.refused.values():
            raise InvalidData(reason)
        known = suggestions.read_sample(sources[0].data, {"public": folder}, SAMPLE)[1][0].values
        has = some([quoted(each) for each in known if not each.startswith(("the ", "("))], 40)
        raise InvalidData(f"{folder.root} has no column or field {quoted(label)}. It has {has or 'none'}.")

    def likely_subjects(self) -> dict[str, str]:
        """Return what looks like a patient's id and is the same for several records, with the evidence."""
        sides = [(source.folder.names, source.values(None)) for source in self.sources]
        given = groups.undeclared([(list(self.table.records), self.table.columns)]) if self.table else ()
        return dict([*given, *groups.undeclared(sides)])
