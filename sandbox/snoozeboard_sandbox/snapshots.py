"""A snapshot is an entry's folder and home after `setup.sh`, as a tar file. Its digest names that state."""

import copy
import re
import shutil
import tarfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.contract import Command, OnLog, Outcome, Prepared
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.supervision import Enclosure, SendTree, draft_of, supervise
from snoozeboard_sandbox.supervisor import tree, wire

_SETUP = Command(title="setup.sh", script=["setup.sh"])


def check_key(key: str) -> None:
    if not re.fullmatch(r"[a-z0-9-]+", key):
        raise ValueError(f"A prepared entry's key is made of a-z, 0-9 and '-', unlike {key!r}.")


def take(
    source: Path,
    snapshot: Path,
    *,
    enclose: Callable[[], AbstractContextManager[Enclosure]],
    on_log: OnLog,
    overlay: Path | None,
) -> str:
    """Run the entry's `setup.sh`, if it has one, and write what results. Return the digest."""

    def pack(target: Any) -> None:
        try:
            tree.pack({wire.WORK: str(source.resolve())}, target)
        except wire.Refused as refusal:
            raise EntryFault(str(refusal)) from None

    if (source / "setup.sh").is_file():
        on_log("Running setup.sh\n")
        with enclose() as enclosure:
            setup = supervise(enclosure, _SETUP, tree=pack, result=snapshot, on_log=on_log)
        if setup.log and not setup.log.endswith("\n"):
            on_log("\n")
        if setup.outcome is not Outcome.OK:
            raise EntryFault(setup.detail)
    else:
        with draft_of(snapshot) as draft:
            with draft.open("wb") as target:
                pack(target)
            draft.replace(snapshot)
    if overlay:
        _lay_over(snapshot, overlay)
    return file_digest(snapshot)


def _lay_over(snapshot: Path, overlay: Path) -> None:
    """Put the overlay's files in the snapshot, in place of any file, link or folder that is in the way."""
    laid = {f"{wire.WORK}/{path.relative_to(overlay)}": path.is_dir() for path in overlay.rglob("*")}
    below_files = tuple(f"{name}/" for name, is_folder in laid.items() if not is_folder)
    with draft_of(snapshot) as draft, draft_of(snapshot) as packed:
        with packed.open("wb") as stream:
            tree.pack({wire.WORK: str(overlay)}, stream, layer=False)
        with (
            tarfile.open(packed) as ours,
            tarfile.open(snapshot) as theirs,
            tarfile.open(draft, "w", format=tarfile.GNU_FORMAT) as target,
        ):
            for member in ours:  # first, since they hold the folders that both have
                target.addfile(member, ours.extractfile(member) if member.isreg() else None)
            for member in theirs:
                if member.name == wire.WORK or member.name in laid or member.name.startswith(below_files):
                    continue
                source = member
                if member.islnk() and (member.linkname in laid or member.linkname.startswith(below_files)):
                    source = theirs.getmember(member.linkname)
                    name, member = member.name, copy.copy(source)
                    member.name = name
                target.addfile(member, theirs.extractfile(source) if source.isreg() else None)
        draft.replace(snapshot)


def verify(prepared: Prepared, snapshot: Path, *, sandbox: str) -> None:
    if prepared.sandbox != sandbox:
        raise PlatformFault(f"The entry was prepared in the {prepared.sandbox} sandbox, not in {sandbox}.")
    if file_digest(snapshot) != prepared.digest:
        raise PlatformFault(f"The snapshot of {prepared.key} is damaged: it does not match its digest.")


def sender(snapshot: Path) -> SendTree:
    def send(upload: wire.Upload) -> None:
        with snapshot.open("rb") as source:
            shutil.copyfileobj(source, upload, wire.CHUNK)

    return send
