"""Making the image of a prepared entry: from its source, or again from its snapshot and kept layers."""

import contextlib
import hashlib
import json
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from snoozeboard_sandbox import architectures, snapshots
from snoozeboard_sandbox.contract import Builds, OnLog, OpenLayer, Prepared, discard
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.docker.enclosure import Container
from snoozeboard_sandbox.docker.engine import (
    BASE_LABEL,
    INSTALLATION_LABEL,
    KEY_LABEL,
    OWNER_LABEL,
    Engine,
    engine_faults,
    variables_of,
)
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images import layers, runtime_layers, supervisor_layer
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.dockerfile import builder, finishing, syntax
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.mirrors import Mirrors
from snoozeboard_sandbox.images.packages.declared import Declared, read_declared
from snoozeboard_sandbox.images.packages.environments import Environment, ensure_environment
from snoozeboard_sandbox.images.references import BuildPolicy
from snoozeboard_sandbox.images.runtime import default_runtime, ensure_runtime, nearest_runtime
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.limits import Limits

SANDBOX = "docker"

_NEEDED = {"MemoryLimit": "memory", "PidsLimit": "processes", "CpuCfsQuota": "CPUs"}
_SLOW_SECONDS = 3600  # for the engine to commit or load gigabytes
_PLATFORM_SECONDS = 6 * 3600  # for the work, beyond what an entry's own steps may take


