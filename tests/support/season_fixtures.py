"""A played season."""

import shutil
from contextlib import ExitStack

import pytest


@pytest.fixture(scope="session")
def played_home(tmp_path_factory, tiny_data):
    """Shared, so use `played`."""
    from tests.support import season
    from tests.support.world import open_world

    folder = tmp_path_factory.mktemp("played")
    with open_world(folder, tiny_data) as world:
        season.play(world)
    return folder / "home"


@pytest.fixture
def played(played_home, tmp_path, tiny_data):
    """Takes settings, and gives a world on a copy of the played season."""
    from tests.support import season

    shutil.copytree(played_home, tmp_path / "home")
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(season.reopened(tmp_path, tiny_data, **settings))
