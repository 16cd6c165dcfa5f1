from contextlib import ExitStack

import pytest


@pytest.fixture
def visit(make_world):
    """Takes a world, and the person to be signed in as. Its visitors leave before the worlds close."""
    from tests.web.visitors import Visitor

    with ExitStack() as stack:
        yield lambda world, person=None: stack.enter_context(Visitor(world, person))
