"""Starting a script's process with no privilege left."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import resource
import signal
import struct
import sys
from collections.abc import Mapping

from snoozeboard_sandbox.supervisor import wire

_SET_SECCOMP, _DROP_BOUNDING_CAPABILITY, _SET_CHILD_SUBREAPER, _SET_NO_NEW_PRIVILEGES = 22, 24, 36, 38

# Audit architecture: the numbers of fallocate and ioctl there. x86-64, i386, arm64, arm.
_CALLS = {0xC000003E: (285, 16), 0x40000003: (324, 54), 0xC00000B7: (47, 29), 0x40000028: (352, 54)}
_IO_URING_SETUP = 425
# What installers need of root: CHOWN, DAC_OVERRIDE, FOWNER, FSETID, KILL, SETGID, SETUID and AUDIT_WRITE.
_BUILD_CAPABILITIES = {0, 1, 3, 4, 5, 6, 7, 29}


def _prctl(option: int, *arguments: int) -> int:
    """Call prctl(2), and return the error number, or 0."""
    words = [ctypes.c_ulong(word) for word in (*arguments, 0, 0, 0, 0)[:4]]
    return ctypes.get_errno() if ctypes.CDLL(None, use_errno=True).prctl(option, *words) else 0


class Script:
    """A script is a forked process that runs the command once released. `log` is all that it prints."""

    def __init__(self, spec: wire.Spec) -> None:
        if sys.platform == "linux":
            _prctl(_SET_CHILD_SUBREAPER, 1)  # orphans stay ours to count and to kill
        self.log, log_end = os.pipe()
        held, self._release = os.pipe()
        trouble, trouble_end = os.pipe()
        if spec.contained:
            user = spec.builder[0] if spec.builder else wire.ENTRY_USER
            os.fchown(log_end, user, user)  # or `> /dev/stderr` would be refused
        self.pid = os.fork()
        if not self.pid:
            try:
                os.close(self._release)
                _confine(spec, log_end)
                os.close(trouble_end)
                if os.read(held, 1):
                    (_run_in_own_image if spec.folder else _run)(spec)
            except BaseException as error:
                os.write(trouble_end, repr(error).encode())
            finally:
                os._exit(127)
        for descriptor in (log_end, held, trouble_end):
            os.close(descriptor)
        if message := os.read(trouble, 4096):
            raise OSError(f"The script could not be confined: {message.decode()}")
        os.set_blocking(self.log, False)

    def release(self) -> None:
        os.write(self._release, b"!")


def _variables(spec: wire.Spec, inherited: Mapping[str, str]) -> dict[str, str]:
    variables = {**inherited, **spec.environment}
    search = [variables.get("PATH", os.defpath)]
    if not spec.builder:
        # Where `pip install --user` puts programs. An image's own search path keeps its order.
        search.insert(1 if spec.folder else 0, os.path.join(variables["HOME"], ".local/bin"))
    if spec.fills:
        search.append(os.path.join(spec.folders, ".bin"))
    return variables | {"PATH": ":".join(search)}


def _run(spec: wire.Spec) -> None:
    os.execve(spec.command[0], spec.command, _variables(spec, os.environ))


def _run_in_own_image(spec: wire.Spec) -> None:
    """Run the command, or say in its log what the image lacks, which is the entry's fault."""
    command = spec.command
    try:
        os.chdir(spec.work)
        if command[0] == "/bin/bash" and not (spec.builder or os.access(command[0], os.X_OK)):
            command = [*wire.from_supervisor_layer("bash"), *command[1:]]
        os.execvpe(command[0], command, _variables(spec, {}))
    except OSError as error:
        os.write(2, f"{command[0]} cannot be run in {spec.work}: {error.strerror}\n".encode(errors="replace"))


def _confine(spec: wire.Spec, log: int) -> None:
    os.setsid()
    if not spec.folder:
        os.chdir(spec.work)
        if not os.access(spec.command[0], os.X_OK):
            raise FileNotFoundError(spec.command[0])
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(log, 1)
    os.dup2(log, 2)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    # Well above the disk limit: a script that stopped just at it could tidy up before the next look.
    _lower(resource.RLIMIT_FSIZE, spec.disk + (1 << 30))
    # Unlike 0, a limit of 1 also stops dumps that the host pipes to a program. They would hold the record.
    _lower(resource.RLIMIT_CORE, 1 if sys.platform == "linux" else 0)
    if spec.contained:
        _lower(resource.RLIMIT_NOFILE, 4096)
        _give_up_privileges(spec.builder)


def _lower(kind: int, value: int) -> None:
    hard = resource.getrlimit(kind)[1]
    value = value if hard == resource.RLIM_INFINITY else min(value, hard)
    resource.setrlimit(kind, (value, value))


def _give_up_privileges(builder: list[int] | None) -> None:
    os.nice(19)  # ranks it below the supervisor, and changes nothing between containers
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as preference:
        preference.write("1000")
    for capability in set(range(64)) - (_BUILD_CAPABILITIES if builder else set()):
        if _prctl(_DROP_BOUNDING_CAPABILITY, capability) not in (0, errno.EINVAL):
            raise PermissionError("capabilities cannot be dropped")
    user, group, *others = builder or (wire.ENTRY_USER, wire.ENTRY_USER)
    os.setgroups(others)
    os.setgid(group)
    os.setuid(user)
    if _prctl(_SET_NO_NEW_PRIVILEGES, 1):
        raise PermissionError("no_new_privs cannot be set")
    rules = _no_preallocation()
    code = ctypes.create_string_buffer(rules)
    program = ctypes.create_string_buffer(struct.pack("HP", len(rules) // 8, ctypes.addressof(code)))
    # Emulators of other processors have no seccomp.
    if _prctl(_SET_SECCOMP, 2, ctypes.addressof(program)) not in (0, errno.EINVAL):
        raise PermissionError("the system call filter cannot be set")


def _no_preallocation() -> bytes:
    """Return a seccomp filter, on top of the engine's, against calls that claim disk without writing to it.

    They could fill the host between two looks at the disk. The C library falls back to writing.
    """
    load, mask, equals, answer = 0x20, 0x54, 0x15, 0x06
    allow, refuse = 0x7FFF0000, 0x00050000 | errno.EOPNOTSUPP
    rules = []
    for architecture, (fallocate, ioctl) in _CALLS.items():
        rules += [
            (load, 0, 0, 4),
            (equals, 0, 10, architecture),
            (load, 0, 0, 0),
            (mask, 0, 0, 0x3FFFFFFF),  # the x32 bit
            (equals, 6, 0, fallocate),
            (equals, 5, 0, _IO_URING_SETUP),
            (equals, 0, 3, ioctl),
            (load, 0, 0, 24),
            (mask, 0, 0, 0xFF00),
            (equals, 1, 0, ord("X") << 8),  # the requests that reserve space
            (answer, 0, 0, allow),
            (answer, 0, 0, refuse),
        ]
    return b"".join(struct.pack("HBBI", *rule) for rule in [*rules, (answer, 0, 0, allow)])