@dataclass(frozen=True)
class PreparedImages:
    engine: Engine
    image: str | None  # the operator's own runtime image
    oci_runtime: str | None
    mirrors: Mirrors
    policy: BuildPolicy

    def work(
        self, owner: str = "", on_log: OnLog = discard, stop: threading.Event | None = None
    ) -> ImageWork:
        labels = {INSTALLATION_LABEL: self.engine.installation, OWNER_LABEL: owner}
        api = self.engine.client(timeout=_SLOW_SECONDS).api
        return ImageWork(api, labels, on_log, stop, self.mirrors, _PLATFORM_SECONDS)

    def name_of(self, prepared: Prepared) -> str:
        identity = [
            self.engine.installation,
            prepared.key,
            prepared.digest,
            prepared.packages,
            *prepared.layers,
        ]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        return f"snoozeboard-prepared:{digest[:32]}"

    def has(self, prepared: Prepared) -> bool:
        names = [self.name_of(prepared), *([supervisor_layer.name_of(prepared.kit)] if prepared.kit else [])]
        with engine_faults("look for the prepared entry"):
            return all(map(ImageWork(self.engine.api).image_id, names))

    def base(self, on_log: OnLog, stop: threading.Event | None = None) -> str:
        """Check the engine, and return the id of the runtime image."""
        self._check_engine()
        image = ensure_runtime(ImageWork(self.engine.api, {}, on_log, stop, self.mirrors), self.image)
        self.engine.host.check(self.engine.api.inspect_image(image)["Architecture"], "The runtime image")
        return image

    def prepare(
        self,
        work: ImageWork,
        source: Path,
        *,
        key: str,
        snapshot: Path,
        limits: Limits,
        pins: Mapping[str, str] | None,
        overlay: Path | None,
        builds: Builds | None,
        enclose: Callable[[str], contextlib.AbstractContextManager[Container]],
    ) -> Prepared:
        """Make the entry's environment, snapshot and image. `enclose` starts a container for `setup.sh`."""
        snapshots.check_key(key)
        environment: Environment
        with engine_faults("prepare the entry"), contextlib.ExitStack() as stack:
            if builds and (dockerfile := syntax.find(source)):
                build = Build(
                    runtime=self.base(work.on_log, work.stop),
                    engine=self.engine,
                    work=replace(work, seconds=limits.wall_seconds + _PLATFORM_SECONDS),
                    limits=limits,
                    builds=builds,
                    policy=self.policy,
                    oci_runtime=self.oci_runtime,
                    snapshot=snapshot,
                    stack=stack,
                )
                environment = builder.run(build, dockerfile, overlay)
                digest = file_digest(snapshot)
            else:
                environment = self._install(work, read_declared(source), pins, exact=False)
                start = partial(enclose, environment.image)
                digest = snapshots.take(source, snapshot, enclose=start, on_log=work.on_log, overlay=overlay)
            details = work.api.inspect_image(environment.image)
            prepared = Prepared(
                key=key,
                sandbox=SANDBOX,
                digest=digest,
                architecture=details["Architecture"],
                layers=details["RootFS"]["Layers"],
                **{"variables": variables_of(details), **asdict(environment)},
            )
            return replace(prepared, image=self._add_snapshot(work, prepared, snapshot, environment.image))

    def restore(self, work: ImageWork, prepared: Prepared, snapshot: Path, kept: OpenLayer | None) -> None:
        if self.has(prepared):
            return
        quiet = replace(work, on_log=discard)
        with engine_faults("restore the entry"), quiet.alone(f"restore-{self.name_of(prepared)[-32:]}"):
            if self.has(prepared):
                return
            snapshots.verify(prepared, snapshot, sandbox=SANDBOX)
            self.engine.host.check(
                architectures.recorded(prepared.architecture, prepared.packages), "The entry"
            )
            if kept and prepared.layers:
                beneath = self._load(quiet, prepared, layers.from_kept(kept))
            elif prepared.from_dockerfile:
                raise PlatformFault("An image that a Dockerfile built is restored only from its kept layers.")
            else:
                try:
                    beneath = self._install(work, Declared(), prepared.packages, exact=True).image
                except EntryFault as fault:
                    raise PlatformFault(
                        f"The entry's packages could not be installed again. {fault}"
                    ) from fault
            self._add_snapshot(work, prepared, snapshot, beneath)

    def export(
        self, work: ImageWork, prepared: Prepared, wanted: Collection[str], folder: Path
    ) -> Iterator[tuple[str, Path]]:
        with engine_faults("keep the entry's image"):
            shared = runtime_layers.export(work, self.image or default_runtime(), wanted, folder)
            yield from shared.items()
            left = set(wanted) - shared.keys()
            yield from layers.export(work, self.name_of(prepared), left & set(prepared.layers), folder)
            yield from layers.export(
                work, supervisor_layer.name_of(prepared.kit), left & {prepared.kit}, folder
            )

    def _check_engine(self) -> None:
        # An engine that cannot hold a limit starts the container anyway, with only a warning.
        abilities = self.engine.api.info()
        if lacking := [what for flag, what in _NEEDED.items() if not abilities.get(flag)]:
            raise PlatformFault(
                f"This Docker engine cannot limit {' or '.join(lacking)}. Enable those cgroup controllers. "
                "A rootless engine needs cgroup v2, and `Delegate=cpu memory pids` in user@.service."
            )
        if self.oci_runtime and self.oci_runtime not in abilities.get("Runtimes", {}):
            raise PlatformFault(f"The Docker engine has no runtime named {self.oci_runtime}.")

    def _install(
        self, work: ImageWork, declared: Declared, pins: Mapping[str, str] | None, *, exact: bool
    ) -> Environment:
        base = self.base(work.on_log, work.stop)
        if pins and not self.image:
            base = nearest_runtime(work, base, pins)
        return ensure_environment(replace(work, api=self.engine.api), base, declared, pins, exact=exact)

    def _load(self, work: ImageWork, prepared: Prepared, content: layers.Content) -> str:
        """Return the id of the image that the entry's kept layers make."""
        self._check_engine()
        if prepared.kit:
            supervisor_layer.load(work, prepared.kit, prepared.architecture, content)
        variables = {} if prepared.from_dockerfile else prepared.variables
        settings = {
            "Env": [f"{name}={value}" for name, value in variables.items()],
            "Labels": {INSTALLATION_LABEL: self.engine.installation},
        }
        image = layers.Image(prepared.architecture, settings, prepared.layers, content)
        cache, key = Cache(work, "kept"), [prepared.layers, variables]
        with work.alone("load"):
            if found := cache.get(key):
                return found
            # A Dockerfile's layers are all rewritten, so no registry has them.
            return cache.load(key, image if prepared.from_dockerfile else layers.kept_from_pulls(work, image))

    def _add_snapshot(self, work: ImageWork, prepared: Prepared, snapshot: Path, base: str) -> str:
        """Make the entry's image. The worker that ran `setup.sh` does so too, to get just what others get."""
        labels = {**work.labels, KEY_LABEL: prepared.key, BASE_LABEL: base, finishing.PACKAGES_LABEL: ""}
        return layers.add(
            replace(work, labels=labels), self.name_of(prepared), base, prepared.digest, snapshot
        )
