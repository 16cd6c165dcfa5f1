"""A reader for each format. Each parses a file, and writes a new one from the values that are listed.

A reader raises `InvalidData` with a message that follows the file's name.
"""

from collections.abc import Callable

from snoozeboard_core.data import paths
from snoozeboard_core.data.formats import arrays, documents, edf, tabular, text
from snoozeboard_core.data.formats.content import Content, Rename, Rules
from snoozeboard_scoring import tables

TABLE, TEXT, HEADER, JSON, ARRAYS, EDF = "table", "text", "header", "json", "arrays", "edf"
WHOLE = "whole"  # signals and images, and what the organiser lists as binary: shown byte for byte

_ENDINGS = {
    TABLE: tables.ENDINGS,
    TEXT: (".txt", ".md", ".ini", ".cfg", ".yaml", ".yml", ".info"),
    HEADER: (".hea",),
    JSON: (".json", ".jsonl", ".ndjson"),
    ARRAYS: (".npz", ".mat", ".h5", ".hdf5", ".hdf"),
    EDF: (".edf", ".bdf"),
    WHOLE: (".wav", ".flac", ".npy", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".nii", ".nii.gz", ".mha"),
}
_BY_ENDING = {ending: name for name, endings in _ENDINGS.items() for ending in endings}


def _text_or_table(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    reader = tabular.rewrite if tabular.has_listed_columns(data, rules) else text.rewrite
    return reader(data, path, rules, rename)


READERS: dict[str, Callable[[bytes, str, Rules, Rename | None], Content]] = {
    TABLE: tabular.rewrite,
    TEXT: _text_or_table,
    HEADER: text.rewrite_header,
    JSON: documents.rewrite,
    ARRAYS: arrays.rewrite,
    EDF: edf.rewrite,
}


def format_of(path: str) -> str | None:
    return _BY_ENDING.get(paths.ending(path))
