"""EDF and BDF files: entries see the signals, and never the annotations.

The header's identification and start are fields. Unless listed, they are blank, as in an anonymised file.
"""

import io
import warnings
from typing import Any

from snoozeboard_core.data.formats.content import FIELDS, SIGNALS, Content, Rename, Rules, Value
from snoozeboard_scoring.errors import InvalidData

# Where each field stands in the header, and its text when it is unknown. edfio would also parse the fields,
# and many devices fill them freely.
HEADER_FIELDS = {
    "patient": (slice(8, 88), b"X X X X"),
    "recording": (slice(88, 168), b"Startdate X X X X"),
    "startdate": (slice(168, 176), b"01.01.85"),
    "starttime": (slice(176, 184), b"00.00.00"),
}

warnings.filterwarnings("ignore", module="edfio")  # of a wrong count in the header, which it corrects


def _signals_alone(data: bytes, rules: Rules, values: list[Value]) -> bytearray:
    import edfio

    read, kind = (edfio.read_bdf, edfio.Bdf) if data.startswith(b"\xff") else (edfio.read_edf, edfio.Edf)
    found: Any = read(data, header_encoding="latin-1")
    values += (Value(SIGNALS, label, "", rules.signals.has(label)) for label in found.labels)
    if found.bytes_in_header_record > 256 * (len(found.signals) + 1):
        values.append(Value(SIGNALS, "(annotations)", _first_annotation(found), False))
    signals = [signal for signal in found.signals if rules.signals.has(signal.label)]
    if not signals:
        return bytearray()
    if found.reserved.endswith("+D") and not found.is_continuous:
        raise InvalidData("has gaps in time, which only its annotations show. Save each part by itself")
    kind(signals, data_record_duration=found.data_record_duration).write(target := io.BytesIO())
    return bytearray(target.getbuffer())


def _first_annotation(found: Any) -> str:
    try:
        return next((str(each.text) for each in found.get_annotations(0, min(60, found.duration))), "")
    except ValueError:  # they are left out, so they need not be valid
        return ""


def rewrite(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    values = list[Value]()
    try:
        kept = _signals_alone(data, rules, values)
    except (ValueError, ArithmeticError, LookupError, NameError) as error:
        raise InvalidData(f"cannot be read as EDF or BDF ({error})") from None
    for name, (place, blank) in HEADER_FIELDS.items() if kept else ():
        text, listed = data[place].decode("latin-1").strip(), rules.fields.has(name)
        if listed or text not in ("", blank.decode()):
            values.append(Value(FIELDS, name, text, listed))
        shown = (rename(name, text) if rename else text).encode("latin-1") if listed else blank
        kept[place] = shown.ljust(width := place.stop - place.start)[:width]
    return Content(bytes(kept), values, usable=bool(kept))
