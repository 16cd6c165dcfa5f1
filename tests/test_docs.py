"""The manual names what the product has, and its links lead somewhere."""

import re
from importlib.util import find_spec

import pytest

from snoozeboard_core import challenge_file
from tests.conftest import ROOT
from tests.support.world import ok

PAGES = [*ROOT.glob("*.md"), ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings_that_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_every_key_of_the_challenge_file_is_documented():
    text = (ROOT / "docs/challenge-file.md").read_text()
    sections = [*challenge_file.Section.__subclasses__(), *challenge_file.LimitSection.__subclasses__()]
    keys = {key for section in sections for key in section.model_fields}
    assert [key for key in keys if not re.search(rf"`\[*{key}\]*`", text)] == []


def test_the_api_page_lists_exactly_the_routes(world):
    paths = ok(world.stranger.get("/openapi.json"))["paths"]
    routes = {
        f"{method.upper()} {path.removeprefix('/api/v1')}"
        for path, methods in paths.items()
        for method in methods
        if path.startswith("/api/v1")
    }
    assert set(re.findall(r"`((?:GET|PUT|POST|DELETE) /\S+)`", (ROOT / "docs/api.md").read_text())) == routes


def test_the_modules_offered_to_programs_exist():
    offered = re.findall(r"`(snoozeboard_[\w.]+)`", (ROOT / "docs/api.md").read_text())
    assert len(offered) > 10
    assert [name for name in offered if not find_spec(name)] == []
