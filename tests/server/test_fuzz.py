"""Schemathesis finds no 500 in the API or the pages, on either database, and gets past every route's door."""

import re
from http.cookiejar import DefaultCookiePolicy

import pytest
import requests
import schemathesis
from fastapi.openapi.utils import get_openapi
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from snoozeboard_server import api, pages
from tests.support.postgres import free_port
from tests.support.route_requests import ARCHIVE, Fitting
from tests.support.visitors import Html

pytestmark = pytest.mark.slow

EXAMPLES = 8
_LAST = re.compile(r"finalise|publish|open-source")  # they shut the door on the others


def cases(operation):
    has_input = operation.body or operation.query or operation.path_parameters
    modes = GenerationMode if has_input else [GenerationMode.POSITIVE]
    return st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes])


def send(fitting, operation, spec, session, accept, changes):
    """The route's fitting request, with some of its values changed."""
    headers, values = fitting.request(operation.path, operation.method)
    values |= changes
    route = spec["paths"][operation.path][operation.method]
    query = {each["name"] for each in route.get("parameters", []) if each["in"] == "query"}
    options = {"params": {name: values[name] for name in query & values.keys()}}
    for media_type, body in route.get("requestBody", {}).get("content", {}).items():
        models = re.findall(r"schemas/(\w+)", str(body))
        fields = {name for model in models for name in spec["components"]["schemas"][model]["properties"]}
        options["json" if "json" in media_type else "data"] = {
            name: values[name] for name in fields & values.keys()
        }
    if (operation.method, operation.path.rpartition("/")[2]) == ("post", "entries"):
        options["files"] = {"file": ("entry.zip", ARCHIVE)}
    url = fitting.world.address + operation.path.format(**values)
    headers["Accept"] = accept
    return session.request(
        operation.method, url, headers=headers, allow_redirects=False, timeout=120, **options
    )


@pytest.mark.parametrize(
    ("router", "accept"), [(api.router, "*/*"), (pages.router, "text/html")], ids=["api", "pages"]
)
def test_no_request_ends_in_a_server_error_and_every_route_succeeds(make_world, database_url, router, accept):
    mail = {"smtp_url": f"smtp://127.0.0.1:{free_port()}", "mail_from": "site@example.org"}
    fitting = Fitting(
        make_world(database_url=database_url, signup="open", public_url="http://127.0.0.1", **mail)
    )
    spec = get_openapi(title="Snoozeboard", version="1", routes=router.routes)
    operations = [each.ok() for each in schemathesis.openapi.from_dict(spec).get_all_operations()]
    refused = {}

    def fuzz(operation, session):
        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases(operation))
        def run(case):
            headers, values = fitting.request(operation.path, operation.method)
            # Made-up names find nothing, so each case is also sent to things that exist.
            made_up = dict(case.path_parameters or {})
            for names in [made_up, {name: values[name] for name in made_up}][: 1 + bool(made_up)]:
                case.path_parameters = names
                own = headers | {"Accept": accept}
                reply = case.call(
                    fitting.world.address, session, headers=own, allow_redirects=False, timeout=120
                )
                assert reply.status_code < 500, case.as_curl_command()
            # A made-up body fails at its first field, so each field is also sent in a request that fits.
            for name, value in case.body.items() if isinstance(case.body, dict) else ():
                if isinstance(value, str | int) and name not in made_up:
                    reply = send(fitting, operation, spec, session, accept, {name: value})
                    assert reply.status_code < 500, (operation.label, name, value)

        run()
        reply = send(fitting, operation, spec, session, accept, {})
        if reply.status_code >= 400 or "/signin?" in reply.headers.get("location", ""):
            refused[operation.label] = reply.status_code, Html(reply.text).text[-300:]

    with requests.Session() as session:
        session.trust_env = False
        session.cookies.set_policy(DefaultCookiePolicy(allowed_domains=[]))
        for operation in sorted(operations, key=lambda each: bool(_LAST.search(each.path))):
            fuzz(operation, session)
    assert len(operations) > 25
    assert refused == {}
