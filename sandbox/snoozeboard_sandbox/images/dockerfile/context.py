"""What one build of a Dockerfile may use, and the resources that last until it ends."""

import contextlib
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.docker.engine import Engine
from snoozeboard_sandbox.images import supervisor_layer
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.references import BuildPolicy
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.limits import Limits

_CACHED_BUILDS = 2  # how many times its disk limit a team's cache may hold


@dataclass(kw_only=True)
class Build:
    engine: Engine
    work: ImageWork
    limits: Limits
    builds: Builds
    policy: BuildPolicy
    oci_runtime: str | None
    runtime: str  # the runtime image's id
    snapshot: Path
    stack: contextlib.ExitStack  # is closed once the entry's own image exists

    def __post_init__(self) -> None:
        self.supervisor_layer = supervisor_layer.from_runtime(self.work, self.runtime)
        self.cache = Cache(self.work, f"for {self.builds.cache}" if self.builds.cache else uuid.uuid4().hex)
        self.cache.trim(_CACHED_BUILDS * self.limits.disk)
        self.snapshot.parent.mkdir(parents=True, exist_ok=True)
        self.scratch = Path(self.stack.enter_context(tempfile.TemporaryDirectory(dir=self.snapshot.parent)))
        if self.builds.cache is None:
            self.stack.callback(self.cache.empty)
