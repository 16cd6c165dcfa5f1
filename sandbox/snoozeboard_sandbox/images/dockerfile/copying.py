"""`COPY` and `ADD`: which files they take, and where those go."""

import bz2
import contextlib
import gzip
import lzma
import posixpath
import re
import tarfile
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.files import ImageFiles, Spool, follow
from snoozeboard_sandbox.images.trees import File, Tree
from snoozeboard_sandbox.supervisor import wire

_WILDCARD = re.compile(r"[*?\[]")
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Source:
    """A file by its name, or what a folder holds by the paths within it."""

    name: str
    content: File | Tree


def _source(tree: Tree, path: str) -> Source | None:
    real = follow(path, lambda each: tree[each].status if each in tree else None)
    if (file := tree.get(real)) is None:
        return None
    if file.kind != "folder":
        return Source(posixpath.basename(path), file)
    top = real.rstrip("/")
    return Source(
        "", {each[len(top) :]: tree[each] for each in tree if trees.within(each, real) and each != real}
    )


def select(tree: Tree, pattern: str) -> list[Source]:
    path = trees.absolute(pattern)
    paths = [path]
    if path not in tree and _WILDCARD.search(path):
        wanted = path.replace("[^", "[!").split("/")
        paths = [
            each
            for each in sorted(tree)
            if each != "/"
            and len(parts := each.split("/")) == len(wanted)
            and all(map(fnmatchcase, parts, wanted))
        ]
    return [source for each in paths if (source := _source(tree, each))]


def from_image(
    files: ImageFiles, pattern: str, stack: contextlib.ExitStack, scratch: Path, spool: Spool
) -> list[Source]:
    parts = trees.absolute(pattern).split("/")
    plain = next((at for at, part in enumerate(parts) if _WILDCARD.search(part)), len(parts))
    top = follow("/".join(parts[:plain]), files.stat)
    if files.stat(top) is None:
        return []
    tree = trees.of_archive(stack.enter_context(files.archive(top, scratch, spool)), posixpath.dirname(top))
    if plain < len(parts):
        return select(tree, posixpath.join(top, *parts[plain:]))
    return [replace(each, name=each.name and parts[-1]) for each in select(tree, top)]


def unpacked(source: Source, stack: contextlib.ExitStack, scratch: Path, spool: Spool) -> Source:
    """`ADD` takes a tar file for the folder that it holds."""
    if not isinstance(source.content, File):
        return source
    start = source.content.head(8)
    reader = next((each for mark, each in _COMPRESSED.items() if start.startswith(mark)), lambda file: file)
    plain = stack.enter_context(tempfile.TemporaryFile(dir=scratch))  # noqa: SIM115
    with source.content.open() as file, reader(file) as stream:
        try:
            tarfile.TarInfo.frombuf(piece := stream.read(tarfile.BLOCKSIZE), "utf-8", "surrogateescape")
        except (tarfile.TarError, OSError, EOFError, zlib.error, lzma.LZMAError):
            return source
        try:
            while piece:
                spool(plain.write(piece))
                piece = stream.read(wire.CHUNK)
            plain.seek(0)
            tree = trees.of_archive(stack.enter_context(tarfile.open(fileobj=plain, mode="r:")))  # noqa: SIM115
        except (tarfile.TarError, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):  # this host's disk
                raise
            raise BuildFault(f"{source.name} is a damaged archive. Recreate it.") from None
    return Source("", {path: each for path, each in tree.items() if path != "/"})


def copy(
    stage: Stage,
    sources: list[Source],
    destination: str,
    *,
    owner: tuple[int, int] | None = None,
    mode: int | None = None,
) -> None:
    target = stage.resolve(destination)
    status = stage.stat(target)
    into = destination.endswith(("/", "/.")) or len(sources) > 1 or bool(status and status.kind == "folder")

    def put(path: str, file: File) -> None:
        changed = replace(file, owner=owner or file.owner)
        stage.put(path, changed if mode is None or file.kind == "link" else replace(changed, mode=mode))

    for source in sources:
        if isinstance(source.content, File):
            path = posixpath.join(target, source.name) if into else target
            stage.make_folder(posixpath.dirname(path), owner or (0, 0))
            put(path, source.content)
        else:
            stage.make_folder(target, owner or (0, 0))
            for inner, file in sorted(source.content.items()):
                put(target.rstrip("/") + inner, file)
