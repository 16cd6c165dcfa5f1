"""Mail, against aiosmtpd on loopback."""

import datetime
import email
import email.policy
import ipaddress
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import SecretStr

from snoozeboard_core.errors import Invalid
from snoozeboard_core.mail import outbox
from snoozeboard_core.tables import Mail
from snoozeboard_server import mail
from tests.support import scenes, tiny
from tests.support.visitors import PASSWORD
from tests.support.world import wait_for

PUBLIC = "https://board.example.org"
SENDER = "Snoozeboard <board@example.org>"
SLUG = "apnea-minutes"


class Inbox:
    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.letters, self.refusals = [], {}

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.letters.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @contextmanager
    def open(self, **options):
        controller = Controller(
            self, "127.0.0.1", self.port, ready_timeout=120, server_hostname="localhost", **options
        )
        controller.start()
        try:
            yield
        finally:
            controller.stop()

    def to(self, address, subject=""):
        """Waits for it."""
        return wait_for(
            lambda: [each for each in self.letters if each["To"] == address and subject in each["Subject"]]
        )[0]

    def relay(self, scheme="smtp", login=""):
        return mail.Relay(SecretStr(f"{scheme}://{login}127.0.0.1:{self.port}"), SENDER)


@pytest.fixture
def inbox(monkeypatch):
    monkeypatch.setattr(mail, "_PAUSE_SECONDS", 0.05)
    return Inbox()


@pytest.fixture
def mailing(make_world, inbox):
    return make_world(smtp_url=f"smtp://127.0.0.1:{inbox.port}", mail_from=SENDER, public_url=PUBLIC)


def _backlog(world):
    with world.installation.read() as db:
        return outbox.backlog(db)


def _post(world, *recipients):
    with world.installation.write() as db:
        db.add_all(
            Mail(recipient=each, subject="Hello", body="Hello\n", due_at=world.clock()) for each in recipients
        )


def _link(letter):
    return next(word for word in letter.get_content().split() if "://" in word)


@pytest.mark.slow
def test_each_member_is_told_when_an_entry_ends_and_of_nothing_hidden(mailing, inbox):
    mailing.load()
    ada, values = mailing.person("ada@example.org", team="Owls"), tiny.outputs(0.2)
    mailing.person("bob@example.org", team="Owls")
    mailing.team("Larks")
    with inbox.open():
        scored = ada.submit(tiny.entry(values, before="if [ $1 = hid2 ]; then echo $1 >&2; exit 1; fi"))
        ada.submit(tiny.entry(values, before="nosuchtool || exit 1"))
        mailing.work()
        mailing.finish()
        wait_for(lambda: not _backlog(mailing).letters)
    assert len(inbox.letters) == 4
    body = inbox.to("bob@example.org", "scored").get_content()
    assert f"Provisional score: {tiny.expected({'hid1': values['hid1']}, tiny.PROVISIONAL):.3f}" in body
    assert "count as zeros: 1" in body
    assert f"{PUBLIC}/entries/{scored}" in body
    assert "no program nosuchtool" in inbox.to("ada@example.org", "failed").get_content()
    assert not [each for each in inbox.letters for name in tiny.HIDDEN if name in each.get_content()]


def test_an_outage_loses_no_mail_and_blocks_no_entry(mailing, inbox, visit):
    scenes.load_answer_challenge(mailing, SLUG)
    ada = mailing.person("ada@example.org", team="Owls")
    with socket.create_server(("127.0.0.1", inbox.port)) as silent:  # takes the call, and says nothing
        silent.settimeout(120)
        first = ada.submit(scenes.minutes("N"), slug=SLUG)
        with silent.accept()[0]:
            second = ada.submit(scenes.minutes("A"), slug=SLUG)
            assert ada.entry(second)["status"] == "scored"
    wait_for(lambda: _backlog(mailing).error)
    assert "Email could not be sent" in visit(mailing, mailing.organiser).read("/manage")
    assert _backlog(mailing).letters == 2

    with inbox.open():
        wait_for(lambda: mailing.clock.advance(seconds=5) or not _backlog(mailing).letters)
    assert sorted(each["Subject"] for each in inbox.letters) == [
        f"[Apnea] Entry {n}: scored" for n in (first, second)
    ]


