"""Every route of the API and the pages, as a stranger, a rival, an entry's owner and an organiser."""

import io
import uuid
import zipfile

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import select

from snoozeboard_core.accounts import accounts, teams, tokens
from snoozeboard_core.tables import Base
from snoozeboard_server.access import SESSION_COOKIE
from snoozeboard_server.app import create_app
from tests.support import scenes, tiny
from tests.support.visitors import session_for
from tests.support.world import ok

pytestmark = pytest.mark.slow

ROLES = ("stranger", "rival", "owner", "organiser")
ANYONE, MEMBERS, INSIDERS, ORGANISERS = (frozenset(ROLES[first:]) for first in range(4))
OWNER, ENTRANTS = frozenset({"owner"}), frozenset({"rival", "owner"})
API, CHALLENGE, ENTRY = "/api/v1", "/challenges/{slug}", "/entries/{entry_id}"

# Who may read what. A pair is before and after publication.
READS = {
    "/healthz": ANYONE,
    "/readyz": ANYONE,
    "/metrics": ORGANISERS,
    "/static/site.js": ANYONE,
    f"{API}/openapi.json": ANYONE,
    f"{API}/me": MEMBERS,
    "/docs": ANYONE,
    "/docs/{name}": ANYONE,
    f"{API}/team": ENTRANTS,
    f"{API}/accounts": ORGANISERS,
    f"{API}/accounts?format=csv": ORGANISERS,
    f"{API}/queue": ORGANISERS,
    f"{API}/results/{{result_id}}/log": ORGANISERS,
    f"{API}/challenges": ANYONE,
    f"{API}{CHALLENGE}": ANYONE,
    f"{API}{CHALLENGE}/starter.zip": ANYONE,
    f"{API}{CHALLENGE}/leaderboard": ANYONE,
    f"{API}{CHALLENGE}/leaderboard?format=csv": ANYONE,
    f"{API}{CHALLENGE}/leaderboard?board=final": (ORGANISERS, ANYONE),
    f"{API}{CHALLENGE}/leaderboard?board=final&format=csv": (ORGANISERS, ANYONE),
    f"{API}{CHALLENGE}/leaderboard?board=late": ANYONE,
    f"{API}{CHALLENGE}/announcements": ANYONE,
    f"{API}{CHALLENGE}/entries": MEMBERS,
    f"{API}{CHALLENGE}/entries.csv": ORGANISERS,
    f"{API}{CHALLENGE}/participants.csv": ORGANISERS,
    f"{API}{CHALLENGE}/audit": ORGANISERS,
    f"{API}{CHALLENGE}/participation": ORGANISERS,
    f"{API}{CHALLENGE}/reproducibility": ORGANISERS,
    f"{API}{CHALLENGE}/reproducibility?format=csv": ORGANISERS,
    f"{API}{CHALLENGE}/open-source.zip": ORGANISERS,
    f"{API}{ENTRY}": INSIDERS,
    f"{API}{ENTRY}/log": INSIDERS,
    f"{API}{ENTRY}/archive": INSIDERS,
    f"{API}{ENTRY}/scores": INSIDERS,
    f"{API}{ENTRY}/receipt": (ORGANISERS, INSIDERS),
    f"{API}{ENTRY}/receipt?board=provisional": (ORGANISERS, INSIDERS),
    f"{API}{ENTRY}/curves": (ORGANISERS, INSIDERS),
    f"{API}{ENTRY}/curves?board=provisional": (ORGANISERS, INSIDERS),
    f"{API}{ENTRY}/reproducibility": (ORGANISERS, INSIDERS),
    f"{API}{ENTRY}/timelines": INSIDERS,
    f"{API}{ENTRY}/timelines/{{record}}": INSIDERS,
    f"{API}{ENTRY}/timelines/{{record}}?format=svg": INSIDERS,
    f"{API}{ENTRY}/timelines/{{hidden}}": ORGANISERS,
    f"{API}{ENTRY}/runs": ORGANISERS,
    f"{API}{ENTRY}/capsule": ORGANISERS,
    f"{API}{ENTRY}/comparison?other={{other}}": ORGANISERS,
    "/": ANYONE,
    CHALLENGE: ANYONE,
    f"{CHALLENGE}?sort=memory": ANYONE,
    f"{CHALLENGE}?board=final": (ORGANISERS, ANYONE),
    f"{CHALLENGE}/plots": ANYONE,
    f"{CHALLENGE}/plots?entry={{entry_id}}": ANYONE,
    f"{CHALLENGE}/plots?board=final": (ORGANISERS, ANYONE),
    f"{CHALLENGE}?board=late": ANYONE,
    f"{CHALLENGE}/plots?board=late&entry={{entry_id}}": ANYONE,
    f"{CHALLENGE}/announcements": ANYONE,
    f"{CHALLENGE}/manage/announce": ORGANISERS,
    f"{CHALLENGE}/about": ANYONE,
    f"{CHALLENGE}/entries": MEMBERS,
    f"{CHALLENGE}/manage": ORGANISERS,
    f"{CHALLENGE}/manage/finalise": ORGANISERS,
    f"{CHALLENGE}/manage/publish": ORGANISERS,
    f"{CHALLENGE}/manage/reproducibility": ORGANISERS,
    f"{CHALLENGE}/manage/audit": ORGANISERS,
    f"{CHALLENGE}/manage/compare?first={{entry_id}}&second={{other}}": ORGANISERS,
    ENTRY: INSIDERS,
    f"{ENTRY}/records": ORGANISERS,
    f"{ENTRY}/timelines/{{record}}": INSIDERS,
    f"{ENTRY}/timelines/{{hidden}}": ORGANISERS,
    "/account/address": ANYONE,
    "/manage/accounts/{user_id}": ORGANISERS,
    "/signin": ANYONE,
    "/signup": ANYONE,
    "/forgot": ANYONE,
    "/reset": ANYONE,
    "/join/{handle}": ANYONE,
    "/account": MEMBERS,
    "/team": MEMBERS,
    "/manage": ORGANISERS,
    "/manage/accounts": ORGANISERS,
}

