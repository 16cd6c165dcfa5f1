"""Views: folders that hold one subset of the records and nothing else, for sandboxes to mount.

A view is built once on each machine, from hard links to the data. A file that cannot be linked, or that
loses a field or a column, is written once into a pool, and linked from there. A link shares the
organiser's file, so each view has a seal of its files' sizes and times, checked before and after each use.
"""

import contextlib
import errno
import fcntl
import functools
import hashlib
import os
import shutil
import stat
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from snoozeboard_core.tasks.dataset import unreadable
from snoozeboard_core.tasks.program import listing, plain_text, record_tables
from snoozeboard_core.tasks.program.allow_lists import AllowLists
from snoozeboard_core.tasks.program.manifest import UNREAD, File, Tree
from snoozeboard_core.tasks.program.record_tables import RecordTable
from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.supervision import draft_of

_POOL, _LOCKS = "pool", "locks"
_POOL_SECONDS = 86_400  # longer than a file waits for its first link
_OPEN_FOLDER = stat.S_IROTH | stat.S_IXOTH


def _sum_of(items: Iterable[object]) -> str:
    """A digest that does not depend on their order, so that they need not be kept and sorted."""
    return f"{sum(int.from_bytes(hashlib.sha256(ascii(each).encode()).digest()) for each in items):x}"


def _seal(found: Iterable[tuple[str, os.stat_result]]) -> str:
    return _sum_of((path, each.st_size, each.st_mtime_ns, each.st_mode) for path, each in found)


def _seal_of(folder: Path) -> str | None:
    try:
        return _seal(listing.walk(folder, plain=True))
    except FileNotFoundError:
        return None


def _holds_only(root: Path, tree: Tree) -> bool:
    """Whether the folder has the tree's files and no others, all open to a sandbox's user."""
    top = root.stat()

    def is_open(each: os.stat_result) -> bool:
        if stat.S_ISDIR(each.st_mode):
            return each.st_mode & _OPEN_FOLDER == _OPEN_FOLDER and each.st_dev == top.st_dev
        return stat.S_ISREG(each.st_mode) and bool(each.st_mode & stat.S_IROTH)

    found = (
        path if is_open(each) else None
        for path, each in listing.walk(root, plain=True)
        if not (stat.S_ISDIR(each.st_mode) and is_open(each))
    )
    return is_open(top) and _sum_of(found) == _sum_of(file.path for file in tree.files)


@functools.lru_cache(maxsize=1 << 20)
def _digest(path: Path, *_stamp: int) -> str:
    return file_digest(path)


def _differs(path: Path) -> PlatformFault:
    return PlatformFault(
        f"{path} differs from the file that was loaded. Restore it, or load the challenge again."
    )


@contextlib.contextmanager
def _locked(
    path: Path, mode: int, stop: threading.Event | None = None, *, wait: bool = True
) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY | (0 if path.is_dir() else os.O_CREAT), 0o600)
    try:
        while True:
            try:
                fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if not wait:
                    raise
                check_stop(stop)
                time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def _turn(
    place: Path, stop: threading.Event | None = None, *, wait: bool = True
) -> contextlib.AbstractContextManager[None]:
    """For building or removing a view. Views share 256 lock files."""
    (place.parent / _LOCKS).mkdir(exist_ok=True)
    return _locked(place.parent / _LOCKS / place.name[:2], fcntl.LOCK_EX, stop, wait=wait)


def _remove_if_idle(place: Path) -> bool:
    with contextlib.suppress(BlockingIOError, FileNotFoundError), _turn(place, wait=False):
        if place.is_dir():
            with _locked(place, fcntl.LOCK_EX, wait=False):
                shutil.rmtree(place)
                return True
    return False


def _pooled(folder: Path) -> Iterator[os.DirEntry[str]]:
    """One at a time, as there can be very many. The pool may be absent, or another user's."""
    absent = contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError)
    with absent, os.scandir(folder / _POOL) as pool:
        yield from pool


def prune(folder: Path, *, unused_seconds: float) -> int:
    """Remove the views and models that no job has used lately. Returns how many."""
    removed, now = 0, time.time()
    for place in list(folder.glob("[0-9a-f]" * 32)):
        with contextlib.suppress(FileNotFoundError):
            removed += now - place.stat().st_mtime >= unused_seconds and _remove_if_idle(place)
    for file in _pooled(folder):
        with contextlib.suppress(FileNotFoundError):
            if (status := file.stat()).st_nlink == 1 and now - status.st_mtime > _POOL_SECONDS:
                os.unlink(file)
    return removed


