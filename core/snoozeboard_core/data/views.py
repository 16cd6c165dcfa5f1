"""Views: folders that hold one subset of the records and nothing else, for sandboxes to mount.

A view is built once on each machine. Each file is written once into a pool, and linked from there. Files are
made in one neutral order and given one time, so that their inodes and times say nothing of the records.
Public files and large inputs are linked to the organiser's own. So each view has a seal of its files' sizes
and times, checked before and after each use.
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

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, layout, paths, renaming
from snoozeboard_core.data.formats.content import Renaming, Rules, no_renaming
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.data.record_keys import Finder
from snoozeboard_core.data.record_tables import RecordTable
from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.supervision import draft_of

View = contextlib.AbstractContextManager[Path]  # gives the folder, which stays until the context ends

_POOL, _LOCKS = "pool", "locks"
_POOL_SECONDS = 86_400  # longer than a file waits for its first link
_TIMES = (946_684_800, 946_684_800)  # the year 2000, as in a folder that is streamed to a sandbox


def _unordered_digest(items: Iterable[object]) -> str:
    """Return a digest of the items in any order, so that they need not be kept and sorted."""
    return f"{sum(int.from_bytes(hashlib.sha256(ascii(each).encode()).digest()) for each in items):x}"


def _seal(folder: Path) -> str | None:
    found = paths.walk(folder, plain=True)
    try:
        return _unordered_digest((path, each.st_size, each.st_mtime_ns, each.st_mode) for path, each in found)
    except FileNotFoundError:
        return None


@functools.lru_cache(maxsize=1 << 20)
def _digest(path: Path, *_stamp: int) -> str:
    return file_digest(path)


def unreadable(error: OSError) -> PlatformFault:
    return PlatformFault(
        f"This worker cannot read {error.filename}: {error.strerror}. "
        "Give it a copy of the data, and set SNOOZEBOARD_DATA_MAP if the copy is at a different path."
    )


def _differs(path: Path) -> PlatformFault:
    return PlatformFault(
        f"{path} differs from the file that was loaded. Restore it, or load the challenge again."
    )


@contextlib.contextmanager
def _locked(path: Path, mode: int, stop: threading.Event | None = None) -> Iterator[None]:
    """Hold a lock on a file or a folder. Wait for it, unless the `mode` has `LOCK_NB`."""
    descriptor = os.open(path, os.O_RDONLY | (0 if path.is_dir() else os.O_CREAT), 0o600)
    try:
        while True:
            try:
                fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if mode & fcntl.LOCK_NB:
                    raise
                check_stop(stop)
                time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def _build_lock(place: Path) -> Path:
    """Return the file to lock while building or removing a view. Views share 256 of them."""
    (place.parent / _LOCKS).mkdir(exist_ok=True)
    return place.parent / _LOCKS / place.name[:2]


def _remove_if_idle(place: Path) -> bool:
    at_once = fcntl.LOCK_EX | fcntl.LOCK_NB
    with contextlib.suppress(BlockingIOError, FileNotFoundError), _locked(_build_lock(place), at_once):
        if place.is_dir():
            with _locked(place, at_once):
                shutil.rmtree(place)
                return True
    return False


def _pooled(folder: Path) -> Iterator[os.DirEntry[str]]:
    """Yield the pool's files, of which there can be very many. The pool may be absent, or another user's."""
    absent = contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError)
    with absent, os.scandir(folder / _POOL) as pool:
        yield from pool


def prune(folder: Path, *, unused_seconds: float) -> int:
    """Remove the views and models that no job has used lately, and return how many."""
    removed, now = 0, time.time()
    for place in list(folder.glob("[0-9a-f]" * 32)):
        with contextlib.suppress(FileNotFoundError):
            removed += now - place.stat().st_mtime >= unused_seconds and _remove_if_idle(place)
    for file in _pooled(folder):
        with contextlib.suppress(FileNotFoundError):
            if (status := file.stat()).st_nlink == 1 and now - status.st_ctime > _POOL_SECONDS:
                os.unlink(file)
    return removed


class Views:
    def __init__(
        self,
        folder: Path,
        data: Data,
        manifest: Manifest,
        *,
        locate: Callable[[Path], Path] = lambda path: path,
        stop: threading.Event | None = None,
    ) -> None:
        """Keep views in `folder`. `locate` gives this machine's path for one that was loaded."""
        self._folder, self._locate, self._stop = folder, locate, stop
        self._data, self._rules, self._manifest = data, Rules(data), manifest

    @contextlib.contextmanager
    def kept(
        self, digest: str, name: str, build: Callable[[Path], None], *, once: bool = False
    ) -> Iterator[Path]:
        """Give the folder that `build` makes, unless it is here. One used only `once` is then removed."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        place = self._folder / json_digest([digest, name])[-32:]
        folder, sealed = place / name, place / "seal"
        with contextlib.ExitStack() as stack:
            if once:
                stack.callback(_remove_if_idle, place)
            with _locked(_build_lock(place), fcntl.LOCK_EX, self._stop):
                seal = sealed.read_text() if sealed.exists() else ""
                if seal != _seal(folder):
                    shutil.rmtree(place, ignore_errors=True)
                    place.mkdir(mode=0o700)
                    build(folder)
                    sealed.write_text(seal := str(_seal(folder)))
                stack.enter_context(_locked(place, fcntl.LOCK_SH, self._stop))
            yield folder
            if seal != _seal(folder):
                raise PlatformFault("A file of the data changed while a job was reading it.")
            os.utime(place)

    def labels(self, names: Collection[str] | None = None, *, hidden: bool, once: bool = False) -> View:
        """Give some records, or all, with all their files and rows, and the shared files."""
        tree = self._manifest.labelled(hidden=hidden)
        return self._view(tree, tree.names if names is None else names, shown=False, once=once)

    def inputs(self, names: Collection[str], *, hidden: bool, once: bool = False) -> View:
        """Give some records as entries see them."""
        return self._view(self._manifest.shown(hidden=hidden), names, shown=True, once=once)

    def _view(self, tree: Tree, names: Collection[str], *, shown: bool, once: bool) -> View:
        order = tree.shuffled(names)
        rows = order if shown else sorted(names, key=tree.places.__getitem__)
        # A sandbox can read the path of its mount, so for inputs that too follows from what entries see.
        aliases = json_digest(sorted(tree.aliases)) if shown and tree.aliases else None
        kind = [tree.secret, shown, aliases]

        def files() -> Iterator[tuple[str, File]]:
            for name in (None, *order):
                own = tree.record_inputs(name) if shown else tree.by_record.get(name, [])
                by_path = {tree.shown_path(file) if shown else file.path: file for file in own}
                yield from sorted(by_path.items())

        def build(folder: Path) -> None:
            renamer = renaming.for_tree(tree) if shown else no_renaming
            made = paths.make_folders(folder, (path for path, _ in files()))
            try:
                for path, file in files():
                    check_stop(self._stop)
                    if file.has_rows:
                        table = self._table(tree, file)
                        data = table.shown(rows, self._rules, renamer).data if shown else table.cut(rows)
                        (folder / path).write_bytes(data)
                        _finish(folder / path)
                    elif shown and file.shape.format != formats.WHOLE:
                        self._place_rewritten(tree, file, folder / path, renamer, [*kind, aliases and path])
                    else:
                        may_link = file.linked and (tree.secret or not shown)
                        self._place(tree, file, folder / path, link=may_link)
            except (FileNotFoundError, PermissionError) as error:
                raise unreadable(error) from None
            for each in made:
                os.utime(each, _TIMES)

        plan = _unordered_digest((path, file.shown if shown else file.digest) for path, file in files())
        known_as = list(map(tree.alias, rows)) if shown else [rows, tree.keys]
        return self.kept(json_digest([kind, known_as, plan]), "data", build, once=once)

    def _source(self, tree: Tree, file: File) -> Path:
        return self._locate(Path(tree.root)) / file.path

    def _read(self, tree: Tree, file: File) -> bytes:
        if digest_of(data := (source := self._source(tree, file)).read_bytes()) != file.digest:
            raise _differs(source)
        return data

    def _table(self, tree: Tree, file: File) -> RecordTable:
        if file.path not in tree.tables:
            find, sparse = Finder(tree.names, tree.ignored), layout.is_sparse(self._data, file.path)
            tree.tables[file.path] = layout.read_record_table(
                self._read(tree, file), file.path, find, tree.keys[file.path], sparse=sparse
            )
        return tree.tables[file.path]

    def _place_rewritten(self, tree: Tree, file: File, target: Path, renamer: Renaming, kind: object) -> None:
        """Place an input. The evaluator never shares it, or its link count would show it is unchanged."""

        def write(draft: Path) -> None:
            reader = formats.READERS[file.shape.format]
            rename = renamer(file.record)
            draft.write_bytes(reader(self._read(tree, file), file.path, self._rules, rename).data)

        if not (file.linked and tree.secret and self._link(tree, file, target)):
            self._from_pool([kind, file.shown], write, target)

    def _place(self, tree: Tree, file: File, target: Path, *, link: bool) -> None:
        def copy(draft: Path) -> None:
            shutil.copyfile(source := self._source(tree, file), draft)
            if file_digest(draft) != file.digest:
                raise _differs(source)

        if not (link and self._link(tree, file, target)):
            # Inputs never share a copy with a withheld file that has the same bytes.
            is_whole = file.shown and file.shape.format == formats.WHOLE
            self._from_pool([tree.secret, bool(is_whole), file.digest], copy, target)

    def _link(self, tree: Tree, file: File, target: Path) -> bool:
        if not (source := self._source(tree, file)).stat().st_mode & stat.S_IROTH:
            return False
        try:
            os.link(source.resolve(), target)
        except OSError:  # another file system, or another user's file
            return False
        status = target.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if not (file.unchanged(status) or _digest(source, *stamp) == file.digest):
            raise _differs(source)
        return True

    def _from_pool(self, key: object, write: Callable[[Path], None], target: Path) -> None:
        if not (pooled := self._folder / _POOL / json_digest(key)[-48:]).exists():
            with draft_of(pooled) as draft:
                write(draft)
                _finish(draft)
                draft.replace(pooled)
        try:
            os.link(pooled, target)
        except OSError as error:
            if error.errno not in (errno.EMLINK, errno.EPERM):  # too many links, or none on this file system
                raise
            shutil.copy2(pooled, target)


def _finish(path: Path) -> None:
    path.chmod(0o644)
    os.utime(path, _TIMES)
