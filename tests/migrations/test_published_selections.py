"""An upgrade stores the final entries that version 0.1.0 showed, even where the rule has since changed."""

import pytest
from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext

from snoozeboard_migrations.versions.r0002_published_selections import _published_selections
from tests.support import scenes, tiny
from tests.support.world import ok

pytestmark = pytest.mark.slow


def test_published_challenges_keep_the_final_entries_of_the_old_rule(each_world):
    world, slug = each_world, "apnea-minutes"
    world.load("[rules]\nopen_source = true")
    world.load(slug="unpublished")
    scenes.load_answer_challenge(world, slug)
    owls, larks, archive = world.team("Owls"), world.team("Larks"), tiny.entry(tiny.outputs(0.3))
    owls.submit(archive)
    owls.submit(archive, slug="unpublished")
    unofficial = owls.submit(tiny.entry(tiny.outputs(0.3), files={"LICENSE.txt": "All rights reserved."}))
    chosen, _ = larks.submit(archive), larks.submit(archive)
    ok(larks.put("/challenges/tiny/final-entry", json={"entry_id": chosen}))
    _, best, _, _ = (owls.submit(scenes.minutes(letter), slug=slug) for letter in "ANNA")
    disqualified, other = (larks.submit(scenes.minutes(letter), slug=slug) for letter in "NA")
    ruling = {"standing": "disqualified", "reason": "Late."}
    ok(world.organiser.put(f"/entries/{disqualified}/standing", json=ruling))
    world.finish()
    world.finish(slug)

    with world.installation.read() as db, Operations.context(MigrationContext.configure(db.connection())):
        stored = _published_selections()
    assert {row["entry_id"] for row in stored} == {unofficial, chosen, best, other}