class Views:
    def __init__(
        self,
        folder: Path,
        allowed: AllowLists,
        *,
        locate: Callable[[Path], Path] = lambda path: path,
        stop: threading.Event | None = None,
    ) -> None:
        """`locate` gives this machine's path for one that the challenge was loaded with."""
        self._folder, self._allowed, self._locate, self._stop = folder, allowed, locate, stop

    @contextlib.contextmanager
    def kept(
        self, digest: str, name: str, build: Callable[[Path], None], *, once: bool = False
    ) -> Iterator[Path]:
        """A folder that `build` makes, unless it is here. One used only `once` is removed afterwards."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        place = self._folder / json_digest([digest, name])[-32:]
        folder, sealed = place / name, place / "seal"
        with contextlib.ExitStack() as stack:
            if once:
                stack.callback(_remove_if_idle, place)
            with _turn(place, self._stop):
                seal = sealed.read_text() if sealed.exists() else ""
                if seal != _seal_of(folder):
                    shutil.rmtree(place, ignore_errors=True)
                    place.mkdir(mode=0o700)
                    build(folder)
                    sealed.write_text(seal := str(_seal_of(folder)))
                stack.enter_context(_locked(place, fcntl.LOCK_SH, self._stop))
            yield folder
            if seal != _seal_of(folder):
                raise PlatformFault("A file of the data changed while a job was reading it.")
            os.utime(place)

    def subset(
        self, tree: Tree, names: Collection[str], *, shown: bool, once: bool = False
    ) -> contextlib.AbstractContextManager[Path]:
        """Some records with all their files, or as they are `shown` to an entry."""
        ordered = sorted(names, key=tree.places.__getitem__)

        def files() -> Iterator[File]:
            every = (file for name in (None, *ordered) for file in tree.by_record.get(name, []))
            return (file for file in every if file.shown or not shown)

        plan = _sum_of((file.path, file.shown if shown else file.digest, file.has_rows) for file in files())

        def build(folder: Path) -> None:
            self._build(tree, files, folder, shown=shown, rows=ordered)

        return self.kept(json_digest([ordered, plan]), "data", build, once=once)

    @contextlib.contextmanager
    def whole(self, tree: Tree) -> Iterator[Path]:
        """All of the public data: its own folder, if that holds nothing else and a sandbox can read it."""
        root = self._locate(Path(tree.root))
        with self._reading():
            seal = _seal(listing.walk(root, plain=True))
            fit = _holds_only(root, tree)
            for file in tree.files if fit else ():
                self._check(tree, file, source := root / file.path, source.lstat())
        if fit:
            yield root
            if seal != _seal_of(root):
                raise PlatformFault(f"A file in {root} changed while a job was reading it.")
        else:
            build = functools.partial(self._build, tree, lambda: tree.files, shown=False, rows=None)
            with self.kept(tree.digest, "data", build) as folder:
                yield folder

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, PermissionError) as error:
            raise unreadable(error) from None

    def _check(self, tree: Tree, file: File, source: Path, status: os.stat_result) -> None:
        check_stop(self._stop)
        if tree.unchanged(file, status) or file.digest.startswith(UNREAD):
            return
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if _digest(source, *stamp) != file.digest:
            raise _differs(source)

    def _build(
        self,
        tree: Tree,
        files: Callable[[], Iterable[File]],
        folder: Path,
        *,
        shown: bool,
        rows: list[str] | None,
    ) -> None:
        root = self._locate(Path(tree.root))
        listing.make_folders(folder, (file.path for file in files()))
        with self._reading():
            for file in files():
                source, target = root / file.path, folder / file.path
                if file.has_rows and rows is not None:
                    data = plain_text.write(self._table(tree, file, source).text(rows))
                    target.write_bytes(self._allowed.apply(file.path, data)[0] if shown else data)
                    target.chmod(0o644)
                else:
                    self._place(
                        tree, file, source, target, file.shown if shown and file.shown else file.digest
                    )

    def _table(self, tree: Tree, file: File, source: Path) -> RecordTable:
        if file.path not in tree.tables:
            if digest_of(data := source.read_bytes()) != file.digest:
                raise _differs(source)
            tree.tables[file.path] = record_tables.split(
                plain_text.read(data), set(tree.names), keys=tree.keys_for(file)
            )
        return tree.tables[file.path]

    def _place(self, tree: Tree, file: File, source: Path, target: Path, digest: str) -> None:
        check_stop(self._stop)
        pooled = self._folder / _POOL / digest.partition(":")[2]
        if not pooled.exists():
            status = source.stat()
            if digest == file.digest and tree.may_link(file) and status.st_mode & stat.S_IROTH:
                with contextlib.suppress(OSError):  # another file system, or another user's file
                    os.link(source.resolve(), target)
                if target.exists():
                    self._check(tree, file, source, target.stat())
                    return
            self._pool(file, source, pooled, digest)
        try:
            os.link(pooled, target)
        except OSError as error:
            if error.errno not in (errno.EMLINK, errno.EPERM):  # too many links, or none on this file system
                raise
            shutil.copy(pooled, target)

    def _pool(self, file: File, source: Path, pooled: Path, digest: str) -> None:
        with draft_of(pooled) as draft:
            if digest == file.digest:
                shutil.copyfile(source, draft)
            elif digest_of(data := source.read_bytes()) == file.digest:
                draft.write_bytes(self._allowed.apply(file.path, data)[0])
            else:
                raise _differs(source)
            if not digest.startswith(UNREAD) and file_digest(draft) != digest:
                raise _differs(source)
            draft.chmod(0o644)
            draft.replace(pooled)
