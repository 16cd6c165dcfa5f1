"""What follows a Dockerfile's last instruction: completing the entry, and handing the image to its user.

An entry expects to be root in its own image. It runs as an ordinary user with no capability instead, and
every file is made that user's. Devices, set-user-id bits and file capabilities are dropped on the way.
"""

import json
import re
import tarfile
from dataclasses import dataclass, replace
from pathlib import Path

from packaging.utils import canonicalize_name

from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.docker.image_store import unpacked_size
from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images import layers, trees
from snoozeboard_sandbox.images.cache import BENEATH_LABEL
from snoozeboard_sandbox.images.dockerfile import copying
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.dockerfile.steps import Step, Steps, check_variables
from snoozeboard_sandbox.images.packages.environments import Environment
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.supervision import draft_of
from snoozeboard_sandbox.supervisor import wire

PACKAGES_LABEL = "snoozeboard.packages"

_USER = wire.ENTRY_USER
_PACKAGE = re.compile(r".*-packages/(\w[\w.]{0,80})-(\d[\w.+!]{0,40})(-py[\d.]+)?\.(dist|egg)-info", re.ASCII)
_MOST_PACKAGES = 2000
_LENT_BASH = f'#!/bin/sh\nexec {" ".join(wire.from_supervisor_layer("bash"))} "$@"\n'


@dataclass(frozen=True)
class Built(Environment):
    """A Dockerfile also decides these fields of `Prepared`."""

    folder: str
    variables: dict[str, str]
    bases: dict[str, str]
    kit: str


def finish(
    steps: Steps, stage: Stage, entry: trees.Tree, overlay: Path | None, bases: dict[str, str]
) -> Built:
    """Add what the Dockerfile left out of the `entry`, run `setup.sh`, and write the image and snapshot."""
    build = steps.build
    if stage.folder in ("", "/") and not stage.has_code:
        stage.folder = f"/{wire.WORK}"
    stage.folder = stage.resolve(stage.folder or stage.whole_copy or "/")
    if trees.is_reserved(stage.folder):
        raise BuildFault(f"{stage.folder} cannot be the working folder. Choose another WORKDIR.")
    stage.make_folder(stage.folder)
    if not stage.has_code or ("/next.sh" in entry and not stage.stat(stage.resolve("next.sh"))):
        build.work.log(f"The Dockerfile leaves the entry's code out of {stage.folder}, so it is copied there")
        files = _lacking(stage, entry) if stage.has_code else entry
        copying.copy(stage, copying.select(files, "/"), stage.folder, owner=stage.owner(stage.user))
        steps.check_size(stage.waiting)
    if stage.stat(stage.resolve("/bin/sh")) and not stage.stat(bash := stage.resolve("/bin/bash")):
        stage.put(bash, trees.file_with(_LENT_BASH.encode(), mode=0o755))
    if "/setup.sh" in entry:
        _set_up(steps, stage)
        stage.folder = stage.resolve(stage.folder)
    variables = {"HOME": stage.account(stage.user).home} | stage.variables
    check_variables(variables)
    image = _owned_image(build, stage)
    _write_snapshot(stage, build.snapshot, variables["HOME"], overlay)
    packages = json.loads(build.work.api.inspect_image(image)["Config"]["Labels"][PACKAGES_LABEL])
    return Built(image, packages, stage.folder, variables, bases, build.supervisor_layer)


def _lacking(stage: Stage, entry: trees.Tree) -> trees.Tree:
    """Return the entry's files that would replace nothing that the build made."""
    lacking, open_folders = {"/": trees.FOLDER}, {"": False}  # each with whether it is new
    for path, file in sorted(entry.items())[1:]:
        if (parent := path.rpartition("/")[0]) in open_folders:
            made = None if open_folders[parent] else stage.stat(stage.folder.rstrip("/") + path)
            if made is None:
                lacking[path] = file
            if file.kind == "folder" and (made is None or made.kind == "folder"):
                open_folders[path] = made is None
    return lacking


def _set_up(steps: Steps, stage: Stage) -> None:
    log = steps.build.work.log
    if stage.ran_setup:
        log("The Dockerfile runs setup.sh, so it is not run again")
    elif not stage.stat(stage.resolve("setup.sh")):
        log(f"setup.sh is not in {stage.folder}, so it is not run")
    else:
        log("Running setup.sh")
        shell = (
            ["/bin/bash"] if stage.stat(stage.resolve("/bin/bash")) else wire.from_supervisor_layer("bash")
        )
        steps.run(stage, Step([*shell, "setup.sh"], network=False, title="setup.sh"))


def _mode(mode: int, *, folder: bool) -> int:
    """Give the owner what root has: it may read and write anything, and run whatever anyone may."""
    return mode & 0o777 | (0o700 if folder or mode & 0o111 else 0o600)


