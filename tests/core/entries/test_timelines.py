import shutil
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from snoozeboard_core.entries import timelines
from snoozeboard_core.operations import cleaning
from tests.support import programs, tiny
from tests.support.world import ok, refusal, wait_for

VALUES = tiny.outputs(0.3)


@pytest.fixture
def owls(world):
    world.load()
    return world.team("Owls")


def names(person, entry):
    return [each["record"] for each in ok(person.get(f"/entries/{entry}/timelines"))]


def test_a_team_gets_its_output_and_the_labels_along_each_public_record(world, owls, visit):
    entry = owls.submit(tiny.entry(VALUES), dry_run=True)
    assert names(owls, entry) == []
    world.work()
    (listed,) = ok(owls.get(f"/entries/{entry}/timelines"))
    assert listed["auprc"] == pytest.approx(tiny.expected(VALUES, ["pub1"]))
    path = f"/entries/{entry}/timelines/pub1"
    found = ok(owls.get(path))
    assert found["highest"] == VALUES["pub1"].tolist()
    assert (found["targets"], found["unscored"], found["duration"]) == ([[1, 2]], [[0, 0.25]], 5)
    zoomed = ok(owls.get(path, params={"start": 1.5, "end": 99}))
    assert (zoomed["mean"], zoomed["targets"]) == (VALUES["pub1"][300:].tolist(), [[1.5, 2]])
    assert "ends after 5 seconds" in refusal(owls.get(path, params={"start": 3600}), 422)
    for bad in ("nan", "inf", "-1"):
        refusal(owls.get(path, params={"start": bad}), 422)
    assert ElementTree.fromstring(owls.get(path, params={"format": "svg"}).text).tag.endswith("svg")
    assert 'class="target"' in visit(world, owls).read(f"/entries/{entry}").source
    refusal(world.team("Larks").get(path), 404)


def test_only_organisers_get_hidden_records_even_after_publication(world, owls, visit):
    entry = owls.submit(tiny.entry(VALUES))
    world.work()
    world.finish()
    assert names(world.organiser, entry) == ["pub1", *tiny.HIDDEN]
    assert ok(world.organiser.get(f"/entries/{entry}/timelines/hid4"))["mean"] == VALUES["hid4"].tolist()
    assert "Only organisers" in visit(world, world.organiser).read(f"/entries/{entry}/timelines/hid4")
    assert names(owls, entry) == ["pub1"]
    told = {refusal(owls.get(f"/entries/{entry}/timelines/{name}"), 404) for name in ("hid4", "none", "%00")}
    assert len(told) == 1
    visit(world, owls).read(f"/entries/{entry}/timelines/hid4", 404)


def test_a_public_record_that_a_later_load_hides_is_no_longer_drawn(world, owls, tmp_path, visit):
    entry = owls.submit(tiny.entry(VALUES), dry_run=True)
    world.work()
    ok(owls.get(f"/entries/{entry}/timelines/pub1"))
    data = shutil.copytree(world.data, tmp_path / "moved")
    for source, target, name in (("public", "hidden", "pub1"), ("hidden", "public", "hid4")):
        for file in list((data / source).glob(f"{name}*")):
            file.rename(data / target / file.name)
    world.load(text=tiny.challenge_text(data))
    assert names(owls, entry) == []
    refusal(owls.get(f"/entries/{entry}/timelines/pub1"), 404)
    assert 'class="target"' not in visit(world, owls).read(f"/entries/{entry}").source


def test_an_output_that_retention_has_removed_is_said_to_be_gone(world, owls, visit):
    entry = owls.submit(tiny.entry(VALUES), dry_run=True)
    world.work()
    world.clock.advance(days=15)
    cleaning.clean(world.installation)
    assert "no longer stored" in refusal(owls.get(f"/entries/{entry}/timelines/pub1"), 404)
    assert "no longer stored" in visit(world, owls).read(f"/entries/{entry}")


def test_an_entrys_page_opens_though_the_store_has_damaged_its_output(world, owls, visit):
    entry = owls.submit(tiny.code(0.77), dry_run=True)
    world.work()
    (stored,) = [each for each in world.installation.settings.home.rglob("*-pub1") if "outputs" in each.parts]
    stored.write_bytes(b"damaged")
    assert "The dry run passed" in visit(world, owls).read(f"/entries/{entry}")
    assert "store" in refusal(owls.get(f"/entries/{entry}/timelines/pub1"), 503)


def test_others_are_answered_while_more_timelines_wait_than_there_are_threads(world, owls):
    entry = owls.submit(tiny.entry(VALUES), dry_run=True)
    world.work()
    path = f"/entries/{entry}/timelines/pub1"
    with ThreadPoolExecutor(60) as pool:
        with timelines._ONE_AT_A_TIME:
            asked = [pool.submit(owls.get, path, params={"start": 0.123 + each / 100}) for each in range(60)]
            wait_for(lambda: all(each.running() for each in asked))
            for _ in range(20):
                assert ok(world.stranger.get("/challenges"))[0]["slug"] == "tiny"
            assert not any(each.done() for each in asked)
        assert {each.result().status_code for each in asked} == {200}


def test_a_program_has_none(world):
    programs.load(world)
    entry = world.team("Owls").submit(programs.entry(), dry_run=True)
    world.work()
    assert names(world.organiser, entry) == []
