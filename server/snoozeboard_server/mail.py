"""Sending the outbox over SMTP, from a thread of the API process."""

import logging
import re
import smtplib
import ssl
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from email.errors import MessageError
from email.header import Header
from email.message import EmailMessage
from email.policy import default
from email.utils import format_datetime, make_msgid, parseaddr
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

from snoozeboard_core.errors import Invalid
from snoozeboard_core.installation import Installation
from snoozeboard_core.logs import without_secrets
from snoozeboard_core.mail import outbox
from snoozeboard_core.tables import Mail

log = logging.getLogger(__name__)

_PORTS = {"smtp": 25, "smtps": 465}
_URL_ADVICE = "SNOOZEBOARD_SMTP_URL must look like smtp://user:password@host:587, or smtps://host."
_TIMEOUT_SECONDS = 30  # for one step; all the steps of a letter fit in its lease
_PAUSE_SECONDS, _PAUSE_WITHOUT_RELAY_SECONDS = 2, 300
# Enhanced status codes that blame the recipient's address. A bare 550 may mean "relay not permitted".
_NO_SUCH_RECIPIENT = re.compile(rb"#?5\.(1\.(1|2|3|6|10)|2\.1)\b")
_REFUSED_FOR = timedelta(days=14)  # time for an operator to mend the relay


class _Undeliverable(Exception):
    """The email can never be delivered, so it is not tried again."""


def _is_sender(text: str) -> bool:
    try:
        (address,) = default.header_factory("From", text).addresses
    except (ValueError, IndexError, AttributeError, MessageError):
        return False
    return text.isprintable() and bool(address.username and address.domain) and "@" in parseaddr(text)[1]


class Relay:
    """This sends emails through the SMTP server that the settings name."""

    def __init__(self, address: SecretStr, sender: str | None) -> None:
        if not sender or not _is_sender(sender):
            raise Invalid(
                "Email needs a sender address. "
                'Set SNOOZEBOARD_MAIL_FROM to one address, such as "Sleep challenge" <board@example.org>.'
            )
        try:
            url = urlsplit(address.get_secret_value())
            usual_port = _PORTS[url.scheme]
            if not unquote(url.netloc.rpartition("@")[0]).isascii():
                raise Invalid("SNOOZEBOARD_SMTP_URL: the user and the password must be ASCII.")
            if not url.hostname or not url.hostname.encode("idna") or url.path.strip("/") or url.fragment:
                raise Invalid(_URL_ADVICE)
            self.host, self.port, self.tls = url.hostname, url.port or usual_port, url.scheme == "smtps"
        except (KeyError, ValueError):
            raise Invalid(_URL_ADVICE) from None
        self.user, self.password = unquote(url.username or ""), unquote(url.password or "")
        self.sender, self._domain = sender, parseaddr(sender)[1].rpartition("@")[2]

    def _compose(self, letter: Mail) -> EmailMessage:
        message = EmailMessage(default.clone(cte_type="7bit", refold_source="none"))
        subject = " ".join(letter.subject.split())
        try:
            message["From"], message["To"] = self.sender, letter.recipient
            # Set in the usual way, text that looks encoded would be decoded, by the library or the reader.
            charset = "ascii" if subject.isascii() and "=?" not in subject else "utf-8"
            message.set_raw("Subject", Header(subject, charset, header_name="Subject").encode())
        except (ValueError, IndexError, AttributeError, MessageError) as error:
            raise _Undeliverable(f"its headers cannot be written: {error}") from None
        message["Date"] = format_datetime(letter.created_at)
        message["Message-ID"] = make_msgid(domain=self._domain)
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(letter.body)
        return message

    def _connect(self) -> smtplib.SMTP:
        if self.tls:
            trust = ssl.create_default_context()
            return smtplib.SMTP_SSL(
                self.host, self.port, self._domain, timeout=_TIMEOUT_SECONDS, context=trust
            )
        return smtplib.SMTP(self.host, self.port, self._domain, timeout=_TIMEOUT_SECONDS)

    def _greet(self, smtp: smtplib.SMTP) -> None:
        """Start TLS and log in. A password needs a verified host; without one, any encryption will do."""
        smtp.ehlo_or_helo_if_needed()
        if not self.tls and (self.user or smtp.has_extn("starttls")):
            smtp.starttls(context=ssl.create_default_context() if self.user else None)
            smtp.ehlo()
        if self.user:
            smtp.login(self.user, self.password)

    def send(self, letter: Mail) -> None:
        message = self._compose(letter)
        with closing(self._connect()) as smtp:
            self._greet(smtp)
            if not letter.recipient.isascii() and not smtp.has_extn("smtputf8"):
                raise _Undeliverable("the mail server accepts only ASCII addresses")
            try:
                smtp.send_message(message, to_addrs=[letter.recipient])
            except smtplib.SMTPRecipientsRefused as error:
                code, text = error.recipients[letter.recipient]
                if code >= 500 and _NO_SUCH_RECIPIENT.match(text):
                    raise _Undeliverable(f"{code} {text.decode(errors='replace')}") from None
                raise
            with suppress(OSError):  # the letter has been taken, whatever happens now
                smtp.quit()


def send_next(site: Installation, relay: Relay) -> bool:
    """Send one email. Return False if there was none, or if the relay should be left alone for a while."""
    letter = outbox.claim(site)
    if letter is None:
        return False
    try:
        relay.send(letter)
    except _Undeliverable as error:
        log.warning("Gave up sending email to %s: %s", letter.recipient, without_secrets(str(error)))
    except (OSError, UnicodeError) as error:
        cause = without_secrets(f"{type(error).__name__}: {error}")
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            code = error.recipients[letter.recipient][0]
            if code >= 500 and site.clock() - letter.created_at > _REFUSED_FOR:
                log.warning("Gave up sending email to %s: %s", letter.recipient, cause)
                outbox.remove(site, letter)
                return True
        log.warning("Email to %s will be retried: %s", letter.recipient, cause)
        outbox.postpone(site, letter, cause)
        return False
    outbox.remove(site, letter)
    return True


def _keep_sending(site: Installation, relay: Relay | None, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            if relay is None:
                outbox.drop_all(site)
            elif send_next(site, relay):
                continue
        except Exception:  # the database is away, most likely; the thread must outlive that
            log.exception("Could not process the email outbox")
        stop.wait(_PAUSE_SECONDS if relay else _PAUSE_WITHOUT_RELAY_SECONDS)


@contextmanager
def sending(site: Installation, relay: Relay | None) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_keep_sending, args=(site, relay, stop), name="mail", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)  # a letter that is cut off is sent again when its lease ends
