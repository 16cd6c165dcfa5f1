"""A walk through a whole image, which takes long enough for its files to change under it."""

from types import SimpleNamespace

import pytest

from snoozeboard_sandbox.supervisor.watch import Watch


@pytest.mark.parametrize("confirmed", [None, "disk"])
@pytest.mark.parametrize("outpaced", [False, True])
def test_suspicion_in_an_own_image_is_settled_with_the_entry_stopped(confirmed, outpaced):
    events = []
    watch = Watch.__new__(Watch)
    watch._spec, watch._started = SimpleNamespace(folder="/app"), 0
    watch._meter = SimpleNamespace(send=lambda number: events.append(number.name))
    watch._disk = SimpleNamespace(
        outpaced=outpaced, look=lambda: "disk", look_through=lambda: events.append("walk") or confirmed
    )

    assert watch._look_at_disk() == confirmed
    assert events == ["SIGSTOP", "walk"] + ["SIGCONT"] * (confirmed is None)
