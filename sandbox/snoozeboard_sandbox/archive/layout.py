"""What an archive's members mean as an entry: where its top is, what is code, and whether it is safe.

Nothing is written until the whole list has passed, so a refused archive leaves nothing behind.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_sandbox.archive.limits import ArchiveLimits, in_units
from snoozeboard_sandbox.archive.reader import LONGEST_PATH, Kind, Member, members, shown, too_many_members
from snoozeboard_sandbox.errors import ArchiveError

Parts = tuple[str, ...]
OnFile = Callable[[int, Parts, Member], None]  # gets a file's index in the archive, its path and its member

# Of two vectors for one record, the one in the earlier place counts.
VECTOR_PLACES: tuple[Parts, ...] = (("vectors",), ("annotations",), ())
_RECORD = re.compile(r"\w[\w.+-]*", re.ASCII)
_DEEPEST = 64


@dataclass(frozen=True, slots=True)
class Item:
    """An item is a checked member. `index` is the place in the archive of the member with its content."""

    kind: Kind
    index: int = -1
    size: int = 0
    target: str = ""


@dataclass
class Layout:
    """Paths are from the entry's top. Every folder is listed, and no hard link is left."""

    code: dict[Parts, Item]
    vectors: dict[str, Item] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def file(self, name: str) -> Item | None:
        """Return the file of this name at the top, following any links."""
        item = self.code.get(_follow(self.code, (name,)) or ())
        return item if item and item.kind is Kind.FILE else None


def is_litter(name: str) -> bool:
    return name.startswith("._") or name in ("__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini")


def is_vector(path: Parts) -> bool:
    return path[-1].endswith(".vec") and path[:-1] in VECTOR_PLACES


def survey(
    source: Path, limits: ArchiveLimits, on_file: OnFile | None = None, *, all_code: bool = False
) -> Layout:
    """Read the list of members once. `on_file` may read a file's content on the way."""
    tree = _read_tree(source, limits, on_file)
    if all(item.kind is Kind.FOLDER for item in tree.values()):
        raise ArchiveError("The archive is empty.")
    top = _top(tree)
    # The wrapping folders go, and so do empty ones beside them.
    tree = {path[len(top) :]: item for path, item in tree.items() if path[: len(top)] == top and path != top}
    for path, item in tree.items():
        if item.kind is Kind.LINK and _follow(tree, path) is None:
            raise ArchiveError(
                f"The link {shown('/'.join(path))} points to {shown(item.target)}, which is outside the "
                "entry or forms a loop. Put the file itself in the archive, or leave the link out."
            )
    vectors = {path: item for path, item in tree.items() if is_vector(path) and item.kind is not Kind.FOLDER}
    if all_code:
        vectors = {}
    layout = Layout({path: item for path, item in tree.items() if path not in vectors})
    for path in sorted(vectors, key=lambda path: VECTOR_PLACES.index(path[:-1])):
        _add_vector(layout, path, tree.get(_follow(tree, path) or ()), limits)
    code_bytes = sum(item.size for item in layout.code.values())
    _check_sizes(code_bytes, sum(item.size for item in layout.vectors.values()), limits)
    return layout


def _read_tree(source: Path, limits: ArchiveLimits, on_file: OnFile | None) -> dict[Parts, Item]:
    tree: dict[Parts, Item] = {}
    sizes = {False: 0, True: 0}
    for index, member in enumerate(members(source, limits)):
        if index >= limits.members:
            raise too_many_members(limits)
        path = _checked_path(member.name)
        if member.kind is Kind.SPECIAL:
            raise ArchiveError(
                f"{shown(member.name)} is a special file, such as a device or a pipe. Leave it out."
            )
        # Before a tar's content is passed over, which means decompressing it. The top is not known yet.
        sizes[member.name.endswith(".vec")] += member.size
        if member.name.endswith(".vec") and member.size > limits.unpacked_bytes:
            _check_vector_size(shown(member.name), member.size, limits)
        _check_sizes(sizes[False], sizes[True] - limits.unpacked_bytes, limits)
        if not path or any(map(is_litter, path)):
            continue
        for depth in range(1, len(path)):
            _place(tree, path[:depth], Item(Kind.FOLDER))
        _place(tree, path, _item(tree, index, member))
        if len(tree) > limits.members:
            raise too_many_members(limits)
        if on_file and member.kind is Kind.FILE:
            on_file(index, path, member)
    return tree


