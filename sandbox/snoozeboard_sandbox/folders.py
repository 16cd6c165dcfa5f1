"""A folder that a command filled, as a tar file. The same files always give the same bytes."""

from pathlib import Path

from snoozeboard_sandbox.supervisor import tree


def pack(folder: Path, archive: Path) -> None:
    with archive.open("wb") as target:
        tree.pack({folder.name: str(folder)}, target, layer=False)


def unpack(archive: Path, folder: Path) -> None:
    """Unpack into a new folder, which must have the name of the packed one. No link is followed."""
    folder.mkdir(parents=True)
    folder.chmod(0o755)
    with archive.open("rb") as source:
        tree.unpack(source, str(folder.parent), (folder.name,), readable=True)
