"""After an upload breaks, the entrant knows whether it arrived, and a repeat makes no second entry."""

import os

import pytest

from snoozeboard_cli.client import Client, ClientError
from snoozeboard_cli.remote import sending
from snoozeboard_cli.remote.upload_keys import UploadKey
from tests.support import tiny
from tests.support.listeners import gateway, head_of, reply, replying, reset
from tests.support.programs import put

pytestmark = pytest.mark.usefixtures("network")

PHASES = """
[[phases]]
name = "first"
opens = 2030-01-01T00:00:00Z
closes = 2030-02-01T00:00:00Z

[[phases]]
name = "second"
opens = 2030-03-01T00:00:00Z
closes = 2030-04-01T00:00:00Z
"""
LOSSES = {
    "reset": lambda connection, answer: reset(connection) or b"",
    "gateway timeout": lambda connection, answer: reply(504, b"<h1>Too slow</h1>"),
    "cut short": lambda connection, answer: answer[:-20],
    "sign-on page": lambda connection, answer: reply(200, b"<h1>Sign on</h1>"),
}


class Entrant:
    """Each `send` is a new run of the command. A gateway spoils its next replies with `losses`."""

    def __init__(self, world, listen, archive):
        self.token, self.archive, self.losses = world.team("Owls").token, archive, []
        archive.write_bytes(tiny.entry(tiny.outputs(0.3)))
        port = listen(gateway(int(world.address.rpartition(":")[2]), spoil=self._spoil))
        self.url = f"http://127.0.0.1:{port}"
        self.direct = Client(world.address, self.token)

    def _spoil(self, connection, answer):
        return self.losses.pop()(connection, answer) if self.losses else answer

    def send(self, url=None, patience=0):
        with Client(url or self.url, self.token, patience=patience) as client:
            return sending.send(client, self.direct.challenge("tiny"), self.archive, dry_run=False).id

    def failure(self, url=None):
        with pytest.raises(ClientError) as caught:
            self.send(url)
        return str(caught.value)

    def entries(self):
        return [entry.id for entry in self.direct.entries("tiny")]


@pytest.fixture
def owls(world, listen, tmp_path):
    world.clock.set("2030-01-02T00:00:00Z")
    world.load(PHASES)
    entrant = Entrant(world, listen, tmp_path / "entry.zip")
    with entrant.direct:
        yield entrant


def test_an_upload_whose_reply_is_lost_is_one_entry_however_late_it_is_repeated(world, owls, capsys):
    for loss in LOSSES.values():
        owls.losses = [loss]
        assert "may have arrived anyway" in owls.failure()
        assert owls.entries() == [1]
        world.clock.advance(days=1)
    assert owls.send() == 1
    assert "sent before, with no reply" in capsys.readouterr().err
    assert owls.send() == 2  # that one was confirmed, so this one is meant


def test_the_command_itself_repeats_an_upload_that_a_gateway_gave_up_on(owls):
    owls.losses = [LOSSES["gateway timeout"]]
    assert [owls.send(patience=60)] == owls.entries() == [1]


def test_a_later_refusal_does_not_deny_that_an_earlier_try_arrived(owls):
    owls.losses = [lambda connection, answer: reply(413), LOSSES["reset"]]
    with pytest.raises(ClientError, match=r"(?s)413.*may have arrived"):
        owls.send(patience=60)
    owls.losses = [lambda connection, answer: reply(407)]
    assert "may have arrived" in owls.failure()
    assert owls.send() == 1


def test_an_unconfirmed_upload_is_found_after_the_deadline_but_takes_no_place_in_the_next_phase(world, owls):
    owls.losses = [LOSSES["reset"]]
    owls.failure()
    world.clock.set("2030-03-02T00:00:00Z")
    assert owls.send() == 2
    owls.losses = [LOSSES["reset"]]
    owls.failure()
    world.clock.set("2030-04-02T00:00:00Z")
    assert owls.send() == 3
    assert owls.entries() == [3, 2, 1]


