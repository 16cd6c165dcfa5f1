"""The image beneath an entry's snapshot, where it is built from a Dockerfile or loaded from kept layers."""

import contextlib
import tempfile
import threading
import uuid
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from snoozeboard_sandbox.contract import Builds, OnLog, OpenLayer, Prepared
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL, OWNER_LABEL, Engine
from snoozeboard_sandbox.images import layers, runtime_layers, supervisor_layer
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.dockerfile.bases import Bases
from snoozeboard_sandbox.images.dockerfile.builder import Builder, Built
from snoozeboard_sandbox.images.dockerfile.steps import OutdatedLists, Steps
from snoozeboard_sandbox.images.mirrors import Mirrors, resolve
from snoozeboard_sandbox.images.packages.declared import Declared
from snoozeboard_sandbox.images.packages.packages import ensure_environment
from snoozeboard_sandbox.images.packages.steps import InstallLimits, Job
from snoozeboard_sandbox.images.references import BuildPolicy
from snoozeboard_sandbox.limits import Limits

_SLOW_SECONDS = 3600  # for the engine to commit or load gigabytes
_PLATFORM_SECONDS = 6 * 3600  # of a build's time, beyond what its steps may take
_CACHED_BUILDS = 2  # how many times its disk limit a team's cache may hold


def job_of(
    engine: Engine,
    owner: str,
    on_log: OnLog,
    stop: threading.Event | None,
    seconds: float = _PLATFORM_SECONDS,
) -> Job:
    labels = {INSTALLATION_LABEL: engine.installation, OWNER_LABEL: owner}
    return Job(engine.client(timeout=_SLOW_SECONDS), labels, on_log, InstallLimits(seconds=seconds), stop)


@dataclass(frozen=True, kw_only=True)
class Workshop:
    engine: Engine
    mirrors: Mirrors
    reach: BuildPolicy
    oci_runtime: str | None

    @contextlib.contextmanager
    def build(
        self,
        dockerfile: Path,
        builds: Builds,
        *,
        runtime: str,
        snapshot: Path,
        overlay: Path | None,
        limits: Limits,
        owner: str,
        on_log: OnLog,
        stop: threading.Event | None,
    ) -> Iterator[tuple[Built, str]]:
        """Writes the snapshot. Yields what lies beneath it, and the kit's digest."""
        engine = self.engine
        job = job_of(engine, owner, on_log, stop, limits.wall_seconds + _PLATFORM_SECONDS)
        cache = Cache(
            job.client.api, engine.installation, f"for {builds.cache}" if builds.cache else uuid.uuid4().hex
        )
        digest = supervisor_layer.from_runtime(job, runtime)

        def proxy_image() -> str:
            """The operator's own runtime image may lack Squid."""
            return ensure_environment(
                job.client,
                base=runtime,
                declared=Declared(apt=("squid",)),
                installation=engine.installation,
                mirrors=self.mirrors,
                stop=stop,
                owner=owner,
            ).image

        bases = Bases(
            job=job,
            allowed=builds.bases,
            sources=self.reach.images,
            pulled=Cache(job.client.api, engine.installation, "bases"),
            runtime=runtime,
            host=engine.host,
        )
        cache.trim(_CACHED_BUILDS * limits.disk)
        snapshot.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=snapshot.parent) as scratch, contextlib.ExitStack() as stack:
            if builds.cache is None:
                stack.callback(cache.empty)
            new_steps = partial(
                Steps,
                engine=engine,
                job=job,
                limits=limits,
                cache=cache,
                access=resolve(self.mirrors),
                hosts=self.reach.hosts,
                oci_runtime=self.oci_runtime,
                kit=supervisor_layer.volume(job, digest),
                proxy_image=proxy_image,
                scratch=Path(scratch),
                stack=stack,
            )
            try:
                built = Builder(dockerfile, steps=new_steps(), bases=bases).build(snapshot, overlay)
            except OutdatedLists:
                job.log("Building again, as apt's cached package lists may be out of date")
                built = Builder(dockerfile, steps=new_steps(again=True), bases=bases).build(snapshot, overlay)
            yield built, digest

    def load(
        self, prepared: Prepared, open_layer: OpenLayer, *, owner: str, stop: threading.Event | None
    ) -> str:
        """The id of the image that the kept layers make."""
        job, content = job_of(self.engine, owner, lambda _: None, stop), layers.from_kept(open_layer)
        if prepared.kit:
            supervisor_layer.load(job, prepared.kit, prepared.architecture, content)
        variables = {} if prepared.from_dockerfile else prepared.variables
        cache, key = Cache(job.client.api, self.engine.installation, "kept"), [prepared.layers, variables]
        with job.alone("load"):
            image = layers.Image(
                name=cache.name_of(key),
                architecture=prepared.architecture,
                settings={
                    "Env": [f"{name}={value}" for name, value in variables.items()],
                    "Labels": {INSTALLATION_LABEL: self.engine.installation},
                },
                layers=prepared.layers,
            )
            if not (found := cache.get(key)):
                if not prepared.from_dockerfile:  # whose layers are all rewritten
                    image, content = layers.apart(job.client.api, image, content)
                found = layers.load(job.client.api, image, content, stop)
                cache.put(key, found)
        return found

    def export(
        self,
        prepared: Prepared,
        wanted: Collection[str],
        folder: Path,
        *,
        image: str,
        runtime: str,
        stop: threading.Event | None,
    ) -> Iterator[tuple[str, Path]]:
        job, left = job_of(self.engine, "", lambda _: None, stop), set(wanted)
        for digest, path in runtime_layers.exported(job, runtime, wanted, folder):
            left.remove(digest)
            yield digest, path
        for name, held in (
            (image, prepared.layers),
            (supervisor_layer.name_of(prepared.kit), [prepared.kit]),
        ):
            if some := left & set(held):
                for digest, layer in layers.saved(job.client.api, name, some, folder, stop):
                    yield digest, layers.compress(layer, folder / digest[7:], stop)
