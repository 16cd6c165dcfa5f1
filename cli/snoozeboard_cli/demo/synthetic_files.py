"""Writing a record in the file formats of the 2018 Challenge."""

import struct
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from snoozeboard_cli.demo.synthetic_night import RATE, Night
from snoozeboard_cli.demo.synthetic_signals import GAINS, SIGNALS

_STAGE_FIELDS = {"W": "wake", "N1": "nonrem1", "N2": "nonrem2", "N3": "nonrem3", "R": "rem", "": "undefined"}


def write_signals(folder: Path, name: str, *, samples: int, blocks: Iterable[NDArray[np.int16]]) -> None:
    """Write NAME.mat, which is both a MAT v4 matrix and a WFDB signal file, and its header NAME.hea."""
    firsts, sums = [], np.zeros(len(SIGNALS), np.int64)
    with (folder / f"{name}.mat").open("wb") as file:
        # Type 30 is a full matrix of little-endian int16. These are the 24 bytes that format 16+24 skips.
        file.write(struct.pack("<5i4s", 30, len(SIGNALS), samples, 0, 4, b"val"))
        for block in blocks:
            file.write(block.tobytes())
            firsts.append(block[0].tolist())
            sums += block.sum(axis=0, dtype=np.int64)
    lines = [f"{name} {len(SIGNALS)} {RATE} {samples}"]
    for signal, first, checksum in zip(SIGNALS, firsts[0], sums.astype(np.int16), strict=True):
        lines.append(f"{name}.mat 16+24 {GAINS[signal]} 16 0 {first} {checksum} 0 {signal}")
    lines.append("# A synthetic record made by Snoozeboard. It comes from no person.")
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="ascii", newline="\r\n")


def write_labels(folder: Path, name: str, *, labels: NDArray[np.int8], night: Night) -> None:
    """Write NAME-arousal.mat: MAT v7.3, which is HDF5 behind a 512-byte block of MATLAB's own."""
    path = folder / f"{name}-arousal.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        data = _add_struct(file, "data", ["sleep_stages", "arousals"])
        _add_array(data, "arousals", labels[:, np.newaxis], "double")
        stages = _add_struct(data, "sleep_stages", list(_STAGE_FIELDS.values()))
        for stage, field in _STAGE_FIELDS.items():
            during = np.full((1, night.samples), field == "undefined", np.uint8)
            for span in night.stages:
                during[0, span.start : span.end] = span.name == stage
            _add_array(stages, field, during, "logical").attrs["MATLAB_int_decode"] = np.int32(1)
    with path.open("r+b") as raw:
        text = b"MATLAB 7.3 MAT-file, synthetic labels made by Snoozeboard, HDF5 schema 1.00 ."
        raw.write(text.ljust(116) + bytes(8) + b"\x00\x02IM")


def write_annotations(folder: Path, name: str, *, night: Night) -> None:
    """Write NAME.arousal: stages on channel 0 as they change, and the ends of events on channel 1."""
    import wfdb  # It takes a second to import, which the other writers need not pay.

    notes = [(stage.start, 0, stage.name) for stage in night.stages]
    for event in night.events:
        notes += [(event.start, 1, f"({event.name}"), (event.end, 1, f"{event.name})")]
    samples, channels, texts = zip(*sorted(notes), strict=True)
    wfdb.wrann(
        name,
        "arousal",
        sample=np.array(samples),
        symbol=['"'] * len(notes),
        chan=np.array(channels),
        aux_note=list(texts),
        fs=RATE,
        write_dir=str(folder),
    )


def _add_struct(parent: h5py.Group, name: str, fields: list[str]) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["MATLAB_class"] = np.bytes_("struct")
    spelled = np.array([np.array(list(field), "S1") for field in fields], dtype=object)
    group.attrs.create("MATLAB_fields", spelled, dtype=h5py.vlen_dtype(np.dtype("S1")))
    return group


def _add_array(parent: h5py.Group, name: str, values: NDArray[np.integer], matlab_class: str) -> h5py.Dataset:
    dtype = np.dtype("<f8" if matlab_class == "double" else "u1")
    # MATLAB's chunks are about 64 KiB, and their size decides how fast a reader can go.
    chunks = tuple(min(length, 2**16 // dtype.itemsize) for length in values.shape)
    dataset = parent.create_dataset(name, data=values, dtype=dtype, chunks=chunks, compression=3)
    dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return dataset