_RULING = {"standing": "unofficial", "reason": "Late."}
_GRANT = {"team": "Owls", "phase": "open", "reason": "Asked."}
_ADDRESS, _REASON = {"email": "other@example.org"}, {"reason": "Asked."}
_RENAMING = {"team": "Idle", "name": "IDLE", "reason": "Asked."}
ACCOUNT = "/accounts/{user_id}"
# Who may ask for what, and a body that gets as far as the rule.
WRITES = {
    f"POST {API}{CHALLENGE}/entries": (MEMBERS, None),
    f"PUT {API}{CHALLENGE}/final-entry": (OWNER, {"entry_id": 1}),
    f"POST {API}{CHALLENGE}/finalise": (ORGANISERS, None),
    f"POST {API}{CHALLENGE}/publish": (ORGANISERS, None),
    f"POST {API}{CHALLENGE}/grants": (ORGANISERS, _GRANT),
    f"POST {API}{ENTRY}/cancel": (INSIDERS, None),
    f"POST {API}{ENTRY}/reruns": (ORGANISERS, None),
    f"PUT {API}{ENTRY}/standing": (ORGANISERS, _RULING),
    f"POST {API}/runs/{{run_id}}/retry": (ORGANISERS, None),
    f"PUT {API}{CHALLENGE}/terms": (MEMBERS, {"digest": "none"}),
    f"POST {API}{CHALLENGE}/open": (ORGANISERS, None),
    f"POST {API}{CHALLENGE}/announcements": (ORGANISERS, {"title": "News"}),
    f"DELETE {API}{CHALLENGE}/announcements/{{announcement_id}}": (ORGANISERS, None),
    f"POST {API}{ENTRY}/withdraw": (INSIDERS, None),
    f"PUT {API}/me/email": (MEMBERS, _ADDRESS | {"password": "wrong"}),
    f"POST {API}/me/delete": (MEMBERS, {"password": "wrong"}),
    f"PUT {API}/team/name": (ENTRANTS, {"name": "Bats"}),
    f"POST {API}/team/remove": (OWNER, {"email": "owl@example.org"}),
    f"POST {API}/teams/rename": (ORGANISERS, _RENAMING),
    f"PUT {API}{ACCOUNT}/email": (ORGANISERS, _ADDRESS),
    f"PUT {API}{ACCOUNT}/organiser": (ORGANISERS, {"organiser": False}),
    f"POST {API}{ACCOUNT}/suspend": (ORGANISERS, _REASON),
    f"POST {API}{ACCOUNT}/restore": (ORGANISERS, None),
    f"POST {API}{ACCOUNT}/remove": (ORGANISERS, _REASON),
    f"DELETE {API}{ACCOUNT}": (ORGANISERS, None),
    f"POST {CHALLENGE}/terms": (MEMBERS, None),
    f"POST {CHALLENGE}/manage/open": (ORGANISERS, None),
    f"POST {CHALLENGE}/manage/announce": (ORGANISERS, {"title": "More news"}),
    f"POST {CHALLENGE}/manage/announcements/{{announcement_id}}/delete": (ORGANISERS, None),
    f"POST {ENTRY}/withdraw": (INSIDERS, None),
    "POST /manage/teams/rename": (ORGANISERS, _RENAMING),
    f"POST /manage{ACCOUNT}/email": (ORGANISERS, _ADDRESS),
    f"POST /manage{ACCOUNT}/organiser": (ORGANISERS, {"organiser": "false"}),
    f"POST /manage{ACCOUNT}/suspend": (ORGANISERS, _REASON),
    f"POST /manage{ACCOUNT}/restore": (ORGANISERS, None),
    f"POST /manage{ACCOUNT}/delete": (ORGANISERS, None),
    "POST /account/email": (MEMBERS, _ADDRESS),
    "POST /account/address": (frozenset(), {"secret": "snz_wrong"}),
    "POST /account/delete": (MEMBERS, None),
    "POST /team/name": (ENTRANTS, {"name": "Bats"}),
    "POST /team/remove": (OWNER, {"member": "owl@example.org"}),
    f"POST {CHALLENGE}/entries": (MEMBERS, None),
    f"POST {CHALLENGE}/manage/finalise": (ORGANISERS, None),
    f"POST {CHALLENGE}/manage/publish": (ORGANISERS, None),
    f"POST {CHALLENGE}/manage/grants": (ORGANISERS, _GRANT),
    f"POST {ENTRY}/cancel": (INSIDERS, None),
    f"POST {ENTRY}/choose": (OWNER, None),
    f"POST {ENTRY}/standing": (ORGANISERS, _RULING),
    f"POST {ENTRY}/reruns": (ORGANISERS, None),
    "POST /manage/runs/{run_id}/retry": (ORGANISERS, None),
    "POST /manage/accounts": (ORGANISERS, {"email": "added@example.org"}),
    "POST /manage/accounts/{user_id}/link": (ORGANISERS, None),
    "POST /manage/accounts/{user_id}/approve": (ORGANISERS, None),
    "POST /manage/accounts/{user_id}/decline": (ORGANISERS, None),
    "POST /manage/accounts/{user_id}/remove": (ORGANISERS, {"reason": "Asked."}),
    "POST /signin": (ANYONE, None),
    "POST /signup": (ANYONE, None),
    "POST /forgot": (ANYONE, None),
    "POST /reset": (frozenset(), {"secret": "snz_wrong"}),
    "POST /join/{handle}": (frozenset(), {"secret": "snz_wrong"}),
    "POST /account/password": (MEMBERS, None),
    "POST /account/tokens": (MEMBERS, {"name": "laptop"}),
    "POST /account/tokens/{token_id}/revoke": (OWNER, None),
    "POST /team": (MEMBERS, None),
    "POST /team/invitations": (ENTRANTS, {"email": "more@example.org"}),
    "POST /team/invitations/{handle}/withdraw": (OWNER, None),
    "POST /team/leave": (ENTRANTS, None),
    "POST /signout": (ANYONE, None),
}

