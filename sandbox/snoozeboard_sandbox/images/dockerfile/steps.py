"""Running a Dockerfile's steps under the limits of the whole build, and committing what they change."""

import contextlib
import re
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from docker.types import Mount

from snoozeboard_sandbox.contract import Execution, Outcome
from snoozeboard_sandbox.docker.enclosure import enclose
from snoozeboard_sandbox.docker.engine import OWNER_LABEL, Engine
from snoozeboard_sandbox.docker.image_store import unpacked_size
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import files, trees
from snoozeboard_sandbox.images.cache import BENEATH_LABEL, Cache
from snoozeboard_sandbox.images.dockerfile import installs, proxy
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.mirrors import Access
from snoozeboard_sandbox.images.packages.steps import Job
from snoozeboard_sandbox.images.trees import Tree
from snoozeboard_sandbox.limits import MIB, Limits, duration, size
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
    """The kernel limits them, and they travel in one message."""
    if sum(len(ascii(each)) for each in variables.items()) > _LARGEST_ENVIRONMENT:
        raise BuildFault(f"the variables hold more than {size(_LARGEST_ENVIRONMENT)}. Set fewer.")


@dataclass(kw_only=True)
class Steps:
    engine: Engine
    job: Job
    limits: Limits
    cache: Cache
    access: Access
    hosts: Sequence[str]
    oci_runtime: str | None
    kit: str  # the volume's name
    proxy_image: Callable[[], str]
    scratch: Path
    stack: contextlib.ExitStack
    again: bool = False  # after `OutdatedLists`
    _files: dict[str, files.ImageFiles] = field(default_factory=dict)
    _gates: dict[tuple[str, ...], proxy.Gate] = field(default_factory=dict)
    _cpu_seconds: float = 0
    _wall_seconds: float = 0
    _bytes: int = 0
    _spooled: int = 0
    # Of the whole build, since `apt-get update` and its like end well whatever they could not get.
    _refused: set[str] = field(default_factory=set)
    _cached_lists: bool = False
    _trouble: set[str] = field(default_factory=set)

    def files_of(self, image: str) -> files.ImageFiles:
        if image not in self._files:
            self._files[image] = self.stack.enter_context(
                files.created(self.engine.api, image, self.job.labels)
            )
        return self._files[image]

    def check_size(self, tree: Tree) -> None:
        if self._bytes + trees.size_of(tree.values()) > self.limits.disk:
            raise self._too_large()

    def spool(self, count: int) -> None:
        self.job.check()
        self._spooled += count
        if self._spooled > self.limits.disk:
            raise self._too_large()

    def _too_large(self) -> BuildFault:
        return BuildFault(
            f"the build needs more than the {size(self.limits.disk)} of disk allowed. "
            "Install less, and delete downloads in the step that fetches them."
        )

    def run(
        self, stage: Stage, command: Sequence[str], *, network: bool = True, title: str = "the command"
    ) -> None:
        needed = installs.needed_by(stage, command)
        if needed is not None and len(needed) < len(stage.waiting):
            with contextlib.suppress(_Failed, _Unreached):
                self._step(stage, {path: stage.waiting[path] for path in needed}, command, network, title)
                return
            self.job.log("Trying again, with all the copied files in place")
        try:
            self._step(stage, dict(stage.waiting), command, network, title)
        except _Failed:
            if not (self._cached_lists and _APT.search(" ".join(command))):
                raise
            raise OutdatedLists from None

    def flush(self, stage: Stage) -> None:
        """Put the files that wait into the image."""
        if stage.waiting:
            self._step(stage, dict(stage.waiting), [], False, "")

    def _step(self, stage: Stage, copied: Tree, command: Sequence[str], network: bool, title: str) -> None:
        api = self.engine.api
        user = stage.account(stage.user)
        start = OwnImage(stage.resolve("."), {"HOME": user.home} | stage.scope)
        check_variables(dict(start.variables))
        key = [stage.image, trees.fingerprint(copied), command, user.ids, start.folder, start.variables]
        key += [self.access.origin(kind) for kind in ("apt", "pip") if network] + [self.hosts] * network
        if len(api.inspect_image(stage.image)["RootFS"].get("Layers") or ()) >= MOST_LAYERS:
            raise BuildFault(f"the image has reached {MOST_LAYERS} layers. Combine RUN lines with &&.")
        beneath = unpacked_size(api, stage.image)

        def commit(container: str, refused: Sequence[str] = ()) -> str:
            labels = {OWNER_LABEL: "", BENEATH_LABEL: str(beneath)}
            labels[_REFUSED_LABEL] = " ".join(refused)
            return str(self.job.client.api.commit(container, conf={"Labels": labels})["Id"])

        updates = bool(re.search(r"\bapt(-get)?\b[^;&|]* update\b", " ".join(command)))
        if updates and self.again and (old := self.cache.get(key)):
            self.cache.put(old, old)  # under a name still, or nothing would ever remove it
        if not (updates and self.again) and (image := self.cache.get(key)):
            self.job.log("Unchanged since an earlier build")
            self._cached_lists |= updates
        elif command:
            image = self._run(stage, copied, command, start, user.ids, network, title, commit)
        else:
            with files.created(api, stage.image, self.job.labels) as made:
                api.put_archive(made.container, "/", trees.as_tar(copied))
                image = commit(made.container)
        # What was made while a mirror failed is never asked for again.
        self.cache.put(uuid.uuid4().hex if self._trouble else key, image)
        if refused := api.inspect_image(image)["Config"]["Labels"][_REFUSED_LABEL].split():
            self._refused.update(refused)
            self.job.log(f"This step was refused access to {', '.join(refused)}")
        self._bytes += max(unpacked_size(api, image) - beneath, 0)
        stage.image = image
        stage.waiting = {path: file for path, file in stage.waiting.items() if path not in copied}
        self.check_size({})

    def _gate(self, stage: Stage) -> proxy.Gate:
        sources = proxy.sources_of(self.files_of(stage.base))
        if sources not in self._gates:
            opened = proxy.opened(
                self.engine,
                self.proxy_image(),
                access=self.access,
                hosts=self.hosts,
                sources=sources,
                owner=self.job.labels[OWNER_LABEL],
                stop=self.job.stop,
            )
            self._gates[sources] = self.stack.enter_context(opened)
        return self._gates[sources]

    def _run(
        self,
        stage: Stage,
        copied: Tree,
        command: Sequence[str],
        start: OwnImage,
        builder: Sequence[int],
        network: bool,
        title: str,
        commit: Callable[[str, Sequence[str]], str],
    ) -> str:
        for path in ("/etc", "/etc/passwd", "/etc/group", "/proc", "/sys"):  # the engine itself opens these
            status = copied[path].status if path in copied else self.files_of(stage.image).stat(path)
            if status and status.kind != (kind := "file" if path.count("/") > 1 else "folder"):
                raise BuildFault(f"nothing can run in an image whose {path} is not a plain {kind}.")
        way = self._gate(stage) if network else None
        if way:
            usual = way.variables | {"PIP_CACHE_DIR": f"{wire.CACHE}/{uuid.uuid4().hex}"}
            start = replace(start, variables=usual | dict(start.variables) | proxy.PROXIES)
        limits = replace(
            self.limits,
            instructions=None,
            cpu_seconds=max(self.limits.cpu_seconds - self._cpu_seconds, 0.01),
            wall_seconds=self.limits.wall_seconds - self._wall_seconds,
            disk=max(self.limits.disk - self._bytes, MIB),
        )
        with enclose(
            self.engine,
            stage.image,
            limits=limits,
            owner=self.job.labels[OWNER_LABEL],
            runtime=self.oci_runtime,
            stop=self.job.stop,
            mounts=[way.mount, Mount(wire.CACHE, self.cache.volume(), no_copy=True)] if way else [],
            supervisor_volume=self.kit,
            own_image=start,
            building=lambda container: self._put(container, copied),
        ) as container:
            execution = supervise_step(
                container,
                command,
                title=title,
                builder=builder,
                proxy=network,
                limits=limits,
                on_log=self.job.on_log,
            )
            if execution.log and not execution.log.endswith("\n"):
                self.job.on_log("\n")
            notes = way.notes() if way else proxy.Notes([], [])
            self._trouble.update(notes.trouble)
            if execution.outcome is not Outcome.OK:
                installs_packages = network and _INSTALLER.search(" ".join(command))
                trouble = sorted(self._trouble) if installs_packages else notes.trouble
                raise self._fault(execution, proxy.Notes(sorted({*self._refused, *notes.refused}), trouble))
            self._cpu_seconds += execution.cpu_seconds
            self._wall_seconds += execution.wall_seconds
            return commit(container.id, notes.refused)

    def _put(self, container: str, copied: Tree) -> None:
        if copied:
            self.job.client.api.put_archive(container, "/", trees.as_tar(copied))

    def _fault(self, execution: Execution, notes: proxy.Notes) -> BuildFault | PlatformFault:
        if notes.trouble and execution.outcome in (Outcome.CRASHED, Outcome.TIME_LIMIT):
            return _Unreached(
                f"A build failed because a package mirror was unavailable. {'. '.join(notes.trouble)}."
            )
        if execution.outcome is Outcome.DISK_LIMIT and "nested" not in str(execution.detail):
            return self._too_large()
        whole = {
            Outcome.CPU_LIMIT: f"{self.limits.cpu_seconds:g} CPU seconds",
            Outcome.TIME_LIMIT: duration(self.limits.wall_seconds),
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
