"""Two whole small challenges on synthetic records, played through the HTTP API."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from snoozeboard_cli.client import Client
from snoozeboard_cli.client.replies import Entry
from snoozeboard_cli.demo import scaffold, synthetic
from snoozeboard_cli.remote import waiting
from snoozeboard_cli.remote.printing import board_text, verdicts_text
from snoozeboard_cli.service.home import opened
from snoozeboard_cli.service.serving import serving
from snoozeboard_cli.terminal import echo
from snoozeboard_core import logs
from snoozeboard_core.accounts import accounts, signin, tokens
from snoozeboard_core.challenges import loading
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import Installation
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.settings import Settings, load_settings
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.docker_sandbox import engine_trouble

SLUG, _SECOND_SLUG = "demo", "rhythm"
ORGANISER = "organiser@example.org"
_PUBLIC, _HIDDEN = 1, 6
_RULES = """
[prepare]
memory = "1GiB"
disk = "1GiB"

[rules]
rerun_finals = 2
"""
# Whatever would tie the demo to a real installation.
_NOT_INHERITED = ("DATABASE_URL", "BROKER_URL", "STORE_URL", "PUBLIC_URL", "SMTP_URL", "DATA_MAP", "VIEWS")


@dataclass(frozen=True)
class Team:
    name: str
    example: str  # the folder that its entry starts from
    about: str
    own_options: tuple[str, ...] | None = None  # with which its authors made the vectors that they send
    own_code: str = ""  # what they add to team_code.py


_SMOOTHED = ("--smooth", "30")
_GUESS = '\n\ndef predict(model, intervals, fields):\n    return int(fields["Age"]) / 100\n'
_TEAMS = (
    Team("Steady", "band-power", "sends its own vectors, which the sandbox reproduces", ()),
    Team("Mismatched", "band-power", "sends vectors made with different settings from its code", _SMOOTHED),
    Team("Unseeded", "unseeded", "draws random numbers without a seed"),
    Team("Fragile", "fragile", "crashes on a flat lead, which only hidden records have"),
    Team("Constant", "constant", "gives every sample the same probability"),
)
_SECOND_TEAMS = (
    Team("Learner", "baseline", "sends the baseline"),
    Team("Guesser", "baseline", "ignores the training data, and predicts from age alone", own_code=_GUESS),
)


def _examples() -> Path:
    """Return the folder of example entries, which a wheel carries and a checkout has in examples/."""
    carried = Path(__file__).parent / "entries"
    return carried if carried.is_dir() else Path(__file__).parents[3] / "examples" / "entries"


def _archive(team: Team, examples: Path, data: Path) -> Path:
    folder = shutil.copytree(examples / team.example, data.parent / "entries" / team.name)
    if team.own_code:
        with open(folder / "team_code.py", "a") as code:
            code.write(team.own_code)
    if team.own_options is not None:
        for header in data.glob("test/*/*.hea"):
            record = header.with_suffix("")
            subprocess.run([sys.executable, folder / "detect.py", record, *team.own_options], check=True)
            header.with_suffix(".vec").rename(folder / f"{header.stem}.vec")
    archive.pack(folder, packed := folder.with_suffix(".zip"))
    return packed


def _settings(home: Path, sandbox: str | None) -> Settings:
    for name in _NOT_INHERITED:
        os.environ.pop(f"SNOOZEBOARD_{name}", None)
    settings = load_settings(home=home, sandbox=sandbox, log_level="WARNING")
    if sandbox is None and settings.sandbox == "docker" and (trouble := engine_trouble()):
        print(f"{trouble}\nSo the demo uses the local sandbox, which provides no isolation.")
        return settings.model_copy(update={"sandbox": "local"})
    return settings


class _Players:
    """The organiser and the teams, each with an account and a client of the demo's server."""

    def __init__(self, installation: Installation, address: str, data: Path) -> None:
        self.installation, self.address, self.data = installation, address, data
        self.organiser = self._sign_up(ORGANISER, team=None)

    def _sign_up(self, email: str, *, team: str | None) -> Client:
        with self.installation.write() as db:
            user = accounts.add_user(db, email=email, team=team, organiser=not team)
            token = tokens.issue(db, user=user, name="demo")
        return Client(self.address, token, trust_env=False)  # no proxy stands between us and loopback

    def _look(self, entry_id: int) -> Entry:
        """Return the entry, or raise Refused if a run fits no worker, since the demo has only this one."""
        if short := [run.fault for run in self.organiser.queue().runs if run.no_room]:
            raise Refused(f"This machine is too small for the demo. {short[0]}")
        return self.organiser.entry(entry_id)

    def _enter(self, slug: str, teams: Sequence[Team], examples: Path) -> list[int]:
        """Send each team's entry, wait until all are scored, and return their ids."""
        sent = []
        for team in teams:
            with self._sign_up(f"{team.name.lower()}@example.org", team=team.name) as client:
                sent.append(client.submit(slug, _archive(team, examples, self.data)).id)
            echo(f"  {team.name} {team.about}.")
        echo()
        for entry_id in sent:
            entry = self.organiser.until(partial(self._look, entry_id), lambda entry: entry.ended)
            if not entry.succeeded:
                faults = [run.fault for run in self.organiser.queue().runs if run.entry_id == entry_id]
                raise Refused(f"The entry of {entry.team} failed. {faults[0] if faults else entry.error}")
            echo(f"Entry {entry.id} of {entry.team} is scored.")
        return sent

    def play_first(self) -> None:
        organiser, sent = self.organiser, self._enter(SLUG, _TEAMS, _examples())
        echo(f"\n{board_text(organiser.leaderboard(SLUG, 'provisional'))}\n")
        echo(
            "The organiser finalises: each final entry runs on the remaining records, and is rerun on two.\n"
        )
        organiser.finalise(SLUG)
        waiting.for_final_board(organiser, SLUG)
        organiser.publish(SLUG)
        echo(board_text(organiser.leaderboard(SLUG, "final")))
        for entry in organiser.entries(SLUG):
            if entry.failed_records:
                echo(f"{entry.team} failed on {entry.failed_records} hidden records, which count as zeros.")
        echo("\nReproducibility")
        echo(verdicts_text([waiting.for_verdict(organiser, entry_id) for entry_id in sent]))

    def play_second(self) -> None:
        """Play the challenge that `challenge new` writes."""
        echo("\nA second challenge has its own kind of data, a training stage and an evaluator.")
        organiser, slug = self.organiser, _SECOND_SLUG
        path = scaffold.write(self.data.parent / slug)
        # Fewer halves than usual, to be quick.
        text = path.read_text().replace("[evaluate]\n", "[evaluate]\nresamples = 10\n")
        path.write_text(f"{text}\n[rules]\nretrain_finals = true\n")
        echo("\n".join(loading.load(self.installation, path).report), end="\n\n")
        sent = self._enter(slug, _SECOND_TEAMS, path.parent)
        echo("\nEach final entry runs on the other records, and is retrained on half the data.\n")
        organiser.finalise(slug)
        waiting.until(organiser, slug, organiser.queue, lambda queue: not queue.runs)
        organiser.publish(slug)
        echo(board_text(organiser.leaderboard(slug, "final")), end="\n\n")
        echo(verdicts_text([organiser.reproducibility(entry_id) for entry_id in sent]))


