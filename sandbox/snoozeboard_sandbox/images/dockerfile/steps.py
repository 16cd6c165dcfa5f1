"""Running a Dockerfile's steps under the limits of the whole build, and committing what they change."""

import contextlib
import functools
import re
import tarfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from docker.types import Mount

from snoozeboard_sandbox.contract import Execution, Outcome
from snoozeboard_sandbox.docker.enclosure import enclose
from snoozeboard_sandbox.docker.engine import OWNER_LABEL
from snoozeboard_sandbox.docker.image_store import unpacked_size
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import containers, supervisor_layer, trees
from snoozeboard_sandbox.images.cache import BENEATH_LABEL
from snoozeboard_sandbox.images.dockerfile import installs, proxy
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.trees import Tree
from snoozeboard_sandbox.limits import MIB, duration, size
from snoozeboard_sandbox.supervision import OwnImage, supervise_step
from snoozeboard_sandbox.supervisor import wire

MOST_LAYERS = 120  # the engine takes 125
_APT = re.compile(r"\bapt(-get)?\b")
_INSTALLER = re.compile(rf"{_APT.pattern}|\b(apk|conda|mamba|pip3?)\b")
_REFUSED_LABEL = "snoozeboard.refused"
_LARGEST_ENVIRONMENT = 256 << 10


class _Failed(BuildFault):
    """A command ended with an error, within its limits."""


class _Unreached(PlatformFault):
    """A command failed, and so did a mirror that it may have needed."""


class OutdatedLists(Exception):
    """apt failed on package lists from the cache, which may name versions that are gone."""


def check_variables(variables: dict[str, str]) -> None:
    """Refuse variables that are too large. The kernel limits them, and they travel in one message."""
    if sum(len(ascii(each)) for each in variables.items()) > _LARGEST_ENVIRONMENT:
        raise BuildFault(f"the variables hold more than {size(_LARGEST_ENVIRONMENT)}. Set fewer.")


@dataclass(frozen=True)
class Step:
    command: Sequence[str]  # empty if the step only puts the waiting files in place
    network: bool = True
    title: str = "the command"


