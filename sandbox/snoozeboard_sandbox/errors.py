"""Whose fault it was. Callers decide by type whether to tell the entrant or to try again."""

__all__ = [
    "ArchiveError",
    "BuildFault",
    "DamagedLayer",
    "EntryFault",
    "Interrupted",
    "NotOffered",
    "NotReproduced",
    "PlatformFault",
    "SandboxError",
    "Stopped",
    "Unmounted",
]


class SandboxError(Exception):
    """Something kept an entry from being read, prepared or run."""


class EntryFault(SandboxError):
    """The entry is at fault, and trying again would not help. `str()` is the message for its authors."""


class ArchiveError(EntryFault):
    """The archive is unreadable, unsafe, too large or not an entry."""


class BuildFault(EntryFault):
    """The entry's Dockerfile is refused, or one of its steps failed."""


class NotOffered(EntryFault):
    """The mirror has none of these packages, or not in the version asked for."""

    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


class PlatformFault(SandboxError):
    """The host, the engine or a mirror is at fault. It is retried, and never counts against the entry."""


class Interrupted(PlatformFault):
    """The sandbox broke down while the entry's script ran, so the script may have been the cause."""


class DamagedLayer(PlatformFault):
    """A kept layer of an image does not match its digest."""

    def __init__(self, digest: str) -> None:
        super().__init__(f"The kept layer {digest} is damaged.")
        self.digest = digest


class NotReproduced(PlatformFault):
    """The versions that were recorded for an entry cannot all be installed."""


class Unmounted(PlatformFault):
    """The engine cannot show a sandbox one of this machine's folders. Nothing of the entry has run."""


class Stopped(SandboxError):
    """The caller asked for the work to stop."""
