"""The log has one line for each event, with its ids and no secret."""

import json
import logging
import threading

import pytest

from snoozeboard_core import logs
from snoozeboard_core.settings import Settings
from tests.support import tiny
from tests.support.season import GOOD
from tests.support.world import wait_for

log = logging.getLogger("snoozeboard_core.test")


@pytest.fixture
def configure(monkeypatch, capsys):
    """Takes settings, and gives a function that returns all the lines so far."""
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(threading, "excepthook", threading.excepthook)
    monkeypatch.setattr(logs, "_known_secrets", [])
    text = []

    def lines():
        text.append(capsys.readouterr().err)
        return "".join(text).splitlines()

    def configure(**settings):
        logging.root.handlers = []  # pytest's own, which would be closed
        logs.configure(Settings(**settings))
        return lines

    yield configure
    logging.captureWarnings(False)
    for name in ("cli", "core", "server", "worker"):
        logging.getLogger(f"snoozeboard_{name}").setLevel(logging.NOTSET)


def test_requests_and_steps_carry_their_ids_and_nothing_that_users_sent(world, configure):
    world.load()
    lines, owls = configure(log_format="json", log_level="DEBUG"), world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD, before='echo "what $1 holds"; [ "$1" != hid1 ] || exit 1'))
    [*_, claim] = world.work(2)
    owls.get("/no-such-page/made-up-link-secret")
    owls.get(f"/entries/{entry}", params={"token": "made-up-link-secret"})
    wait_for(lambda: "{entry_id}" in "".join(lines()))

    events = {event["message"]: event for event in map(json.loads, lines())}
    ids = {"entry": entry, "run": claim.run_id, "job": claim.job_id, "attempt": 1}
    assert ids.items() <= events["Step run hid1 is done."].items()
    [asked] = [event for message, event in events.items() if message.endswith("/entries/{entry_id}")]
    assert (asked["entry"], asked["status"], asked["client"]) == (entry, 200, "127.0.0.1")
    assert not [
        each for each in (owls.token, "made-up-link-secret", "hid1 holds") if each in "".join(lines())
    ]


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_secret_is_blanked_however_a_library_quotes_it(configure, monkeypatch, log_format):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter22-aws")
    url = "postgresql://owl:hunter22%2Fdb@127.0.0.1/owls"
    lines = configure(log_format=log_format, database_url=url, metrics_token="hunter22-for-metrics")
    quoted = [url, "hunter22/db", "hunter22-aws", "hunter22-for-metrics", "snz_hunter22"]
    quoted += ["redis://:hunter22@127.0.0.1/0", "host=db password=hunter22"]

    def fail():
        raise OSError(*quoted)

    for each in quoted:
        log.warning("Cannot use %s", each)
    (thread := threading.Thread(target=fail)).start()
    thread.join()
    assert "hunter22" not in "".join(lines())
    assert "".join(lines()).count("***") == 2 * len(quoted)


def test_users_text_cannot_forge_a_line_or_drive_a_terminal(configure):
    lines = configure()
    with logs.about(entry=7):
        log.info("Zoë\n2018-01-01 ERROR forged \x1b[2J")
    [line] = lines()
    assert line.endswith(r"INFO Zoë\n2018-01-01 ERROR forged \x1b[2J entry=7")
