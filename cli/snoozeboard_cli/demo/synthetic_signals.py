"""The 13 signals of a synthetic night.

They are filtered noise and simple waves, not physiology. A respiratory event lowers the airflow and ends in
an arousal: faster EEG, a tense chin and a quicker heart. Each sign is drawn apart from the others and may be
faint, and the same signs also turn up unscored, so a detector does better the more of them it combines.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from snoozeboard_cli.demo.synthetic_night import APNEA, BRUXISM, HYPOPNEA, RATE, RERA, WAKE, Night

Wave = NDArray[np.floating]

EEG = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
SIGNALS = (*EEG, "E1-M2", "Chin1-Chin2", "ABD", "CHEST", "AIRFLOW", "SaO2", "ECG")
GAINS = dict.fromkeys(SIGNALS, "1/uV") | {"SaO2": "655.35(-32768)/%", "ECG": "1000/mV"}

# A whole night is made a block at a time, to keep memory small.
_BLOCK = 600 * RATE
_AIRFLOW_LOST = {RERA: (0.0, 0.4), HYPOPNEA: (0.4, 0.7), APNEA: (0.9, 1.0)}
_SLOW_WAVES = {WAKE: 0.7, "N1": 0.85, "N2": 1.0, "N3": 1.5, "R": 0.8}


@dataclass(frozen=True)
class _Course:
    """The strength of each sign in each second of the night."""

    slow_eeg: Wave
    fast_eeg: Wave
    chin: Wave
    heart: Wave
    airflow_lost: Wave
    oxygen_lost: Wave

    @classmethod
    def draw(cls, night: Night, rng: np.random.Generator) -> Self:
        seconds = night.samples // RATE + 2
        course = cls(*np.zeros((6, seconds)))
        for stage in night.stages:
            during = slice(stage.start // RATE, None)
            course.slow_eeg[during] = _SLOW_WAVES[stage.name]
            course.fast_eeg[during] = course.chin[during] = stage.name == WAKE
        for event in night.events:
            start, end = event.start // RATE, event.end // RATE
            if event.name == BRUXISM:
                course.chin[start:end] += rng.uniform(1, 2)
                continue
            lost = rng.uniform(*_AIRFLOW_LOST[event.name])
            course.airflow_lost[start:end] = lost
            course.oxygen_lost[start + 10 : end + 10] = 6 * lost
            course._arouse(max(end - int(rng.integers(2, 8)), 0), rng)
        for start in rng.integers(0, seconds, rng.poisson(seconds / 240)):
            course._arouse(start, rng)
        for sign, strongest in ((course.fast_eeg, 1.2), (course.chin, 2.0), (course.airflow_lost, 0.3)):
            for start in rng.integers(0, seconds, rng.poisson(seconds / 120)):
                sign[start : start + rng.integers(3, 15)] += rng.uniform(0, strongest)
        return course

    def _arouse(self, start: int, rng: np.random.Generator) -> None:
        during = slice(start, start + int(rng.integers(6, 16)))
        self.fast_eeg[during] += rng.uniform(0.2, 1.2)
        self.chin[during] += rng.uniform(0, 1.2)
        self.heart[during] += rng.uniform(0, 0.2)


def signal_blocks(
    night: Night, rng: np.random.Generator, *, flat_lead: str | None = None
) -> Iterator[NDArray[np.int16]]:
    """Yield the night as digital values, a row for each sample and a column for each of `SIGNALS`."""
    course = _Course.draw(night, rng)
    # What sets one sleeper apart from another.
    gains = rng.lognormal(0, 0.25, len(SIGNALS))
    breaths_per_second, beats_per_second = rng.uniform(0.2, 0.3), rng.uniform(0.85, 1.25)
    oxygen = rng.uniform(94, 98)
    seconds = np.arange(len(course.heart))
    wander = rng.normal(0, 0.03, (2, len(seconds)))
    breaths = np.cumsum(breaths_per_second * (1 + 3 * wander[0]))
    beats = np.cumsum(beats_per_second * (1 + course.heart + wander[1]))

    for start in range(0, night.samples, _BLOCK):
        time = np.arange(start, min(start + _BLOCK, night.samples)) / RATE
        waves = [
            *_head(course, time, rng),
            *_breathing(course, _at(time, breaths), time, rng),
            oxygen - _at(time, course.oxygen_lost),
            _ecg(_at(time, beats), rng),
        ]
        block = np.zeros((len(time), len(SIGNALS)), "<i2")
        for column, (name, wave) in enumerate(zip(SIGNALS, waves, strict=True)):
            if name != flat_lead:
                digital = wave * 655.35 - 32768 if name == "SaO2" else wave * gains[column]
                block[:, column] = np.rint(digital)
        yield block


def _head(course: _Course, time: Wave, rng: np.random.Generator) -> Iterator[Wave]:
    """Yield six EEG leads, which share their sources as neighbouring electrodes do, then eye and chin."""
    count = len(time)
    slow = 25 * _at(time, course.slow_eeg) * _noise(count, 0.5, 6, rng)
    fast = 5 * (_drift(count, 0.15, rng) + _at(time, course.fast_eeg)) * _noise(count, 8, 30, rng)
    for _ in EEG:
        yield slow + fast + 4 * rng.standard_normal(count, np.float32)
    yield 0.4 * slow + 20 * _noise(count, 0.2, 2, rng)
    yield 6 * (_drift(count, 0.2, rng) + _at(time, course.chin)) * rng.standard_normal(count, np.float32)


def _breathing(course: _Course, breaths: Wave, time: Wave, rng: np.random.Generator) -> Iterator[Wave]:
    """Yield abdomen, chest and airflow. The belts keep moving against a blocked airway."""
    wave = np.sin(2 * np.pi * breaths) * _drift(len(time), 0.1, rng)
    lost = np.minimum(_at(time, course.airflow_lost), 1)
    for size, share in ((300, 0.3), (200, 0.3), (120, 1.0)):
        yield size * (1 - share * lost) * wave + 5 * rng.standard_normal(len(time), np.float32)


def _ecg(beats: Wave, rng: np.random.Generator) -> Wave:
    phases = (0.0, 0.1, 0.15, 0.2, 0.27, 0.28, 0.3, 0.32, 0.34, 0.48, 0.58, 0.66, 1.0)
    microvolts = (0, 0, 90, 0, 0, -100, 900, -200, 0, 0, 220, 0, 0)
    return np.interp(beats - np.floor(beats), phases, microvolts) + 15 * rng.standard_normal(len(beats))


def _at(time: Wave, each_second: Wave) -> Wave:
    return np.interp(time, np.arange(len(each_second)), each_second)


def _drift(count: int, spread: float, rng: np.random.Generator) -> Wave:
    """Return a factor near 1 that changes over some ten seconds."""
    step = 10 * RATE
    return _at(np.arange(count) / step, rng.lognormal(0, spread, count // step + 2))


def _noise(count: int, low: float, high: float, rng: np.random.Generator) -> Wave:
    """Return noise of unit variance between two frequencies, in hertz."""
    # Whole seconds keep the transform quick, and ten of them put some bins in every band.
    seconds = max(-(-count // RATE), 10)
    first, last = round(low * seconds), round(high * seconds)
    spectrum = np.zeros(last, complex)
    spectrum[first:] = np.exp(2j * np.pi * rng.random(last - first)) / np.sqrt(np.arange(first, last))
    noise = np.fft.irfft(spectrum, seconds * RATE)
    return (noise / float(noise.std()))[:count]
