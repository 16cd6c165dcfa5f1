"""What `challenge new --from` writes: a challenge file for an organiser's folders, showing nothing yet."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from snoozeboard_cli.demo import scaffold
from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import groups, inventory, layout, suggestions
from snoozeboard_core.data.formats.content import COLUMNS, FIELDS, LINES
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.errors import Invalid
from snoozeboard_core.text import toml

_LISTS = {
    FIELDS: "The `Key: value` lines, JSON paths and variables that entries see in those files.",
    COLUMNS: "The columns of tables that they see.",
    LINES: "Patterns of the other lines of text that they see.",
}
_REST = """
[entry]
# baseline = "baseline"     # the starter entry, which `snoozeboard challenge test` runs

# [train]                   # if entries are trained here, on the public records
# command = "python train.py {data} {model}"

[run]
command = "python run.py {data} {outputs}"
output = "{record}.txt"     # or one table, such as "predictions.csv"

[evaluate]
folder = "evaluator"        # put your scoring program here
command = "python evaluate.py {labels} {outputs} {scores}"

[[metrics]]
name = "score"              # as in the file that the evaluator writes

[[phases]]
name = "official"
opens = 2020-01-01T00:00:00Z
closes = 2100-01-01T00:00:00Z
entries_per_team = 10
"""


def _declarations(data: Data, folders: Mapping[str, Folder]) -> Iterator[str]:
    values, found = suggestions.read_sample(data, folders, 2000)
    yield "\n# The files that entries see. Uncomment only what gives no label away, here and below."
    yield from inventory.choices("inputs", suggestions.input_choices(folders.values()))
    for key, meaning in _LISTS.items():
        if names := values.found(key):
            yield f"\n# {meaning}"
            yield from inventory.choices(key, names)
    if unknown := suggestions.unreadable(found):
        yield "\n# No reader can check these for labels. Inputs that are listed here are shown byte for byte."
        yield from inventory.choices("binary", dict.fromkeys(unknown, ""))
    if others := [path for folder in folders.values() for path in (*folder.undeclared, *folder.refused)]:
        patterns = dict.fromkeys(suggestions.patterns_for(others), "")
        yield "\n# Files of no record. The evaluator and training get the shared ones whole."
        yield from (*inventory.choices("shared", patterns), *inventory.choices("ignore", patterns))
        yield '# tables = ["FILE:COLUMN"]  # for one that has a row for each record'
    likely = dict(groups.undeclared([(each.names, each.values) for each in found]))
    for label, evidence in (likely or {"{group}_*": "or a field, or FILE:COLUMN"}).items():
        yield f"# group = {toml(label)}  # keeps a patient's records together: {evidence}"
    yield "# rename = true  # if the records' names or folders give a label away"


def write(folder: Path, public: Path, hidden: Path, *, seed: int) -> Path:
    roots = {"public": public.resolve(), "hidden": hidden.resolve()}
    if roots["public"].is_relative_to(roots["hidden"]) or roots["hidden"].is_relative_to(roots["public"]):
        raise Invalid("The two folders overlap. Divide the records with `snoozeboard dataset split`.")
    found = suggestions.record_patterns({root: layout.list_folder(root) for root in roots.values()})
    if not found:
        raise Invalid(
            f"No pattern finds records in both {public} and {hidden}, with a name of its own for each. "
            "Lay the two out alike, with a file, a folder or a table's row for each record."
        )
    pattern, folders = found[0]
    best, *others = suggestions.record_choices(found)
    near = {key: os.path.relpath(root, folder.resolve()) for key, root in roots.items()}
    lines = [
        f"slug = {toml(scaffold.slug_for(folder))}\ntitle = {toml(folder.resolve().name or 'Challenge')}",
        'task = "program"\n\n[data]',
        *(
            f"{key} = {toml(str(roots[key]) if path.startswith('../..') else path)}"
            for key, path in near.items()
        ),
        best,
        *(f"# {each}" for each in others),
        f'provisional = 0.3\nseed = {seed}  # picks the provisional records: keep it secret\nfinal = "rest"',
        *_declarations(Data(hidden="", records=pattern, inputs=[]), dict(zip(roots, folders, strict=True))),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "challenge.toml").write_text(
        "\n".join([*lines, _REST]), encoding="utf-8", errors="replace"
    )
    return path