def test_an_unconfirmed_upload_that_landed_in_a_new_phase_is_still_one_entry(world, owls):
    before = owls.direct.challenge("tiny")
    world.clock.set("2030-03-02T00:00:00Z")
    owls.losses = [LOSSES["reset"]]
    with Client(owls.url, owls.token, patience=0) as client, pytest.raises(ClientError):
        sending.send(client, before, owls.archive, dry_run=False)
    assert [owls.send()] == owls.entries() == [1]


def test_a_repeat_that_is_the_first_to_arrive_in_a_new_phase_is_one_entry(world, owls):
    UploadKey(owls.archive, [owls.url, "tiny", False, None])  # what Ctrl-C leaves
    before = owls.direct.challenge("tiny")
    world.clock.set("2030-03-02T00:00:00Z")
    with Client(owls.url, owls.token, patience=0) as client:
        sending.send(client, before, owls.archive, dry_run=False)
    assert owls.entries() == [1]


def test_a_repeat_that_arrived_is_reported_though_the_phase_cannot_be_checked(world, owls, monkeypatch):
    def unreachable(slug):
        raise ClientError("No answer.")

    UploadKey(owls.archive, [owls.url, "tiny", False, None])
    before = owls.direct.challenge("tiny")
    world.clock.set("2030-03-02T00:00:00Z")
    with Client(owls.url, owls.token, patience=0) as client:
        monkeypatch.setattr(client, "challenge", unreachable)
        assert sending.send(client, before, owls.archive, dry_run=False).id == 1
    assert owls.entries() == [1]


def test_an_unconfirmed_upload_that_was_cancelled_does_not_swallow_the_next(owls):
    owls.losses = [LOSSES["reset"]]
    owls.failure()
    owls.direct.cancel(1)
    assert owls.send() == 2


def test_a_file_that_is_left_out_does_not_make_a_folder_another_upload(owls, tmp_path):
    owls.archive = put(tmp_path / "folder", {"next.sh": "true\n", "lib/model.txt": "1"})
    owls.losses = [LOSSES["reset"]]
    owls.failure()
    os.utime(put(owls.archive / "lib", {".DS_Store": ""}), (2e9, 2e9))
    assert [owls.send()] == owls.entries() == [1]


def test_other_files_and_a_damaged_key_make_a_new_entry(owls, tmp_path):
    owls.losses = [LOSSES["reset"]]
    owls.failure()
    (kept,) = (tmp_path / "entrant/unconfirmed").iterdir()
    first = owls.archive.read_bytes()
    owls.archive.write_bytes(tiny.entry(tiny.outputs(0.4)))
    assert owls.send() == 2
    kept.write_bytes(b"\0\0")
    owls.archive.write_bytes(first)
    assert owls.send() == 3


def test_without_a_usable_home_an_entry_is_still_sent_and_nothing_is_promised(owls, tmp_path):
    (tmp_path / "entrant").write_text("a file in the way")
    owls.losses = [LOSSES["reset"]]
    assert owls.failure().endswith("`snoozeboard status` shows whether it did.")
    assert owls.entries() == [1]


def test_an_upload_that_cannot_have_arrived_says_so(owls, listen, closed_port, tmp_path):
    too_large, cut = listen(replying(reply(413))), listen(lambda each: head_of(each) and reset(each))
    for port, words in [(closed_port, "refused the connection"), (too_large, "413"), (cut, "was closed")]:
        if port == cut:
            os.truncate(owls.archive, 48 << 20)  # more than the system buffers
        message = owls.failure(f"http://127.0.0.1:{port}")
        assert words in message
        assert message.endswith("No entry was created, and this does not count towards your quota.")
    assert not list((tmp_path / "entrant/unconfirmed").iterdir())


@pytest.mark.parametrize("size", [70_000, 300_000])
def test_a_file_that_changes_during_its_upload_makes_no_entry(owls, size):
    os.truncate(owls.archive, 200_000)
    with pytest.raises(ClientError, match="changed while it was being sent"):
        owls.direct.submit("tiny", owls.archive, on_progress=lambda sent: os.truncate(owls.archive, size))
    assert owls.entries() == []
