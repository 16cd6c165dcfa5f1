"""Two synthetic challenges, with entries whose scores are known in advance."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snoozeboard_scoring.metrics.half_samples import FEWEST_HALVES
from tests.support import programs, tiny
from tests.support.labelled_records import write_record

BUILDING, BUILT = "== building", "== built"  # what an entry's log shows around its slow step


@dataclass(frozen=True)
class Season:
    slug: str
    file: Path
    archives: list[bytes]
    scores: list[float]  # the right final score of each


def of_vectors(data: Path, *, entries: int, records: int, seed: int) -> Season:
    """The task of 2018, scored by scikit-learn."""
    rng, labels = np.random.default_rng(seed), {}
    for name in ("pub1", *(f"hid{number}" for number in range(1, records + 1))):
        labels[name] = np.zeros(tiny.SAMPLES, np.int8)
        start = rng.integers(100, 700)
        labels[name][:50], labels[name][start : start + 200] = -1, 1
        write_record(data / ("public" if name == "pub1" else "hidden"), name, labels=labels[name])
    outputs = [
        {
            name: np.round(skill * (each == 1) + (1 - skill) * rng.random(tiny.SAMPLES), 3)
            for name, each in labels.items()
        }
        for skill in np.linspace(0.1, 0.4, entries)
    ]
    del labels["pub1"], outputs[0]["hid3"]  # one true failure, which must stay the only one
    (file := data / "challenge.toml").write_text(tiny.challenge_text(data))
    scores = [tiny.expected(values, labels, labels.get) for values in outputs]
    return Season("tiny", file, [tiny.entry(values) for values in outputs], scores)


def _program(number: int, *, dockerfile: bool) -> bytes:
    """It is off by `number` and by the count in its model. The first crashes on one record."""
    slow = f"printf '== %s\\n' building; sleep 3; echo {number} > offset; printf '== %s\\n' built"
    files = programs.files(
        "2 * value + count + $(cat offset)",
        before='[ "$name" != hid3 ] || exit 1' if number == 1 else "",
        train='sleep 2; ls "$1" | grep -c txt > "$2/count"',
    )
    if dockerfile:
        return programs.zipped(
            files | {"Dockerfile": f"FROM busybox\nCOPY . /app\nWORKDIR /app\nRUN {slow}\n"}
        )
    return programs.zipped(files | {"setup.sh": slow})


def of_programs(folder: Path, *, entries: int, records: int, dockerfile: bool) -> Season:
    """Each entry is built, trained, run on each record and evaluated, with resamples."""
    programs.write_data(folder)
    names = [f"hid{number}" for number in range(1, records + 1)]
    for name in names:
        facts = f"Value: {programs.value_of(name)}\nLabel: {programs.label_of(name)}\n"
        programs.put(folder / "hidden", {f"{name}.txt": facts, f"{name}.bin": bytes(64) + name.encode()})
    slow = f"import time; time.sleep(3 * (len(names) in (4, {records})))\n"  # on whole sets only
    programs.put(folder, {"evaluator/evaluate.py": programs.EVALUATOR + slow})
    builds = 'dockerfile = true\nbases = ["busybox"]\n' if dockerfile else ""
    file = programs.write(
        folder,
        programs.PER_RECORD,
        ('slug = "tiny"', 'slug = "programs"'),
        ("[data]\n", "[data]\nrename = false\n"),  # these synthetic labels follow from the names
        ("[entry]\n", f'[prepare]\ndisk = "1GiB"\n\n[entry]\n{builds}'),
        ("resamples = 0", f"resamples = {FEWEST_HALVES}\nresample_seconds = 3600"),
    )
    numbers = range(1, entries + 1)
    scores = [float(len(programs.PUBLIC) + number) for number in numbers]
    scores[0] += (100 - programs.label_of("hid3") - scores[0]) / records  # the fallback answers 100
    return Season("programs", file, [_program(number, dockerfile=dockerfile) for number in numbers], scores)
