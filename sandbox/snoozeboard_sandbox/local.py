"""Running an entry as a plain process, for people without Docker who run their own code.

It isolates nothing: the entry can read, write and signal whatever its user can.
"""

import contextlib
import hashlib
import os
import platform
import shutil
import socket
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import psutil

from snoozeboard_sandbox import architectures, snapshots
from snoozeboard_sandbox.channel import BOOTSTRAP, Channel, check_stop
from snoozeboard_sandbox.contract import (
    Command,
    Execution,
    OnLog,
    OpenLayer,
    Prepared,
    Sandbox,
    discard,
)
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervision import Enclosure, draft_of, host_faults, supervise

_MARK = "SANDBOX_FOLDER"  # in each process's environment, to find it once its supervisor is gone


class LocalSandbox(Sandbox):
    name = "local"

    def __init__(self, *, installation: str, folder: Path, emulates: bool = False) -> None:
        self._host = architectures.Host(architectures.named(platform.machine()), emulates)
        own = folder.resolve() / _fingerprint(installation)
        self._prepared = own / "prepared"
        self._runs = own / "runs"

    def ready(self, on_log: OnLog = discard) -> None:
        if not os.access("/bin/bash", os.X_OK):
            raise PlatformFault("The local sandbox needs /bin/bash.")
        with host_faults("make the local sandbox's folder"):
            self._runs.mkdir(parents=True, exist_ok=True)

    def describe(self) -> dict[str, str]:
        return {
            "architecture": self._host.architecture,
            "kernel": f"{platform.system()} {platform.release()}",
        }

    def disks(self) -> list[Path]:
        return [self._runs]

    def prepare(
        self,
        source: Path,
        *,
        key: str,
        snapshot: Path,
        limits: Limits,
        owner: str,
        pins: Mapping[str, str] | None = None,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        overlay: Path | None = None,
    ) -> Prepared:
        snapshots.check_key(key)
        check_stop(stop)
        with host_faults("prepare the entry"):
            for name in ("Dockerfile", "dependencies.txt", "requirements.txt"):
                if (source / name).is_file():
                    on_log(f"The local sandbox installs no packages, so {name} is ignored.\n")
            enclose = partial(self._enclose, limits, owner, stop)
            digest = snapshots.take(source, snapshot, enclose=enclose, on_log=on_log, overlay=overlay)
            prepared = Prepared(
                key=key, sandbox=self.name, digest=digest, architecture=self._host.architecture
            )
            self._keep(prepared, snapshot)
        return prepared

    def has(self, prepared: Prepared) -> bool:
        return prepared.sandbox == self.name and self._copy_of(prepared).is_file()

    def restore(
        self,
        prepared: Prepared,
        snapshot: Path,
        *,
        owner: str = "",
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
        layers: OpenLayer | None = None,
    ) -> None:
        with host_faults("restore the entry"):
            snapshots.verify(prepared, snapshot, sandbox=self.name)
            self._host.check(prepared.architecture, "The entry")
            self._keep(prepared, snapshot)

    def execute(
        self,
        prepared: Prepared,
        command: Command,
        *,
        result: Path,
        limits: Limits,
        owner: str,
        on_log: OnLog = discard,
        stop: threading.Event | None = None,
    ) -> Execution:
        """Run a command on copies of its folders: nothing else here could keep it from changing them."""
        tree = snapshots.sender(self._copy_of(prepared))
        doing = "run the entry" if command.script else "run the command"
        with host_faults(doing), self._enclose(limits, owner, stop) as enclosure:
            return supervise(enclosure, command, tree=tree, result=result, on_log=on_log)

    def reap(self, keep: Callable[[str], bool]) -> int:
        removed = 0
        with host_faults("clean up the local sandbox"):
            for label in list(self._runs.glob("*.owner")):
                with contextlib.suppress(FileNotFoundError):
                    if not keep(label.read_text()):
                        _kill_marked(label.with_suffix(""))
                        _remove(label.with_suffix(""))
                        removed += 1
        return removed

    def prune(self, keep: Callable[[str], bool], *, older_than_seconds: float = 0) -> int:
        with host_faults("clean up the local sandbox"):
            unwanted = [
                kept for kept in list(self._prepared.glob("*.tar")) if not keep(kept.name.split(".")[0])
            ]
            for kept in unwanted:
                kept.unlink(missing_ok=True)
        return len(unwanted)

    def _copy_of(self, prepared: Prepared) -> Path:
        snapshots.check_key(prepared.key)
        return self._prepared / f"{prepared.key}.{_fingerprint(prepared.digest)}.tar"

    def _keep(self, prepared: Prepared, snapshot: Path) -> None:
        with draft_of(self._copy_of(prepared)) as draft:
            shutil.copyfile(snapshot, draft)
            draft.replace(self._copy_of(prepared))

    @contextlib.contextmanager
    def _enclose(self, limits: Limits, owner: str, stop: threading.Event | None) -> Iterator[Enclosure]:
        devices = self._gpus_for(limits)
        root = self._runs / uuid.uuid4().hex
        with contextlib.ExitStack() as stack:
            stack.callback(_remove, root)
            with draft_of(root) as draft:
                draft.write_text(owner)
                draft.replace(root.with_suffix(".owner"))
            root.mkdir(mode=0o700)
            ours, theirs = socket.socketpair()
            with theirs:
                supervisor = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", BOOTSTRAP],
                    stdin=theirs.fileno(),
                    stdout=theirs.fileno(),
                    # Empty hides every GPU. Unset would show them all.
                    env=_environment(root) | {"CUDA_VISIBLE_DEVICES": ",".join(devices)},
                    cwd=root,
                    start_new_session=True,  # Ctrl-C reaches it through us, in order
                )
            stack.callback(_end, supervisor, root)
            stack.enter_context(ours)
            channel = Channel(ours, stop)
            channel.boot("supervisor.main", [str(Path(psutil.__file__).parent.parent)])
            yield Enclosure(channel=channel, limits=limits, root=str(root), meter="processes")


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _environment(root: Path) -> dict[str, str]:
    """Return none of our own variables but the search path, with our interpreter's folder first on it."""
    search_path = f"{Path(sys.executable).parent}:{os.environ.get('PATH', os.defpath)}"
    return {"PATH": search_path, _MARK: str(root)}


def _end(supervisor: subprocess.Popen[bytes], root: Path) -> None:
    """Wait for the supervisor, whose input has ended, to kill the entry. Do that here if it cannot."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        supervisor.wait(10)
    if supervisor.returncode != 0:
        _kill_marked(root)
        supervisor.kill()
        supervisor.wait()


def _kill_marked(root: Path) -> None:
    for _ in range(20):  # again, for those forked in the meantime
        found = False
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_MARK) == str(root):
                    process.kill()
                    found = True
        if not found:
            return


def _remove(root: Path) -> None:
    # Not shutil.rmtree, which gives up on an entry's unreadable or very deep folders.
    remove = ["rm", "-rf", "--", str(root)]
    if subprocess.run(remove, capture_output=True, check=False).returncode:
        subprocess.run(["chmod", "-R", "u+rwx", str(root)], capture_output=True, check=False)
        subprocess.run(remove, capture_output=True, check=False)
    if not root.exists():
        root.with_suffix(".owner").unlink(missing_ok=True)