def organiser_link(installation: Installation, address: str) -> str:
    with installation.write() as db:
        return signin.password_link(db, user=accounts.get_user(db, ORGANISER), by=None, base=address)


def _write_data(folder: Path) -> Path:
    synthetic.generate(folder, public=_PUBLIC, hidden=_HIDDEN)
    path = synthetic.write_challenge(folder, slug=SLUG)
    path.write_text(path.read_text() + _RULES)
    return path


@contextmanager
def played(*, sandbox: str | None, port: int) -> Iterator[tuple[Installation, str]]:
    """Play the demo, and yield while its server is up. Only the runtime image is left afterwards."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="snoozeboard-demo-") as name, ExitStack() as stack:
        settings = _settings(Path(name, "home"), sandbox)
        logs.configure(settings)
        installation = stack.enter_context(opened(settings))
        box = open_sandbox(settings, installation=installation.id)
        echo(f"Generating {_PUBLIC + _HIDDEN} synthetic records in the 2018 file formats.")
        with ThreadPoolExecutor(1) as pool:
            written = pool.submit(_write_data, Path(name, "data"))
            box.ready(lambda text: print(text, end="", flush=True))
        stack.callback(box.prune, lambda key: False)
        stack.callback(box.reap, lambda owner: False)
        loading.load(installation, written.result())
        address = stack.enter_context(serving(installation, port=port))
        echo(f"{len(_TEAMS)} teams upload to {address}. Their entries run in the {box.name} sandbox.")
        players = _Players(installation, address, Path(name, "data"))
        with players.organiser:
            players.play_first()
            players.play_second()
        echo(f"\nDone in {time.monotonic() - began:.0f} s.")
        yield installation, address
