"""Handing a built image to the entry's user.

An entry expects to be root in its own image. It runs as an ordinary user with no capability instead, and
every file is made that user's. Devices, set-user-id bits and file capabilities are dropped on the way.
"""

import hashlib
import json
import re
import tarfile
from dataclasses import replace
from pathlib import Path
from typing import IO

from packaging.utils import canonicalize_name

from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.docker.image_store import unpacked_size
from snoozeboard_sandbox.images import layers, trees
from snoozeboard_sandbox.images.cache import BENEATH_LABEL
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.dockerfile.steps import Steps
from snoozeboard_sandbox.supervision import draft_of
from snoozeboard_sandbox.supervisor import wire

PACKAGES_LABEL = "snoozeboard.packages"

_USER = wire.ENTRY_USER
_PACKAGE = re.compile(r".*-packages/(\w[\w.]{0,80})-(\d[\w.+!]{0,40})(-py[\d.]+)?\.(dist|egg)-info", re.ASCII)
_MOST_PACKAGES = 2000


def _mode(mode: int, *, folder: bool) -> int:
    """Root may read and write anything, and run whatever anyone may."""
    return mode & 0o777 | (0o700 if folder or mode & 0o111 else 0o600)


def _rewrite(layer: Path, target: IO[bytes], steps: Steps) -> list[str]:
    """Returns the paths that tell of Python packages: each one's metadata, and all that the layer deletes."""
    written, telling = {"/"}, []
    with (
        tarfile.open(layer, "r:") as source,
        tarfile.TarFile(
            fileobj=target, mode="w", format=tarfile.GNU_FORMAT, copybufsize=wire.CHUNK
        ) as result,
    ):
        while member := source.next():
            source.members.clear()  # type: ignore[attr-defined]
            result.members.clear()  # type: ignore[attr-defined]
            check_stop(steps.job.stop)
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


def image(stage: Stage, steps: Steps) -> str:
    """The id of the stage's image as the entry's user gets it, with no setting of the original's."""
    api, key = steps.job.client.api, ["handed over", stage.image]
    if found := steps.cache.get(key):
        return found
    steps.job.log("Saving the image")
    details = api.inspect_image(stage.image)
    original = details["RootFS"]["Layers"]
    names, paths, telling = {}, {}, {}
    for digest, layer in layers.saved(api, stage.image, original, steps.scratch, steps.job.stop):
        with (path := steps.scratch / digest[7:]).open("w+b") as target:
            telling[digest] = _rewrite(layer, target, steps)
            target.seek(0)
            names[digest] = f"sha256:{hashlib.file_digest(target, 'sha256').hexdigest()}"
        paths[names[digest]] = path
    labels = {
        INSTALLATION_LABEL: steps.engine.installation,
        BENEATH_LABEL: str(unpacked_size(api, stage.base)),
        PACKAGES_LABEL: json.dumps(_packages([telling[digest] for digest in original])),
    }
    handed = layers.Image(
        name=steps.cache.name_of(key),
        architecture=details["Architecture"],
        settings={"Labels": labels},
        layers=[names[digest] for digest in original],
    )
    loaded = layers.load(api, handed, layers.from_files(paths), steps.job.stop)
    steps.cache.put(key, loaded)
    return loaded


def write_snapshot(stage: Stage, snapshot: Path, *, folder: str, home: str, overlay: Path | None) -> None:
    """The files that wait, the overlay, and the few things that every sandbox relies on."""
    for name, line in (
        ("/etc/passwd", f"entrant:x:{_USER}:{_USER}::{re.sub(r'[^ -9;-~]', '', home)[:1000]}:/bin/sh"),
        ("/etc/group", f"entrant:x:{_USER}:"),
    ):
        lines = [line, *(each for each in stage.text(name).splitlines() if len(each) < 4096), ""]
        stage.put(name, trees.File.of("\n".join(lines).encode()))
    for needed in ("/tmp", "/var/tmp", f"/{wire.SHARED_MEMORY}", trees.absolute(home)):
        if (status := stage.stat(path := stage.resolve(needed))) is None or status.kind != "folder":
            stage.put(path, trees.FOLDER)
    stage.put(folder, trees.FOLDER)
    for path, file in sorted(trees.of_folder(overlay).items()) if overlay else ():
        stage.put(trees.absolute(path[1:], folder), file)
    whole = {each: trees.FOLDER for path in stage.waiting for each in trees.above(path)} | stage.waiting
    owned = {
        path: replace(file, owner=(_USER, _USER), mode=_mode(file.mode, folder=file.kind == "folder"))
        for path, file in whole.items()
    }
    with draft_of(snapshot) as draft:
        with draft.open("wb") as target:
            target.writelines(trees.as_tar(owned))
        draft.replace(snapshot)
