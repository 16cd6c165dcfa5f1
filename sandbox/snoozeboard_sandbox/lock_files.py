"""Files in a shared folder that the processes of several users lock."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def open_shared(path: Path) -> int:
    try:
        # Linux refuses O_CREAT on another user's file in a shared folder, even where it exists.
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    except FileNotFoundError:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_CREAT, 0o644)


@contextlib.contextmanager
def tried(path: Path) -> Iterator[bool]:
    """Yield whether the lock was free, and so is now held. Its file is removed when it is released."""
    import fcntl  # absent on Windows, where entrants still pack and submit

    lock, held = open_shared(path), False
    try:
        with contextlib.suppress(BlockingIOError, FileNotFoundError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = os.path.samestat(os.fstat(lock), path.stat())  # else its last holder has removed it
        yield held
    finally:
        if held:
            with contextlib.suppress(OSError):  # another user's file stays
                path.unlink()
        os.close(lock)