# It prints, and fails with, text that exists only while a hidden record is in the sandbox.
TELLTALE = """case $1 in hid*) echo "CANARY-$((6 * 7)) $1"; echo "CANARY-$((6 * 7))" >&2;; esac
if [ $1 = hid2 ]; then echo "CANARY-$((6 * 7))" > $1.vec; exit; fi
if [ $1 = hid4 ]; then exit 1; fi"""
RULES = "[scoring]\ndecimals = 6\n[rules]\nrerun_finals = 1"


def _text(reply):
    content = reply.content
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            content = b"".join(name.encode() + archive.read(name) for name in archive.namelist())
    return content.decode(errors="replace")


def _refused(reply):
    return reply.status_code in (401, 403, 404) or reply.headers.get("location", "").startswith("/signin?")


class Walk:
    def __init__(self, world, client):
        self.world, self.client = world, client
        owner, rival = world.person("owl@example.org", team="Owls"), world.team("Larks")
        self.people = {"rival": rival, "owner": owner, "organiser": world.organiser}
        self.sessions = {role: session_for(world, person) for role, person in self.people.items()}
        self.values, self.authors = tiny.outputs(0.3), tiny.outputs(0.2, seed=1)
        self.archive = tiny.entry(self.values, before=TELLTALE, files=tiny.vectors(self.authors))
        entry_id, other = owner.submit(self.archive), rival.submit(tiny.entry(tiny.outputs(0.1)))
        world.work()
        run_id = scenes.stall(world, owner.submit(self.archive, dry_run=True), "hid3 says CANARY-42")
        with world.installation.write() as db:
            user = accounts.get_user(db, "owl@example.org")
            teams.invite(db, by=user, email="friend@example.org", base="")
            tokens.create(db, user=user, name="spare")
            db.flush()
            self.ids = {
                "slug": "tiny",
                "entry_id": entry_id,
                "other": other,
                "run_id": run_id,
                "result_id": ok(world.organiser.get(f"/entries/{entry_id}/runs"))[1]["records"][0]["id"],
                "record": "pub1",
                "hidden": "hid1",
                "name": "swagger-ui.css",
                "token_id": tokens.owned_by(db, user)[-1].id,
                "handle": teams.invitations(db, user.team)[0].handle,
            }
        world.team("Idle")
        self.renew()

    def renew(self):
        """Make again what a request may have deleted."""
        name = uuid.uuid4().hex
        self.world.person(f"{name}@example.org")
        self.ids["user_id"] = self.world.id_of(f"{name}@example.org")
        posted = self.world.organiser.post("/challenges/tiny/announcements", json={"title": name})
        self.ids["announcement_id"] = ok(posted)["id"]

    def ask(self, role, method, route, body=None, *, origin=None):
        """The API is asked as a program asks, and the pages as a browser does."""
        program = route.startswith(API)
        headers = {} if program else {"Accept": "text/html", "Origin": origin or self.world.address}
        if role != "stranger" and program:
            headers["Authorization"] = f"Bearer {self.people[role].token}"
        elif role != "stranger":
            headers["Cookie"] = f"{SESSION_COOKIE}={self.sessions[role]}"
        self.client.cookies.clear()
        sent = {"json" if program else "data": body}
        return self.client.request(method, route.format(**self.ids), headers=headers, **sent)

    def read_all(self, roles=ROLES):
        return {(role, route): self.ask(role, "GET", route) for role in roles for route in READS}

    def tables(self):
        with self.world.installation.read() as db:
            return {name: db.execute(select(table)).all() for name, table in Base.metadata.tables.items()}

    def secrets(self):
        """What only organisers may ever read, and what everyone else must wait for."""
        entry = f"/entries/{self.ids['entry_id']}"
        results = [
            each for run in ok(self.world.organiser.get(f"{entry}/runs"))[1:] for each in run["records"]
        ]
        good = [each for each in results if each["outcome"] == "ok"]
        always = ["CANARY-42", *tiny.HIDDEN, *(each["output_digest"] for each in good)]
        always += [repr(each["auroc"])[:9] for each in good]
        always += [repr(each["auprc"])[:9] for each in good]
        final = tiny.expected({name: self.values[name] for name in ("hid1", "hid3")}, tiny.HIDDEN)
        authors = ok(self.world.organiser.get(f"{entry}/reproducibility"))["authors"]["auprc"]
        return always, [
            f"{final:.6f}",
            repr(float(final))[:9],
            repr(authors)[:9],
            "authors&#39; vectors differ",
        ]


