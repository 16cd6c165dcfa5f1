"""The sandbox for strangers' code: an image for each prepared entry, a fresh container for each record."""

import contextlib
import logging
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

from docker.errors import APIError
from docker.types import Mount

from snoozeboard_sandbox.contract import Command, Execution, OnLog, OpenLayer, Prepared, Sandbox, discard
from snoozeboard_sandbox.docker import direct, disks, leftovers
from snoozeboard_sandbox.docker.counter import INSTRUCTIONS, Counters, PerfEvent, StartCounter
from snoozeboard_sandbox.docker.enclosure import Container, enclose, shares_kernel
from snoozeboard_sandbox.docker.engine import Engine, connect, engine_faults
from snoozeboard_sandbox.docker.mounts import read_only
from snoozeboard_sandbox.errors import PlatformFault, Unmounted
from snoozeboard_sandbox.images import cache, supervisor_layer
from snoozeboard_sandbox.images.mirrors import Mirrors
from snoozeboard_sandbox.images.prepared import SANDBOX, PreparedImages
from snoozeboard_sandbox.images.references import BuildPolicy
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervision import OwnImage, supervise

__all__ = ["BuildPolicy", "DockerSandbox", "engine_answers", "engine_trouble"]

log = logging.getLogger(__name__)


def engine_trouble() -> str | None:
    """Return why no engine can be used, with the remedy, or None if one can."""
    try:
        connect(timeout=10).close()
    except PlatformFault as fault:
        return str(fault)
    return None


def engine_answers() -> bool:
    return engine_trouble() is None


class DockerSandbox(Sandbox):
    name = SANDBOX

    def __init__(
        self,
        *,
        installation: str,
        image: str | None = None,
        runtime: str | None = None,
        mirrors: Mirrors | None = None,
        event: PerfEvent | None = INSTRUCTIONS,
        reach: BuildPolicy | None = None,
        emulates: bool = False,
    ) -> None:
        """`runtime` names an OCI runtime that the engine knows. `event` is what counts as an instruction.

        Only a sandbox that `emulates` tries to run an image of another architecture.
        """
        self._engine = Engine(installation, emulates=emulates)
        self._runtime = runtime
        self._images = PreparedImages(
            self._engine, image, runtime, mirrors or Mirrors(), reach or BuildPolicy()
        )
        self._counters = Counters(self._engine, event) if event else None

    def ready(self, on_log: OnLog = discard) -> None:
        with engine_faults("reach the Docker engine"):
            self._images.base(on_log)

    def describe(self) -> dict[str, str]:
        with engine_faults("reach the Docker engine"):
            engine, host = self._engine.api.info(), self._engine.host
        return {
            "engine": f"Docker {engine['ServerVersion']}",
            "architecture": host.architecture,
            "kernel": engine["KernelVersion"],
            "cgroup": f"v{engine.get('CgroupVersion', 1)}",
            "storage": engine["Driver"],
            "runtime": self._runtime or engine["DefaultRuntime"],
            "swap": "denied to entries" if engine.get("SwapLimit") else "not limited",
        }

    def disks(self) -> list[Path]:
        with engine_faults("reach the Docker engine"):
            return disks.folders(self._engine)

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
    ) -> Prepared:
        return self._images.prepare(
            self._images.work(owner, on_log, stop),
            source,
            key=key,
            snapshot=snapshot,
            limits=limits,
            pins=pins,
            overlay=overlay,
            builds=self._builds,
            enclose=lambda image: self._enclose(image, limits, owner, stop),
        )

    def has(self, prepared: Prepared) -> bool:
        return self._images.has(prepared)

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
        self._images.restore(self._images.work(owner, on_log, stop), prepared, snapshot, layers)

    def export(
        self,
        prepared: Prepared,
        wanted: Collection[str],
        folder: Path,
        *,
        stop: threading.Event | None = None,
    ) -> Iterator[tuple[str, Path]]:
        return self._images.export(self._images.work(stop=stop), prepared, wanted, folder)

    def execute(
        self,
        prepared: Prepared,
        command: Command,
        *,
        result: Path,
        limits: Limits,
        owner: str,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
    ) -> Execution:
        start = partial(self._enclose, prepared, limits, owner, stop)

        def enter(mounts: Collection[Mount], stack: contextlib.ExitStack) -> Container:
            large = sum(path.stat().st_size for path in command.copies) >= direct.WORTHWHILE_BYTES
            if large and (offer := direct.offer(self._engine, result.parent, stack)):
                # The engine may be on another machine, or forbid mounts. Nothing has run yet.
                with contextlib.suppress(Unmounted, APIError):
                    container = stack.enter_context(start([*mounts, offer.mount]))
                    container.accept_direct = offer.accept
                    return container
            return stack.enter_context(start(mounts))

        def run(mounts: Mapping[str, Mount]) -> Execution:
            with contextlib.ExitStack() as stack:
                container = enter(mounts.values(), stack)
                return supervise(container, command, mounted=mounts, result=result, on_log=on_log)

        with engine_faults("run the entry" if command.script else "run the command"):
            try:
                return run(read_only(self._engine, command.reads) if command.reads else {})
            except Unmounted as cause:
                log.warning("The engine cannot mount this machine's folders, so they are copied. %s", cause)
                return run({})

    def reap(self, keep: Callable[[str], bool]) -> int:
        with engine_faults("remove what was left behind"):
            return leftovers.reap(self._engine, keep)

    def prune(self, keep: Callable[[str], bool], *, older_than_seconds: float = 0) -> int:
        with engine_faults("remove old images"):
            removed = leftovers.prune(self._engine, keep)
            api, installation = self._engine.api, self._engine.installation
            return removed + cache.prune(api, installation, older_than_seconds=older_than_seconds)

    def _enclose(
        self,
        image: Prepared | str,
        limits: Limits,
        owner: str,
        stop: threading.Event | None,
        mounts: Iterable[Mount] = (),
    ) -> contextlib.AbstractContextManager[Container]:
        start_counter: StartCounter | None = None
        if limits.instructions and self._counters and shares_kernel(self._runtime):
            start_counter = self._counters.starter(lambda: self._images.base(discard), owner=owner, stop=stop)
        volume = own_image = None
        if isinstance(image, Prepared) and image.from_dockerfile:
            volume = supervisor_layer.volume(self._images.work(owner, stop=stop), image.kit)
            own_image = OwnImage(image.folder, image.variables)
        return enclose(
            self._engine,
            image if isinstance(image, str) else self._images.name_of(image),
            supervisor_volume=volume,
            own_image=own_image,
            limits=limits,
            owner=owner,
            runtime=self._runtime,
            stop=stop,
            start_counter=start_counter,
            mounts=mounts,
            gpus=self._gpus_for(limits),
        )