def test_an_unknown_mailbox_is_given_up_but_a_busy_one_is_tried_again(mailing, inbox):
    inbox.refusals = {
        "gone@example.org": "550 5.1.1 No such user",
        "busy@example.org": "451 4.3.0 Later",
        "far@example.org": "550 5.7.1 Relaying denied",
    }
    with inbox.open():
        _post(mailing, *inbox.refusals, "ada@example.org")
        inbox.to("ada@example.org")
        wait_for(lambda: _backlog(mailing).letters == 2)
        inbox.refusals = {}
        mailing.clock.advance(minutes=1)
        wait_for(lambda: not _backlog(mailing).letters)
    assert [each["To"].partition("@")[0] for each in inbox.letters] == ["ada", "busy", "far"]


@pytest.mark.parametrize(
    "reply",
    [
        "550 relay not permitted",
        "550 Sender verify failed",
        "553 sorry, that domain isn't in my list of allowed rcpthosts (#5.7.1)",
        "550 5.1.0 Sender address rejected",
        "553 5.1.8 Domain of sender address does not exist",
        "501 5.1.7 Bad sender address syntax",
    ],
)
def test_a_refusal_that_may_be_the_relays_fault_loses_no_mail(mailing, inbox, reply):
    inbox.refusals = {"ada@example.org": reply}
    with inbox.open():
        _post(mailing, "ada@example.org")
        assert reply[4:] in wait_for(lambda: _backlog(mailing).error)
        inbox.refusals = {}
        mailing.clock.advance(minutes=1)
        assert inbox.to("ada@example.org")


def test_mail_that_is_still_refused_after_two_weeks_is_given_up(mailing, inbox):
    inbox.refusals = {"gone@example.org": "550 Unrouteable address"}
    with inbox.open():
        _post(mailing, "gone@example.org")
        wait_for(lambda: _backlog(mailing).error)
        mailing.clock.advance(days=15)
        wait_for(lambda: not _backlog(mailing).letters)
    assert not inbox.letters


def test_several_senders_send_each_letter_once_and_take_over_from_a_dead_one(
    make_world, database_url, inbox, monkeypatch
):
    monkeypatch.setattr(outbox, "drop_all", lambda site: None)  # this server's own sender has no relay
    world, names = make_world(database_url=database_url), [f"user{n}@example.org" for n in range(8)]
    _post(world, *names)
    assert outbox.claim(world.installation).recipient == names[0]

    def drain(_):
        while mail.send_next(world.installation, inbox.relay()):
            pass

    with inbox.open(), ThreadPoolExecutor(3) as pool:
        list(pool.map(drain, range(3)))
        assert sorted(each["To"] for each in inbox.letters) == names[1:]
        world.clock.time += outbox.LEASE
        drain(None)
    assert sorted(each["To"] for each in inbox.letters) == names


def test_links_in_mail_come_from_the_setting_and_never_from_the_request(mailing, inbox, visit):
    ada, owl = visit(mailing), visit(mailing, mailing.team("Owls"))
    odd = {"Host": "example.net", "Origin": "http://example.net", "X-Forwarded-Host": "example.net"}
    with inbox.open():
        ada.sign_up("ada@example.org")
        assert _link(inbox.to("organiser@example.org")) == f"{PUBLIC}/manage/accounts"
        visit(mailing, mailing.organiser).fill("/manage/accounts/3/approve")
        inbox.to("ada@example.org", "approved")
        replies = [
            ada.post("/forgot", data={"email": f"{name}@example.org"}, headers=odd) for name in ("x", "ada")
        ]
        assert [reply.status_code for reply in replies] == [303, 303]
        assert (
            owl.post("/team/invitations", data={"email": "ada@example.org"}, headers=odd).status_code == 200
        )
        reset, join = (_link(inbox.to("ada@example.org", subject)) for subject in ("password", "invited"))
    assert reset.startswith(f"{PUBLIC}/reset#")
    assert join.startswith(f"{PUBLIC}/join/")
    assert "x@example.org" not in [each["To"] for each in inbox.letters]
    ada.open_link(reset, password=f"new {PASSWORD}")
    assert "Owls" in ada.open_link(join)


