"""The keys and settings that allow Dockerfiles."""

import pytest

from snoozeboard_core.errors import CoreError
from snoozeboard_core.settings import load_settings
from snoozeboard_core.storage import challenges
from tests.support import programs, tiny
from tests.support.world import ok, refusal

ALLOWED = ("[entry]\n", '[entry]\ndockerfile = true\nbases = ["python:*"]\n')


def test_entrants_are_told_the_bases_only_if_dockerfiles_are_built(world):
    world.load()
    assert ok(world.stranger.get("/challenges/tiny"))["bases"] is None
    world.load("[entry]\ndockerfile = true\nbases = ['python:3.*']")
    assert ok(world.stranger.get("/challenges/tiny"))["bases"] == ["python:3.*"]
    assert "<code>python:3.*</code>" in world.stranger.get(f"{world.address}/challenges/tiny/about").text


def test_package_lists_are_the_dockerfiles_own_business(world):
    archive = tiny.entry(tiny.outputs(1), files={"Dockerfile": "FROM python", "requirements.txt": "-e ."})
    owls = world.team("Owls")
    world.load()
    assert "requirements.txt, line 1" in refusal(owls.upload(archive), 422)
    world.load("[entry]\ndockerfile = true")
    assert owls.entry(owls.submit(archive))["warnings"] == []


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[entry]\nbases = ['Python 3']", "entry.bases.*not a valid image name"),
        ("[entry]\nbaseline = 'x'", 'entry.baseline: is only for task = "program"'),
    ],
)
def test_key_that_cannot_work_is_refused(world, more, message):
    with pytest.raises(CoreError, match=message):
        world.load(more)


def test_evaluators_dockerfile_is_checked_at_loading_and_switching_it_on_changes_the_evaluator(world):
    programs.load(world)
    programs.put(world.folder / "program/evaluator", {"Dockerfile": "FROM ubuntu"})
    programs.load(world, ALLOWED, ("[evaluate]\n", "[evaluate]\ndockerfile = false\n"))
    with pytest.raises(CoreError, match=r"evaluate.folder: Dockerfile, line 1: .*ubuntu.*entry.bases"):
        programs.load(world, ALLOWED)

    def version():
        with world.installation.read() as db:
            return challenges.get(db, "tiny").scoring_version

    before = version()
    programs.load(world, ("[evaluate]\n", "[evaluate]\ndockerfile = true\n"))
    assert version() == before + 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(
            ("BASE_IMAGES", value)
            for value in ("python=mine", '["python"]', '{"python": 3}', '{"a": "https://b/c"}')
        ),
        *(
            ("BUILD_HOSTS", value)
            for value in ("https://example.org", "example.org/path", "a:99999", "a*b", "db:5432")
        ),
    ],
)
def test_setting_that_cannot_work_stops_the_command(monkeypatch, name, value):
    monkeypatch.setenv("SNOOZEBOARD_DATABASE_URL", "postgresql://me:secret@db/snoozeboard")
    monkeypatch.setenv(f"SNOOZEBOARD_{name}", value)
    with pytest.raises(CoreError, match=f"SNOOZEBOARD_{name}"):
        load_settings()


def test_hosts_may_be_separated_by_commas_or_spaces(monkeypatch):
    monkeypatch.setenv("SNOOZEBOARD_BUILD_HOSTS", "Example.org, *.example.net lab:8443,")
    assert load_settings().build_hosts == ("example.org", "*.example.net", "lab:8443")
