"""`COPY` and `ADD`: which files they take, and where those go."""

import bz2
import gzip
import itertools
import lzma
import posixpath
import re
import tarfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.containers import ContainerFiles
from snoozeboard_sandbox.images.dockerfile.stage import Stage
from snoozeboard_sandbox.images.packages.declared import LIST_BYTES
from snoozeboard_sandbox.images.trees import File, Tree
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.text import decode

Spool = Callable[[Iterable[bytes]], tarfile.TarFile]  # keeps a tar stream on disk until the build ends

_UNREADABLE = (tarfile.TarError, OSError, EOFError, zlib.error, lzma.LZMAError)
_WILDCARD = re.compile(r"[*?\[]")
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Source:
    """A source is a file with its name, or a folder's content by the paths within it."""

    name: str
    content: File | Tree

    @property
    def files(self) -> Tree:
        return {f"/{self.name}": self.content} if isinstance(self.content, File) else self.content


def _rule_matches(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Return whether the pattern matches the path or a folder above it."""
    reached = {0}
    for wanted in pattern:
        if wanted == "**":
            reached = set(range(min(reached), len(parts) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(parts) and fnmatchcase(parts[at], wanted)}
        if not reached:
            return False
    return True


def _pattern(line: str) -> list[str]:
    text = trees.absolute(line.removeprefix("!").strip()).replace("[^", "[!")
    text = re.sub(r"\\(.)", lambda found: f"[{found[1]}]" if found[1] in "*?[" else found[1], text)
    # `**.pyc` reaches into folders, and `data/**` leaves the folder itself.
    return re.sub(r"/\*\*(?!/)", "/**/*", text).split("/")[1:]


def ignored_by(path: Path) -> Callable[[str], bool]:
    """Return a test of paths by the rules of a `.dockerignore`. Unlike git's, each starts at the top."""
    if path.is_file() and path.stat().st_size > LIST_BYTES:
        raise BuildFault(f"{path.name} is larger than {LIST_BYTES >> 10} KiB. Use fewer, wider patterns.")
    text = decode(path.read_bytes()) if path.is_file() else ""
    if "\0" in text:
        raise BuildFault(f"{path.name} is not text. Save it as UTF-8.")
    lines = map(str.strip, reversed(text.split("\n")))  # the last rule that matches wins
    rules = [(line.startswith("!"), _pattern(line)) for line in lines if line and not line.startswith("#")]
    return lambda name: next(
        (not keeps for keeps, pattern in rules if _rule_matches(pattern, name.split("/")[1:])), False
    )


def _source(tree: Tree, path: str) -> Source | None:
    real = trees.follow(path, tree.get)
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


def from_image(files: ContainerFiles, pattern: str, spool: Spool) -> list[Source]:
    parts = trees.absolute(pattern).split("/")
    plain = next((at for at, part in enumerate(parts) if _WILDCARD.search(part)), len(parts))
    top = trees.follow("/".join(parts[:plain]), files.stat)
    if files.stat(top) is None:
        return []
    tree = trees.read_archive(spool(files.download(top)), posixpath.dirname(top))
    if plain < len(parts):
        return select(tree, posixpath.join(top, *parts[plain:]))
    return [replace(each, name=each.name and parts[-1]) for each in select(tree, top)]


def unpacked(source: Source, spool: Spool) -> Source:
    """Return the folder that a tar file holds, as `ADD` takes it. Any other source is returned as it is."""
    if not isinstance(source.content, File):
        return source
    start = source.content.head(8)
    reader = next((each for mark, each in _COMPRESSED.items() if start.startswith(mark)), lambda file: file)
    with source.content.open() as file, reader(file) as stream:
        try:
            tarfile.TarInfo.frombuf(first := stream.read(tarfile.BLOCKSIZE), "utf-8", "surrogateescape")
        except _UNREADABLE:
            return source
        try:
            tree = trees.read_archive(
                spool(itertools.chain([first], iter(partial(stream.read, wire.CHUNK), b"")))
            )
        except _UNREADABLE as error:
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
