"""Small synthetic records in the real file formats."""

import h5py
import numpy as np
import wfdb


def write_header(folder, name, samples, frequency=100):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.hea").write_text(f"{name} 1 {frequency} {samples}\n{name}.dat 16 200 12 0 0 0 0 ECG\n")


def write_mat(folder, name, labels, shape=(-1, 1), **storage):
    folder.mkdir(parents=True, exist_ok=True)
    with h5py.File(folder / f"{name}-arousal.mat", "w") as file:
        file.create_dataset("data/arousals", data=np.reshape(labels, shape).astype(float), **storage)


def write_annotations(folder, name, extension, samples, symbols, **fields):
    folder.mkdir(parents=True, exist_ok=True)
    wfdb.wrann(name, extension, np.array(samples), list(symbols), write_dir=str(folder), **fields)
    return folder / f"{name}.{extension}"


def write_minutes(folder, name, minutes, step=6000, **fields):
    return write_annotations(folder, name, "apn", np.arange(len(minutes)) * step, minutes, **fields)


def write_beats(folder, name, seconds, frequency=100):
    beats = np.rint(np.asarray(seconds) * frequency).astype(int)
    write_header(folder, name, beats[-1] + frequency, frequency)
    write_annotations(folder, name, "qrs", beats, "N" * len(beats))


def write_signals(folder, name, signals, frequency=100):
    folder.mkdir(parents=True, exist_ok=True)
    samples, channels = signals.shape
    lines = [f"{name} {channels} {frequency} {samples}"]
    lines += [f"{name}.dat 16 1 16 0 0 0 0 S{channel}" for channel in range(channels)]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    (folder / f"{name}.dat").write_bytes(np.rint(signals).astype("<i2").tobytes())


def heartbeats(seed, count=1500):
    return np.cumsum(np.random.default_rng(seed).normal(0.9, 0.06, count))