def composed(name: str) -> str:
    """Join each accent to its letter, as in a typed name. macOS may write them apart."""
    return unicodedata.normalize("NFC", name)


def _checked_path(name: str) -> Parts:
    plain = composed(name.replace("\\", "/"))  # Windows tools write backslashes
    path = tuple(part for part in plain.split("/") if part not in ("", "."))
    if ".." in path or re.match("/|[A-Za-z]:/", plain):
        raise ArchiveError(f"{shown(name)} is outside the entry. Make the archive from inside its folder.")
    encoded = plain.encode(errors="surrogateescape")
    too_long = len(encoded) > LONGEST_PATH or any(len(part) > 255 for part in encoded.split(b"/"))
    if too_long or len(path) > _DEEPEST or "\0" in plain:
        raise ArchiveError(f"The name {shown(name)} is too long, too deep or not valid.")
    return path


def _item(tree: dict[Parts, Item], index: int, member: Member) -> Item:
    if member.kind is Kind.HARD_LINK:
        original = tree.get(_checked_path(member.target))
        if not original or original.kind is not Kind.FILE:
            raise ArchiveError(
                f"The link {shown(member.name)} points outside the entry, or to a missing file."
            )
        return original
    target = composed(member.target)
    if member.kind is Kind.LINK and (not 0 < len(target) <= LONGEST_PATH // 2 or "\0" in target):
        raise ArchiveError(f"The link {shown(member.name)} has no valid target.")
    return Item(member.kind, index, member.size, target if member.kind is Kind.LINK else "")


def _place(tree: dict[Parts, Item], path: Parts, item: Item) -> None:
    """Add an item. A later file replaces an earlier one, as with tar. Nothing may lie beneath a link."""
    earlier = tree.get(path, item)
    if earlier.kind is not item.kind:
        kinds = f"a {earlier.kind.name.lower()} and as a {item.kind.name.lower()}"
        raise ArchiveError(f"{shown('/'.join(path))} is in the archive both as {kinds}.")
    tree[path] = item


def _top(tree: dict[Parts, Item]) -> Parts:
    """Return the deepest folder that holds every file and link."""
    paths = [path for path, item in tree.items() if item.kind is not Kind.FOLDER]
    first, last = min(path[:-1] for path in paths), max(path[:-1] for path in paths)
    depth = 0
    while depth < len(first) and first[depth] == last[depth]:
        depth += 1
    return first[:depth]


def _follow(tree: dict[Parts, Item], path: Parts) -> Parts | None:
    """Resolve a path as the kernel will. Return None if it ever leaves the tree, or forms a loop."""
    here: Parts = ()
    ahead = list(reversed(path))
    for _ in range(4 * _DEEPEST):
        if not ahead:
            return here
        part = ahead.pop()
        if part == "..":
            if not here:
                return None
            here = here[:-1]
        elif part not in ("", "."):
            item = tree.get((*here, part))
            if not item or item.kind is not Kind.LINK:
                here = (*here, part)
            elif item.target.startswith("/"):
                return None
            else:
                ahead += reversed(item.target.split("/"))
    return None


def _add_vector(layout: Layout, path: Parts, item: Item | None, limits: ArchiveLimits) -> None:
    name, record = shown("/".join(path)), path[-1].removesuffix(".vec")
    if not item or item.kind is not Kind.FILE or not _RECORD.fullmatch(record):
        layout.warnings.append(f"{name} is left out: it is not a file named after a record.")
    elif record in layout.vectors:
        layout.warnings.append(f"{name} is left out: the archive has another vector for {record}.")
    else:
        _check_vector_size(name, item.size, limits)
        layout.vectors[record] = item


def _check_vector_size(name: str, size: int, limits: ArchiveLimits) -> None:
    if size > limits.vector_bytes:
        raise ArchiveError(
            f"{name} is {in_units(size)}, and the limit for a vector is {in_units(limits.vector_bytes)}."
        )


def _check_sizes(code: int, vectors: int, limits: ArchiveLimits) -> None:
    if code > limits.unpacked_bytes:
        raise ArchiveError(
            f"The entry unpacks to more than {in_units(limits.unpacked_bytes)}, not counting its vectors. "
            "Leave out data and anything that can be declared as a package."
        )
    if vectors > limits.total_vector_bytes:
        raise ArchiveError(
            f"The vectors unpack to more than {in_units(limits.total_vector_bytes)}. Write fewer decimals."
        )
