"""For each route, a request that must succeed. It is made anew each time, with whatever state it needs."""

import itertools

from sqlalchemy import select

from snoozeboard_core.accounts import accounts, passwords, signin, teams, tokens
from snoozeboard_core.tables import Entry, Purpose, Result, Token
from snoozeboard_server.access import SESSION_COOKIE
from tests.support import scenes, tiny
from tests.support.visitors import PASSWORD, session_for
from tests.support.world import ok

ARCHIVE = tiny.entry(tiny.outputs(0.3))
_HASHED = passwords.hashed(PASSWORD)


class Fitting:
    """The sender is an organiser who is in the team too, unless a route needs someone else."""

    def __init__(self, world):
        self.world, self._numbers = world, itertools.count()
        world.load("[rules]\nallow_vectors = true\nfree_uploads_per_hour = 1000", top='terms = "Be good."')
        self.owl = world.person("owl@example.org", team="Owls", organiser=True)
        self.terms = ok(self.owl.get("/challenges/tiny"))["terms_digest"]
        ok(self.owl.put("/challenges/tiny/terms", json={"digest": self.terms}))
        self.scored = self.owl.submit(ARCHIVE)
        world.work()

    def _someone(self, *, approved=True, **role):
        email = f"{next(self._numbers)}@example.org"
        person = self.world.person(email, **role)
        with self.world.installation.write() as db:
            user = accounts.get_user(db, email)
            user.approved, user.password_hash = approved, _HASHED
        return person, user

    def _end_all_work(self):
        for entry in ok(self.owl.get("/challenges/tiny/entries", params={"limit": 500})):
            if entry["status"] in ("queued", "running"):
                ok(self.owl.post(f"/entries/{entry['id']}/cancel"))
        ok(self.owl.put(f"/entries/{self.scored}/standing", json={"standing": "official", "reason": "Back"}))
        ok(self.owl.post("/challenges/tiny/finalise"))
        self.world.work()

    def request(self, path, method):
        """The headers, and the values of all the parameters and fields that the route may ask for."""
        world, person, last = self.world, self.owl, path.rpartition("/")[2]
        world.clock.advance(days=1)  # past every limit on rates
        with world.installation.write() as db:
            db.get_one(Entry, self.scored).withdrawn_at = None  # a made-up number may have been its own
        values = {"slug": "tiny", "entry_id": self.scored, "other": self.scored, "reason": "A reason"}
        values |= {"team": "Owls", "phase": "open", "standing": "official", "password": PASSWORD}
        values |= {"current": PASSWORD, "name": f"Name {next(self._numbers)}"}
        values["email"] = f"new-{next(self._numbers)}@example.org"
        values |= {"record": "pub1", "digest": self.terms, "organiser": False, "title": values["name"]}
        if last in ("announcements", "announce"):
            values["email"] = True
        if path == "/docs/{name}":
            values["name"] = "swagger-ui.css"
        elif "{announcement_id}" in path:
            posted = self.owl.post("/challenges/tiny/announcements", json={"title": values["title"]})
            values["announcement_id"] = ok(posted)["id"]
        elif path.endswith("{entry_id}/withdraw"):
            vectors = tiny.zipped(tiny.vectors(tiny.outputs(0.3)))
            values["entry_id"] = self.owl.submit(vectors)
            world.work()
        elif last == "rename":
            self._someone(team=(team := f"Former {next(self._numbers)}"))
            values["team"] = team
        elif path.endswith("/team/remove"):
            person, user = self._someone(team=values["name"])
            values["email"] = values["member"] = self._someone(team=values["name"])[1].email
        elif last == "cancel":
            values["entry_id"] = self.owl.submit(ARCHIVE, dry_run=True)
        elif last == "retry":
            values["run_id"] = scenes.stall(world, self.owl.submit(ARCHIVE, dry_run=True), "A fault")
        elif last in ("publish", "open-source.zip") and (method, last) != ("get", "publish"):
            self._end_all_work()
        elif last == "choose" or last == "final-entry":
            ok(
                self.owl.put(
                    f"/entries/{self.scored}/standing", json={"standing": "official", "reason": "Back"}
                )
            )
        elif "{user_id}" in path:
            waits = last in ("approve", "decline")
            values["user_id"] = self._someone(approved=not waits, team=None if waits else "Owls")[1].id
        elif last in ("signin", "password", "tokens", "revoke", "reset", "leave", "withdraw", "invitations"):
            person, user = self._someone(team=values["name"])
            values["email"] = user.email if last == "signin" else values["email"]
        elif last in ("email", "address", "delete", "name"):
            person, user = self._someone(team=f"Former {next(self._numbers)}")
        elif path in ("/team", "/join/{handle}"):
            person, user = self._someone()
        host = self._someone(team=f"Hosts {next(self._numbers)}")[1] if path == "/join/{handle}" else None
        with world.installation.write() as db:
            values["result_id"] = db.scalar(select(Result.id))
            if last == "revoke":
                values["token_id"] = db.scalar(
                    select(Token.id).where(Token.digest == tokens.digest(person.token))
                )
            elif last == "reset":
                values["secret"] = signin.password_link(db, user=user, by=None, base="").partition("#")[2]
            elif last == "address":
                values["secret"] = tokens.issue(db, user=user, name=values["email"], purpose=Purpose.ADDRESS)
            elif "{handle}" in path:
                link = teams.invite(
                    db, by=host or user, email=user.email if host else values["email"], base=""
                )
                values["handle"], _, values["secret"] = link.rpartition("/")[2].partition("#")
        session = session_for(world, person)
        headers = {"Authorization": f"Bearer {person.token}", "Cookie": f"{SESSION_COOKIE}={session}"}
        return headers | {"Origin": world.address}, values