def test_nobody_can_flood_an_address_and_a_dead_link_is_not_sent(mailing, visit):
    stranger = visit(mailing)
    for status in (200, 200, 200, 429):
        stranger.fill("/forgot", status, email="organiser@example.org")
    assert _backlog(mailing).letters == 3
    mailing.clock.advance(hours=2)
    wait_for(lambda: not _backlog(mailing).letters)


@pytest.mark.parametrize("title", ["Zoë, 队 <b>x</b>" * 9, "=?utf-8?q?a=0D=0ABcc:_x@example.org?="])
def test_users_text_stays_text_in_mail(mailing, inbox, title):
    scenes.load_answer_challenge(mailing, SLUG, title=title)
    name = 'Zoë, "队" <b>x</b> =1+1'
    with inbox.open():
        mailing.person("ada@example.org", team=name).submit(scenes.minutes("N"), slug=SLUG)
        letter = inbox.to("ada@example.org")
    assert (letter["Subject"], letter["Bcc"]) == (f"[{title}] Entry 1: scored", None)
    assert letter.get_content_type() == "text/plain"
    assert f"Entry 1 of {name} in {title}: scored." in letter.get_content()


@pytest.fixture
def certificate(tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).add_extension(
        names, False
    )
    pem, path = serialization.Encoding.PEM, tmp_path / "mail.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + made.sign(key, hashes.SHA256()).public_bytes(pem))
    return path


@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_a_password_goes_only_over_tls_to_a_trusted_server(inbox, certificate, monkeypatch, scheme):
    context, logins = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(certificate)
    letter = Mail(
        recipient="ada@example.org", subject="Hi", body="Hi", created_at=datetime.datetime.now(datetime.UTC)
    )
    relay = inbox.relay(scheme, "board:p%40ss@")

    def check(server, session, envelope, mechanism, given):
        logins.append(tuple(given))
        return AuthResult(success=True)

    options = {"authenticator": check, "auth_require_tls": False}
    with inbox.open(**options), pytest.raises(OSError, match=r"STARTTLS|SSL"):
        relay.send(letter)
    with inbox.open(**options, **{"ssl_context" if scheme == "smtps" else "tls_context": context}):
        with pytest.raises(ssl.SSLCertVerificationError):
            relay.send(letter)
        assert not logins
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        relay.send(letter)
    assert (logins, len(inbox.letters)) == ([(b"board", b"p@ss")], 1)


@pytest.mark.parametrize(
    ("url", "sender", "setting"),
    [
        ("smtp://127.0.0.1", None, "MAIL_FROM"),
        ("smtp://127.0.0.1", "Board, Sleep <board@example.org>", "MAIL_FROM"),
        ("smtp://127.0.0.1", "board@example.org\r", "MAIL_FROM"),
        ("smtp://127.0.0.1", "board@", "MAIL_FROM"),
        ("smtp://owl:p%C3%A4ss@127.0.0.1", SENDER, "SMTP_URL"),
        ("smtp://owl:12/ss@127.0.0.1", SENDER, "SMTP_URL"),
        ("127.0.0.1:25", SENDER, "SMTP_URL"),
        ("smtp://127.0.0.1:x", SENDER, "SMTP_URL"),
    ],
)
def test_a_bad_mail_setting_is_named(url, sender, setting):
    with pytest.raises(Invalid, match=setting):
        mail.Relay(SecretStr(url), sender)