def _rewrite(layer: Path, target: Path, work: ImageWork) -> list[str]:
    """Copy a layer for the entry's user. Return its Python packages' metadata paths, and its deletions."""
    written, telling = {"/"}, []
    with (
        tarfile.open(layer, "r:") as source,
        tarfile.TarFile(target, "w", format=tarfile.GNU_FORMAT, copybufsize=wire.CHUNK) as result,
    ):
        while member := source.next():
            source.members.clear()  # type: ignore[attr-defined]
            result.members.clear()  # type: ignore[attr-defined]
            check_stop(work.stop)
            path = trees.absolute(member.name)
            lost_link = member.islnk() and trees.absolute(member.linkname) not in written
            if path == "/" or trees.is_reserved(path) or member.isdev() or lost_link:
                continue
            for name in (*(each for each in trees.above(path) if each not in written), path):
                new = tarfile.TarInfo(name[1:])
                new.type, new.mode, new.uid, new.gid = tarfile.DIRTYPE, 0o755, _USER, _USER
                if name == path:
                    new.type = tarfile.REGTYPE if member.isreg() else member.type
                    new.mode, new.mtime = _mode(member.mode, folder=member.isdir()), int(member.mtime)
                    new.size = member.size if member.isreg() else 0
                    new.linkname = trees.absolute(member.linkname)[1:] if member.islnk() else member.linkname
                result.addfile(new, source.extractfile(member) if new.size else None)
                written.add(name)
            if "/.wh." in path or _PACKAGE.fullmatch(path):
                telling.append(path)
    return telling


def _packages(telling: list[list[str]]) -> dict[str, str]:
    present: list[str] = []
    for paths in telling:
        deleted = {
            path.replace("/.wh..wh..opq", "").replace("/.wh.", "/") for path in paths if "/.wh." in path
        }
        present = [path for path in present if deleted.isdisjoint([*trees.above(path), path])]
        present += [path for path in paths if "/.wh." not in path]
    found = filter(None, map(_PACKAGE.fullmatch, present[-_MOST_PACKAGES:]))
    return dict(sorted({f"pip:{canonicalize_name(each[1])}": each[2] for each in found}.items()))


def _owned_image(build: Build, stage: Stage) -> str:
    """Return the id of the stage's image as the entry's user gets it, with none of its settings."""
    work, key = build.work, ["handed over", stage.image]
    if found := build.cache.get(key):
        return found
    work.log("Saving the image")
    details = work.api.inspect_image(stage.image)
    original = details["RootFS"]["Layers"]
    names, paths, telling = {}, {}, {}
    for digest, layer in layers.saved(work, stage.image, original, build.scratch):
        path = build.scratch / digest[7:]
        telling[digest] = _rewrite(layer, path, work)
        names[digest] = file_digest(path)
        paths[names[digest]] = path
    labels = {
        INSTALLATION_LABEL: build.engine.installation,
        BENEATH_LABEL: str(unpacked_size(work.api, stage.base)),
        PACKAGES_LABEL: json.dumps(_packages([telling[digest] for digest in original])),
    }
    digests = [names[digest] for digest in original]
    image = layers.Image(details["Architecture"], {"Labels": labels}, digests, layers.from_files(paths))
    return build.cache.load(key, image)


def _write_snapshot(stage: Stage, snapshot: Path, home: str, overlay: Path | None) -> None:
    """Write the files that wait, the overlay, and the few things that every sandbox relies on."""
    for name, line in (
        ("/etc/passwd", f"entrant:x:{_USER}:{_USER}::{re.sub(r'[^ -9;-~]', '', home)[:1000]}:/bin/sh"),
        ("/etc/group", f"entrant:x:{_USER}:"),
    ):
        lines = [line, *(each for each in stage.text(name).splitlines() if len(each) < 4096), ""]
        stage.put(name, trees.file_with("\n".join(lines).encode()))
    for needed in ("/tmp", "/var/tmp", f"/{wire.SHARED_MEMORY}", trees.absolute(home)):
        if (status := stage.stat(path := stage.resolve(needed))) is None or status.kind != "folder":
            stage.put(path, trees.FOLDER)
    stage.put(stage.folder, trees.FOLDER)
    for path, file in sorted(trees.read_folder(overlay).items()) if overlay else ():
        stage.put(trees.absolute(path[1:], stage.folder), file)
    whole = {each: trees.FOLDER for path in stage.waiting for each in trees.above(path)} | stage.waiting
    owned = {
        path: replace(file, owner=(_USER, _USER), mode=_mode(file.mode, folder=file.kind == "folder"))
        for path, file in whole.items()
    }
    with draft_of(snapshot) as draft:
        with draft.open("wb") as target:
            target.writelines(trees.as_tar(owned))
        draft.replace(snapshot)
