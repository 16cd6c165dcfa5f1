"""Challenges and states that the tests of the pages share."""

import numpy as np
from sqlalchemy import select

from snoozeboard_core.runs import lifecycle
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Entry, EntryKind, Run, Score, Status, Team, User
from tests.support import record_files

# Classes A, B and C.
MINUTES = {"hid1": "A" * 110 + "N" * 10, "hid2": "A" * 10 + "N" * 110, "hid3": "N" * 120}


def load_answer_challenge(world, task, *, slug=None, title="Apnea", more=""):
    folder = world.folder / "apnea"
    for name, minutes in MINUTES.items():
        record_files.write_header(folder, name, len(minutes) * 6000)
        record_files.write_minutes(folder, name, minutes)
    top = f'slug = "{slug or task}"\ntitle = "{title}"\ntask = "{task}"'
    return world.load(text=f'{top}\n[data]\nhidden = "{folder}"\nlabels = "apnea-minutes"\n{more}')


def classes(letters):
    return "".join(f"{name} {letter}\n" for name, letter in zip(MINUTES, letters, strict=True)).encode()


def minutes(letter):
    return "".join(f"{name}\n0 {letter * 60}\n1 {letter * 60}\n" for name in MINUTES).encode()


def stall(world, entry_id, fault):
    """As if the platform had failed the entry's latest run once too often. Returns the run's id."""
    with world.installation.write() as db:
        run = db.scalars(select(Run).where(Run.entry_id == entry_id).order_by(Run.id.desc())).first()
        lifecycle.stall(db, run, fault)
        return run.id


def crowd(world, count, slug="tiny"):
    """Teams `Crowd 0000` and so on, each with a made-up provisional score that falls with its number."""
    rng = np.random.default_rng(0)
    with world.installation.write() as db:
        challenge, user = challenges.get(db, slug), db.scalars(select(User)).first()
        for number in range(count):
            name, score = f"Crowd {number:04}", 0.9 - 0.8 * number / count
            entry = Entry(
                challenge=challenge,
                team=Team(name=name, folded_name=name.casefold()),
                user_id=user.id,
                phase="open",
                kind=EntryKind.CODE,
                dry_run=False,
                status=Status.SCORED,
                submitted_at=world.clock(),
                finished_at=world.clock(),
                file_name="entry.zip",
                archive_key="none",
                archive_digest="none",
                archive_bytes=0,
            )
            figures = {
                "metrics": {
                    "auprc": score,
                    "auroc": rng.random(),
                    "brier": None if number == 1 else rng.random(),
                },
                "cpu_seconds_per_hour": float(rng.lognormal(2, 1.5)),
                "replicates": rng.normal(score, 0.01, 1000).astype("<f8").tobytes(),
            }
            db.add(
                Score(
                    entry=entry,
                    board=Board.PROVISIONAL,
                    version=1,
                    score=score,
                    low=score - 0.02,
                    high=score + 0.02,
                    sandbox="docker",
                    receipt={},
                    **figures,
                )
            )
        challenge.touch()
