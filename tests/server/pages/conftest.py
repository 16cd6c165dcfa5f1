import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from snoozeboard_server.access import SESSION_COOKIE
from tests.support.visitors import session_for

PATIENCE = 120_000  # milliseconds


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--no-proxy-server"])


@pytest.fixture
def tab(browser, make_world):
    """Opens a browser of its own. Any script error, breach of the policy or request to another host fails."""
    contexts, faults = [], []

    def open_tab(world, person=None, **options):
        contexts.append(context := browser.new_context(base_url=world.address, locale="en-GB", **options))
        context.set_default_timeout(PATIENCE)
        if person:
            context.add_cookies(
                [{"name": SESSION_COOKIE, "value": session_for(world, person), "url": world.address}]
            )
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(world.address) or faults.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        return page

    yield open_tab
    for context in contexts:
        context.close()
    assert faults == []
