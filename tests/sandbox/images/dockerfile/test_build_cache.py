"""Which steps of a build are reused, by whom, and when they run again."""

import pytest

from tests.support.building import BIG

pytestmark = pytest.mark.slow

RANDOM = "FROM busybox\nRUN cat /proc/sys/kernel/random/uuid | tee -a /dev/snoozeboard/cache/mark > /id"
RANDOM += "; cp /dev/snoozeboard/cache/mark /cache"


def test_a_team_reuses_its_own_steps_and_downloads_and_never_anothers(builder):
    first, again, other = (
        builder.printed_by(builder.build(RANDOM, team=team), "cat /id /cache") for team in "aab"
    )
    changed = builder.printed_by(builder.build(f"{RANDOM} # changed", team="a"), "cat /cache")

    assert first == again
    assert len(set(other.split())) == 1
    assert set(other.split()).isdisjoint(first.split())
    assert changed.split()[0] == first.split()[0]


def test_step_that_may_read_the_code_runs_again_when_the_code_changes(builder):
    dockerfile = "FROM busybox\nCOPY . /app\nWORKDIR /app\nRUN mkdir /made\nRUN cp code /made/\nRUN echo done"
    results = [
        builder.printed_by(builder.build(dockerfile, {"code": code}, team="a"), "cat code /made/code")
        for code in "12"
    ]

    assert results == ["11", "22"]


def test_installing_step_that_fails_without_the_code_gets_it(builder):
    prepared = builder.build("FROM busybox\nCOPY . /app\nRUN mkdir /app/models/new", {"models/old": ""})

    assert builder.printed_by(prepared, "ls models") == "new\nold"


def test_cache_keeps_to_twice_the_disk_limit(builder):
    for number in range(4):
        builder.build(f"FROM busybox\nRUN {BIG} > /{number}", team="busy")
    builder.build(f"FROM busybox\nRUN {BIG} > /3", team="busy")
    assert "Unchanged" in builder.log
    builder.build(f"FROM busybox\nRUN {BIG} > /0", team="busy")
    assert "Unchanged" not in builder.log


def test_files_from_another_stage_are_in_place_for_an_installing_step(builder):
    dockerfile = r"""FROM busybox
        RUN mkdir -p /venv/bin && echo 2.0 > /venv/version
        RUN printf '#!/bin/sh\ncp /venv/version /got; true' > /venv/bin/pip; chmod +x /venv/bin/*
        FROM busybox
        COPY --from=0 /venv /venv
        ENV PATH=/venv/bin:$PATH
        RUN pip install tool"""

    assert builder.printed_by(builder.build(dockerfile), "cat /got") == "2.0"


def test_apt_that_fails_on_cached_lists_gets_new_ones(builder):
    first = "FROM busybox\nRUN : apt-get update; cat /proc/sys/kernel/random/uuid > /lists"
    old = builder.printed_by(builder.build(first, team="apt"), "cat /lists")
    builder.build(f"{first}\nRUN : apt-get install; ! grep {old} /lists", team="apt")

    assert "Building again" in builder.log
    assert "line 3" in builder.fault(f"{first}\nRUN : apt-get install; false", team="apt")
