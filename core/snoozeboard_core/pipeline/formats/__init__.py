"""How a command gets its records and gives its outputs. A plan's `data` chooses one of `FORMATS`."""

from snoozeboard_core.pipeline.formats.base import Format
from snoozeboard_core.pipeline.formats.files import Files
from snoozeboard_core.pipeline.formats.vectors import Vectors

FORMATS: dict[str, type[Format]] = {"wfdb": Vectors, "declared": Files, "minutes": Format}
