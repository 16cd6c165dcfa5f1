"""A browser without scripts, and reading the pages that it gets."""

import re
from html.parser import HTMLParser

import httpx

from snoozeboard_core.accounts import tokens
from snoozeboard_core.tables import Purpose
from snoozeboard_server.access import SESSION_COOKIE

PASSWORD = "correct horse battery"


class Html(HTMLParser):
    """`text` is what a reader sees, and `tags` are (name, attributes)."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self._pieces = source, [], []
        self.feed(source)
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self._pieces.append(data)

    def __contains__(self, words):
        return words in self.text

    def __repr__(self):
        return repr(self.text)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]

    @property
    def rows(self):
        """The text of each row in the body of a table."""
        bodies = "".join(re.findall(r"<tbody>(.*?)</tbody>", self.source, re.DOTALL))
        return [Html(row).text for row in re.findall(r"<tr.*?</tr>", bodies, re.DOTALL)]

    @property
    def secret(self):
        return Html(re.search(r'<code id="secret">(.*?)</code>', self.source)[1]).text


def session_for(world, person):
    with world.installation.write() as db:
        user = tokens.find(db, person.token).user
        return tokens.issue(db, user=user, name="test", purpose=Purpose.BROWSER)


class Visitor(httpx.Client):
    def __init__(self, world, person=None):
        headers = {"Accept": "text/html", "Origin": world.address}
        super().__init__(base_url=world.address, headers=headers, timeout=120, trust_env=False, verify=False)
        if person:
            name = SESSION_COOKIE + world.installation.settings.root_path.replace("/", ".")
            self.cookies.set(name, session_for(world, person), domain="127.0.0.1")

    def _page(self, reply, status):
        assert reply.status_code == status, f"{reply.status_code}: {Html(reply.text).text}"
        return Html(reply.text)

    def read(self, path, status=200):
        return self._page(self.get(path), status)

    def fill(self, path, status=200, /, **fields):
        """Send a form. Returns the page that it leads to."""
        return self._page(self.post(path, data=fields, follow_redirects=True), status)

    def sign_up(self, email, status=200):
        return self.fill("/signup", status, email=email, password=PASSWORD)

    def open_link(self, link, status=200, **fields):
        address, _, secret = link.partition("#")
        return self.fill(httpx.URL(address).path, status, secret=secret, **fields)

    @property
    def signed_in(self):
        return self.get("/account").status_code == 200
