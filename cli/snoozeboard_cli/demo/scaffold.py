"""What `challenge new` writes: a small `program` challenge on synthetic heartbeats."""

import random
import re
from pathlib import Path

_FILES = Path(__file__).with_name("scaffold_files")
_TEMPLATE = ".template"  # so that no tool takes the challenge's Python for modules of ours
_SPLITS = {"public": range(1, 61), "hidden": range(61, 161)}
_BEATS = 40


def names() -> list[str]:
    return sorted([*_SPLITS, *(path.name for path in _FILES.iterdir())])


def slug_for(folder: Path) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", folder.resolve().name.lower()))[:63] or "challenge"


def _write_record(folder: Path, number: int) -> None:
    """Write one record. An irregular rhythm varies more from beat to beat, but not always enough to tell."""
    draw, irregular = random.Random(number), number % 5 < 2
    usual, spread = draw.uniform(650, 1050), draw.lognormvariate(4.1 if irregular else 3.5, 0.45)
    beats = "".join(f"{max(250, draw.gauss(usual, spread)):.0f}\n" for _ in range(_BEATS))
    (folder / f"r{number:03}.csv").write_text(f"interval_ms\n{beats}")
    facts = f"Age: {draw.randint(30, 90)}\nSex: {draw.choice('FM')}\nIrregular: {int(irregular)}\n"
    (folder / f"r{number:03}.txt").write_text(facts)


def write(folder: Path, *, seed: int = 0) -> Path:
    """Write the challenge and return its file. The slug is the folder's name."""
    for split, numbers in _SPLITS.items():
        (folder / split).mkdir(parents=True)
        for number in numbers:
            _write_record(folder / split, number)
    slug = slug_for(folder)
    for source in filter(Path.is_file, _FILES.rglob("*")):
        target = folder / str(source.relative_to(_FILES)).removesuffix(_TEMPLATE)
        target.parent.mkdir(exist_ok=True)
        target.write_text(source.read_text().replace("SLUG", slug).replace("SEED", str(seed)))
    return folder / "challenge.toml"
