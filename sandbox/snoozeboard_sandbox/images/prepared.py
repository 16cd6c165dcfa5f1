"""Making the image of a prepared entry: from its source, or again from its snapshot and kept layers."""

import contextlib
import dataclasses
import hashlib
import json
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from docker.errors import NotFound

from snoozeboard_sandbox import architectures, snapshots
from snoozeboard_sandbox.channel import check_stop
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
from snoozeboard_sandbox.images import images, supervisor_layer
from snoozeboard_sandbox.images.dockerfile import syntax
from snoozeboard_sandbox.images.dockerfile.finishing import PACKAGES_LABEL
from snoozeboard_sandbox.images.environments import Workshop, job_of
from snoozeboard_sandbox.images.packages.packages import (
    Declared,
    Environment,
    Mirrors,
    ensure_environment,
    read_declared,
)
from snoozeboard_sandbox.images.references import BuildPolicy
from snoozeboard_sandbox.images.runtime import default_runtime, ensure_runtime, nearest_runtime
from snoozeboard_sandbox.limits import Limits

SANDBOX = "docker"

_REPOSITORY = "snoozeboard-prepared"
_NEEDED = {"MemoryLimit": "memory", "PidsLimit": "processes", "CpuCfsQuota": "CPUs"}


class PreparedImages:
    def __init__(
        self, engine: Engine, *, image: str | None, runtime: str | None, mirrors: Mirrors, reach: BuildPolicy
    ) -> None:
        self._engine = engine
        self._image = image
        self._runtime = runtime
        self._mirrors = mirrors
        self._workshop = Workshop(engine=engine, mirrors=mirrors, reach=reach, oci_runtime=runtime)
        self._restoring: dict[str, threading.Lock] = {}

    def prepare(
        self,
        source: Path,
        *,
        key: str,
        snapshot: Path,
        limits: Limits,
        owner: str,
        pins: Mapping[str, str] | None = None,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        overlay: Path | None = None,
        builds: Builds | None,
        enclose: Callable[[str], contextlib.AbstractContextManager[Container]],
    ) -> Prepared:
        """`enclose` gives a container of an image, for `setup.sh`."""
        snapshots.check_key(key)
        with engine_faults("prepare the entry"):
            if builds and (dockerfile := syntax.find(source)):
                with self._workshop.build(
                    dockerfile,
                    builds,
                    runtime=self.base(on_log, stop),
                    snapshot=snapshot,
                    overlay=overlay,
                    limits=limits,
                    owner=owner,
                    on_log=on_log,
                    stop=stop,
                ) as (built, kit_digest):
                    prepared = dataclasses.replace(
                        self._on(built.image, key, file_digest(snapshot), built.packages),
                        variables=built.variables,
                        folder=built.folder,
                        bases=built.bases,
                        kit=kit_digest,
                    )
                    return self._build(prepared, snapshot, built.image, owner, stop)
            environment = self._environment(read_declared(source), pins, owner, on_log, stop, exact=False)
            digest = snapshots.take(
                source,
                snapshot,
                enclose=lambda: enclose(environment.image),
                limits=limits,
                on_log=on_log,
                overlay=overlay,
            )
            prepared = self._on(environment.image, key, digest, environment.packages)
            return self._build(prepared, snapshot, environment.image, owner, stop)

    def _on(self, image: str, key: str, digest: str, packages: dict[str, str]) -> Prepared:
        details = self._engine.api.inspect_image(image)
        return Prepared(
            key=key,
            sandbox=SANDBOX,
            digest=digest,
            packages=packages,
            architecture=details["Architecture"],
            layers=details["RootFS"]["Layers"],
            variables=variables_of(details),
        )

    def has(self, prepared: Prepared) -> bool:
        with engine_faults("look for the prepared entry"):
            try:
                self._engine.api.inspect_image(self.name_of(prepared))
                if prepared.kit:
                    self._engine.api.inspect_image(supervisor_layer.name_of(prepared.kit))
            except NotFound:
                return False
        return True

    def restore(
        self,
        prepared: Prepared,
        snapshot: Path,
        *,
        owner: str = "",
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        layers: OpenLayer | None = None,
    ) -> None:
        # Another process may build the same image at the same time. The later one takes the name.
        with self._alone(prepared.key, stop), engine_faults("restore the entry"):
            if self.has(prepared):
                return
            snapshots.verify(prepared, snapshot, sandbox=SANDBOX)
            self._engine.host.check(
                architectures.recorded(prepared.architecture, prepared.packages), "The entry"
            )
            if layers and prepared.layers:
                self._check_engine()
                beneath = self._workshop.load(prepared, layers, owner=owner, stop=stop)
            elif prepared.from_dockerfile:
                raise PlatformFault("An image that a Dockerfile built is restored only from its kept layers.")
            else:
                try:
                    beneath = self._environment(Declared(), prepared.packages, owner, on_log, stop).image
                except EntryFault as fault:
                    raise PlatformFault(
                        f"The entry's packages could not be installed again. {fault}"
                    ) from fault
            self._build(prepared, snapshot, beneath, owner, stop)

    def export(
        self,
        prepared: Prepared,
        wanted: Collection[str],
        folder: Path,
        *,
        stop: threading.Event | None = None,
    ) -> Iterator[tuple[str, Path]]:
        with engine_faults("keep the entry's image"):
            yield from self._workshop.export(
                prepared,
                wanted,
                folder,
                image=self.name_of(prepared),
                runtime=self._image or default_runtime(),
                stop=stop,
            )

    def _check_engine(self) -> None:
        # An engine that cannot hold a limit starts the container anyway, with only a warning.
        abilities = self._engine.api.info()
        if lacking := [what for flag, what in _NEEDED.items() if not abilities.get(flag)]:
            raise PlatformFault(
                f"This Docker engine cannot limit {' or '.join(lacking)}. Enable those cgroup controllers. "
                "A rootless engine needs cgroup v2, and `Delegate=cpu memory pids` in user@.service."
            )
        if self._runtime and self._runtime not in abilities.get("Runtimes", {}):
            raise PlatformFault(f"The Docker engine has no runtime named {self._runtime}.")

    def base(self, on_log: OnLog, stop: threading.Event | None = None) -> str:
        self._check_engine()
        client = self._engine.client()
        image = ensure_runtime(client, self._image, on_log=on_log, mirrors=self._mirrors, stop=stop)
        self._engine.host.check(client.api.inspect_image(image)["Architecture"], "The runtime image")
        return image

    def _environment(
        self,
        declared: Declared,
        pins: Mapping[str, str] | None,
        owner: str,
        on_log: OnLog,
        stop: threading.Event | None,
        *,
        exact: bool = True,
    ) -> Environment:
        base = self.base(on_log, stop)
        if pins and not self._image:
            base = nearest_runtime(job_of(self._engine, owner, on_log, stop), base, pins)
        return ensure_environment(
            self._engine.client(),
            base=base,
            declared=declared,
            installation=self._engine.installation,
            mirrors=self._mirrors,
            pins=pins,
            exact=exact,
            on_log=on_log,
            stop=stop,
            owner=owner,
        )

    def name_of(self, prepared: Prepared) -> str:
        identity = json.dumps(
            [self._engine.installation, prepared.key, prepared.digest, prepared.packages, *prepared.layers],
            sort_keys=True,
        )
        return f"{_REPOSITORY}:{hashlib.sha256(identity.encode()).hexdigest()[:32]}"

    def _build(
        self, prepared: Prepared, snapshot: Path, base: str, owner: str, stop: threading.Event | None
    ) -> Prepared:
        """Always from the snapshot, so that the worker that ran `setup.sh` has just what the others get."""
        labels = {
            INSTALLATION_LABEL: self._engine.installation,
            OWNER_LABEL: owner,
            KEY_LABEL: prepared.key,
            BASE_LABEL: base,
            PACKAGES_LABEL: "",
        }
        recipe = images.Recipe(
            name=self.name_of(prepared),
            base=base,
            snapshot=snapshot,
            digest=prepared.digest,
            labels=labels,
            stop=stop,
        )
        return dataclasses.replace(
            prepared, image=images.build(self._engine.client(timeout=3600).api, recipe)
        )

    @contextlib.contextmanager
    def _alone(self, key: str, stop: threading.Event | None) -> Iterator[None]:
        lock = self._restoring.setdefault(key, threading.Lock())
        while not lock.acquire(timeout=0.2):
            check_stop(stop)
        try:
            yield
        finally:
            lock.release()