@pytest.fixture
def walk(world):
    world.load(RULES)
    with httpx.Client(base_url=world.address, timeout=120, trust_env=False, verify=False) as client:
        yield Walk(world, client)


def _check_reads(walk, replies, *, published):
    always, until_published = walk.secrets()
    everything = "".join(_text(reply) for (role, _), reply in replies.items() if role == "organiser")
    assert [each for each in always + until_published if each not in everything] == []  # so they can be found
    for (role, route), reply in replies.items():
        allowed = READS[route][published] if isinstance(READS[route], tuple) else READS[route]
        assert reply.status_code == 200 if role in allowed else _refused(reply), (role, route, reply)
        assert "default-src 'none'" in reply.headers["content-security-policy"]
        if role != "organiser" and reply.content != walk.archive:
            kept = always + ([] if published else until_published)
            kept += [] if role == "owner" else ["owl@example.org", "friend@example.org"]
            kept = [each for each in kept if each not in route.format(**walk.ids)]  # it asked by that name
            assert [each for each in kept if each in _text(reply)] == [], (role, route)


def test_every_route_admits_only_whom_it_should_and_leaks_nothing(walk):
    world = walk.world
    offered = {
        f"{method} {route.path}" if route.methods else f"GET {route.path}/site.js"
        for route in iter_route_contexts(create_app(world.installation).routes)
        for method in set(route.methods or ["GET"]) - {"HEAD"}
    }
    assert (
        offered
        == {f"GET {route.partition('?')[0].replace('{hidden}', '{record}')}" for route in READS}
        | WRITES.keys()
    )

    before = walk.tables()
    for name, (allowed, body) in WRITES.items():
        for role in ANYONE - allowed:
            assert _refused(walk.ask(role, *name.split(), body)), (role, name)
        if API not in name:
            for role in allowed:
                assert walk.ask(role, *name.split(), body, origin="http://127.0.0.1:1").status_code == 403, (
                    name
                )
    assert walk.tables() == before

    # What does not move when the final runs and reruns are done can give nothing of them by subtraction.
    ok(world.organiser.post("/challenges/tiny/finalise"))
    waiting = walk.read_all(ROLES[:3])
    assert len(world.work()) > 4
    done = walk.read_all()
    assert [key for key, reply in waiting.items() if reply.content != done[key].content] == []
    _check_reads(walk, done, published=False)

    ok(world.organiser.post("/challenges/tiny/publish"))
    _check_reads(walk, walk.read_all(), published=True)

    always, _ = walk.secrets()
    for name, (allowed, body) in WRITES.items():
        for role in sorted(allowed):
            reply = walk.ask(role, *name.split(), body)
            assert reply.status_code < 500, (role, name)
            assert not _refused(reply), (role, name)
            assert role == "organiser" or not [each for each in always if each in reply.text], (role, name)
        if "delete" in name.lower():
            walk.renew()
