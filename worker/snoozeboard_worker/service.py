"""A worker inside this process, as `snoozeboard worker` and `serve` run it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from snoozeboard_core.installation import Installation
from snoozeboard_core.operations import startup
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_worker.runner import Runner


@contextmanager
def working(installation: Installation, *, queues: Sequence[str] = ()) -> Iterator[Runner]:
    """Work until the block ends, on the named queues or else on all that this worker can do."""
    startup.check(installation, worker=True)
    runner = Runner(installation, open_sandbox(installation.settings, installation=installation.id))
    runner.start(queues=queues)
    try:
        yield runner
    finally:
        runner.close()
