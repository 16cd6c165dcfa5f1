"""Schemathesis finds no 500 in the API or the pages, on either database."""

import re

import pytest
import requests
import schemathesis
from fastapi.openapi.utils import get_openapi
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from snoozeboard_core.accounts import accounts
from snoozeboard_server import api, pages
from snoozeboard_server.access import SESSION_COOKIE
from tests import tiny
from tests.web.visitors import session_for

EXAMPLES = 8
_LAST = re.compile(r"finalise|publish|leave|remove|signout")  # they shut the door on the others


def _prepare(world):
    """Headers of an organiser who is in the team too, so that every door is open."""
    world.load("[rules]\nallow_vectors = true")
    owl = world.person("owl@example.org", team="Owls", organiser=True)
    owl.submit(tiny.entry(tiny.outputs(0.3)))
    world.work()
    with world.installation.write() as db:
        accounts.get_user(db, "organiser@example.org").team = accounts.get_team(db, "Owls")
    return {
        "Authorization": f"Bearer {owl.token}",
        "Cookie": f"{SESSION_COOKIE}={session_for(world, owl)}",
        "Origin": world.address,
    }


@pytest.mark.parametrize(
    ("router", "accept"), [(api.router, "*/*"), (pages.router, "text/html")], ids=["api", "pages"]
)
def test_no_request_ends_in_a_server_error(make_world, postgres, router, accept):
    worlds = [make_world(), make_world(database_url=postgres.new_database())]
    headers = [_prepare(world) | {"Accept": accept} for world in worlds]
    schema = schemathesis.openapi.from_dict(
        get_openapi(title="Snoozeboard", version="1", routes=router.routes)
    )
    operations = sorted(
        (each.ok() for each in schema.get_all_operations()), key=lambda each: bool(_LAST.search(each.path))
    )
    reached = set()

    def cases(operation):
        has_input = operation.body or operation.query or operation.path_parameters
        modes = GenerationMode if has_input else [GenerationMode.POSITIVE]
        return st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes])

    def fuzz(operation, session):
        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases(operation))
        def run(case):
            # Made-up names find nothing, so each case is also sent to things that exist.
            made_up = dict(case.path_parameters or {})
            for names in [made_up, {name: "tiny" if name == "slug" else 1 for name in made_up}][
                : 1 + bool(made_up)
            ]:
                case.path_parameters = names
                for world, own in zip(worlds, headers, strict=True):
                    reply = case.call(world.address, session, headers=own, allow_redirects=False, timeout=120)
                    assert reply.status_code < 500, case.as_curl_command()
                    if reply.status_code < 400 and "/signin?" not in str(reply.headers.get("location")):
                        reached.add(operation.label)

        run()

    with requests.Session() as session:
        session.trust_env = False
        for operation in operations:
            fuzz(operation, session)
    assert len(reached) > len(operations) / 2