class Steps:
    def __init__(self, build: Build, *, new_lists: bool) -> None:
        """With `new_lists`, no `apt-get update` is taken from the cache."""
        self.build, self._work, self._new_lists = build, build.work, new_lists
        self._supervisor = supervisor_layer.volume(build.work, build.supervisor_layer)
        self._cpu_seconds = self._wall_seconds = 0.0
        self._bytes = self._spooled = 0
        self._cached_lists = False
        # Of the whole build, since `apt-get update` and its like end well whatever they could not get.
        self._refused: set[str] = set()
        self._trouble: set[str] = set()
        # Each image and each set of sources gets one container, which lasts until the build ends.
        keep = build.stack.enter_context
        self.files_of = functools.cache(lambda image: keep(containers.created(build.work, image)))
        self._proxy_for = functools.cache(lambda sources: keep(proxy.opened(build, sources)))

    def check_size(self, tree: Tree) -> None:
        if self._bytes + sum(file.size for file in tree.values()) > self.build.limits.disk:
            raise self._too_large()

    def spool(self, pieces: Iterable[bytes]) -> tarfile.TarFile:
        """Keep a tar stream on this host's disk, within the build's limit, and open it."""
        return self.build.stack.enter_context(containers.spooled(self._counted(pieces), self.build.scratch))

    def _counted(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self._work.check()
            self._spooled += len(piece)
            if self._spooled > self.build.limits.disk:
                raise self._too_large()
            yield piece

    def _too_large(self) -> BuildFault:
        return BuildFault(
            f"the build needs more than the {size(self.build.limits.disk)} of disk allowed. "
            "Install less, and delete downloads in the step that fetches them."
        )

    def run(self, stage: Stage, step: Step) -> None:
        needed = installs.needed_by(stage, step.command)
        if needed is not None and len(needed) < len(stage.waiting):
            with contextlib.suppress(_Failed, _Unreached):
                self._apply(stage, step, {path: stage.waiting[path] for path in needed})
                return
            self._work.log("Trying again, with all the copied files in place")
        try:
            self._apply(stage, step, stage.waiting)
        except _Failed:
            if not (self._cached_lists and _APT.search(" ".join(step.command))):
                raise
            raise OutdatedLists from None

    def flush(self, stage: Stage) -> None:
        """Put the files that wait into the image."""
        if stage.waiting:
            self._apply(stage, Step([], network=False), stage.waiting)

    def _apply(self, stage: Stage, step: Step, copied: Tree) -> None:
        """Move the stage on to the image that the step makes with these files, from the cache if possible."""
        api, cache, user = self._work.api, self.build.cache, stage.account(stage.user)
        start = OwnImage(stage.resolve("."), {"HOME": user.home} | stage.scope)
        check_variables(dict(start.variables))
        key = [stage.image, trees.fingerprint(copied), step.command, user.ids, start.folder, start.variables]
        if step.network:
            key += [self._work.access.origin("apt"), self._work.access.origin("pip"), self.build.policy.hosts]
        if len(api.inspect_image(stage.image)["RootFS"].get("Layers") or ()) >= MOST_LAYERS:
            raise BuildFault(f"the image has reached {MOST_LAYERS} layers. Combine RUN lines with &&.")
        updates = bool(re.search(r"\bapt(-get)?\b[^;&|]* update\b", " ".join(step.command)))
        image = cache.get(key)
        if image and updates and self._new_lists:
            cache.put(image, image)  # under a name still, or nothing would ever remove it
            image = None
        if image:
            self._work.log("Unchanged since an earlier build")
            self._cached_lists |= updates
        elif step.command:
            image = self._execute(stage, step, copied, start, user.ids)
        else:
            with containers.created(self._work, stage.image) as container:
                container.put(copied)
                image = self._commit(container.id, stage, [])
        # What was made while a mirror failed is never asked for again.
        cache.put(uuid.uuid4().hex if self._trouble else key, image)
        labels = api.inspect_image(image)["Config"]["Labels"]
        if refused := labels[_REFUSED_LABEL].split():
            self._refused.update(refused)
            self._work.log(f"This step was refused access to {', '.join(refused)}")
        self._bytes += max(unpacked_size(api, image) - int(labels[BENEATH_LABEL]), 0)
        stage.image = image
        stage.waiting = {path: file for path, file in stage.waiting.items() if path not in copied}
        self.check_size({})

    def _commit(self, container: str, stage: Stage, refused: Sequence[str]) -> str:
        beneath = unpacked_size(self._work.api, stage.image)
        labels = {OWNER_LABEL: "", BENEATH_LABEL: str(beneath), _REFUSED_LABEL: " ".join(refused)}
        return str(self._work.api.commit(container, conf={"Labels": labels})["Id"])

    def _execute(self, stage: Stage, step: Step, copied: Tree, start: OwnImage, user: Sequence[int]) -> str:
        build, work = self.build, self._work
        for path in ("/etc", "/etc/passwd", "/etc/group", "/proc", "/sys"):  # the engine itself opens these
            file = copied.get(path) or self.files_of(stage.image).stat(path)
            if file and file.kind != (kind := "file" if path.count("/") > 1 else "folder"):
                raise BuildFault(f"nothing can run in an image whose {path} is not a plain {kind}.")
        network = self._proxy_for(proxy.sources_of(self.files_of(stage.base))) if step.network else None
        if network:
            usual = network.variables | {"PIP_CACHE_DIR": f"{wire.CACHE}/{uuid.uuid4().hex}"}
            start = replace(start, variables=usual | dict(start.variables) | proxy.PROXIES)
        limits = replace(
            build.limits,
            instructions=None,
            cpu_seconds=max(build.limits.cpu_seconds - self._cpu_seconds, 0.01),
            wall_seconds=build.limits.wall_seconds - self._wall_seconds,
            disk=max(build.limits.disk - self._bytes, MIB),
        )
        with enclose(
            build.engine,
            stage.image,
            limits=limits,
            owner=work.labels[OWNER_LABEL],
            runtime=build.oci_runtime,
            stop=work.stop,
            mounts=[network.mount, Mount(wire.CACHE, build.cache.volume(), no_copy=True)] if network else [],
            supervisor_volume=self._supervisor,
            own_image=start,
            building=lambda container: containers.ContainerFiles(work.api, container).put(copied),
        ) as container:
            execution = supervise_step(
                container, step.command, step.title, user=list(user), proxy=step.network, on_log=work.on_log
            )
            if execution.log and not execution.log.endswith("\n"):
                work.on_log("\n")
            notes = network.notes() if network else proxy.Notes([], [])
            self._trouble.update(notes.trouble)
            if execution.outcome is not Outcome.OK:
                installs_packages = network and _INSTALLER.search(" ".join(step.command))
                trouble = sorted(self._trouble) if installs_packages else notes.trouble
                raise self._fault(execution, proxy.Notes(sorted({*self._refused, *notes.refused}), trouble))
            self._cpu_seconds += execution.cpu_seconds
            self._wall_seconds += execution.wall_seconds
            return self._commit(container.id, stage, notes.refused)

    def _fault(self, execution: Execution, notes: proxy.Notes) -> BuildFault | PlatformFault:
        if notes.trouble and execution.outcome in (Outcome.CRASHED, Outcome.TIME_LIMIT):
            return _Unreached(
                f"A build failed because a package mirror was unavailable. {'. '.join(notes.trouble)}."
            )
        if execution.outcome is Outcome.DISK_LIMIT and "nested" not in str(execution.detail):
            return self._too_large()
        whole = {
            Outcome.CPU_LIMIT: f"{self.build.limits.cpu_seconds:g} CPU seconds",
            Outcome.TIME_LIMIT: duration(self.build.limits.wall_seconds),
        }
        if execution.outcome in whole:
            return BuildFault(
                f"the build took more than the {whole[execution.outcome]} allowed. "
                "Install prebuilt wheels where possible, and check that no step waits for input."
            )
        if execution.outcome is not Outcome.CRASHED:
            return BuildFault(execution.detail)
        detail = str(execution.detail)
        if notes.refused:
            detail += (
                f" The build is not allowed to connect to {', '.join(notes.refused)}. "
                "Put those files in the entry, or ask the organisers to allow the host."
            )
        return _Failed(detail)
