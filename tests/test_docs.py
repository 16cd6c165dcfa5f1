"""The manual names what the product has, and its links lead somewhere."""

import re
from importlib import import_module

import pytest

from snoozeboard_core.challenge_file.sections import LimitSection, Section
from tests.conftest import ROOT
from tests.support.manual import anchors
from tests.support.world import ok

PAGES = [*ROOT.glob("*.md"), ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]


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
    sections = [*Section.__subclasses__(), *LimitSection.__subclasses__()]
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


def public_names():
    """By module, from the table in the API's page."""
    rows = re.findall(r"(?m)^\| `(snoozeboard_[\w.]+)` \|[^|]+\|(.*)\|$", (ROOT / "docs/api.md").read_text())
    return {module: re.findall(r"`(\w+)`", names) for module, names in rows}


def test_the_api_page_lists_every_module_that_was_released():
    assert len(public_names()) == 15


@pytest.mark.parametrize(("module", "names"), public_names().items(), ids=public_names())
def test_a_public_module_offers_exactly_the_documented_names(module, names, monkeypatch, tmp_path):
    monkeypatch.setenv("SNOOZEBOARD_HOME", str(tmp_path))  # the worker's module reads its settings
    found = import_module(module)
    assert sorted(found.__all__) == sorted(names) != []
    assert [name for name in names if not hasattr(found, name)] == []
