import codecs
import io
import zipfile

from tests.support import scenes

TEAM, SLUG = "Équipe 夜猫", "apnea-minutes"


def test_tables_from_the_pages_have_the_mark_that_excel_needs_and_the_apis_have_none(make_world, visit):
    world = make_world()
    scenes.load_answer_challenge(world, SLUG)
    world.team(TEAM).submit(scenes.minutes("N"), slug=SLUG)
    world.finish(SLUG)
    organiser = visit(world, world.organiser)
    links = [
        link
        for page in ("", "/manage")
        for link in organiser.read(f"/challenges/{SLUG}{page}").values("href")
        if "csv" in link or ".zip" in link
    ]

    def table(link):
        content = organiser.get(link).raise_for_status().content
        return zipfile.ZipFile(io.BytesIO(content)).read("leaderboard.csv") if ".zip" in link else content

    assert len(links) >= 3
    for link in links:
        plain = table(link.replace("bom=true", ""))
        assert TEAM.encode() in plain
        assert table(link) == codecs.BOM_UTF8 + plain.removeprefix(codecs.BOM_UTF8) != plain
