"""Runs `snoozeboard` commands in a process that lacks what Windows or macOS lacks.

    python other_system.py win32|darwin '[["new", "entry"], ["status"]]'

It prints each command's status, output and errors as JSON. The names are gone for every module. Only the
product is told the other `sys.platform`, since libraries would go on to load that system's own modules.
"""

import builtins
import io
import json
import os
import re
import signal
import socket
import sys
import types
import warnings

LINUX_ONLY = {
    os: "sched_[gs]etaffinity|memfd_create|pidfd_open|eventfd.*|copy_file_range|splice|posix_f.*|pipe2"
    "|fdatasync|.*xattr|[gs]etres[ug]id|unshare|setns|O_(PATH|TMPFILE|DIRECT|NOATIME)",
    signal: "sigtimedwait|sigwaitinfo|pidfd_send_signal|SIGRTM..|SIGPWR",
    socket: "AF_NETLINK|SO_PEERCRED|TCP_KEEPIDLE|TCP_QUICKACK|SOCK_CLOEXEC",
}
UNIX_ONLY = {
    os: "[gs]et(e|re)?[ug]id|[gs]etgroups|[fl]?chown|fchmod|fchdir|killpg|fork.*|register_at_fork|setsid"
    "|[gs]etpgid|f?statvfs|uname|pread.*|pwrite.*|sched_.*|sendfile|mkfifo|mknod|wait[34]?|getloadavg|nice"
    "|fwalk|sysconf|pathconf|lockf|sync|openpty|posix_spawnp?"
    "|O_(NOFOLLOW|NONBLOCK|DIRECTORY|CLOEXEC|NOCTTY|SYNC)",
    signal: "SIG(HUP|KILL|QUIT|STOP|CONT|CHLD|PIPE|ALRM|USR.|XFSZ|XCPU|WINCH)|alarm|pause|pthread_.*",
    socket: "AF_UNIX|SCM_RIGHTS|SO_REUSEPORT|MSG_DONTWAIT",
}
UNIX_MODULES = ["fcntl", "pwd", "grp", "resource", "termios", "tty", "pty", "syslog", "valkeylite"]


def remove(patterns):
    for module, pattern in patterns.items():
        for name in filter(re.compile(pattern).fullmatch, dir(module)):
            delattr(module, name)
            if name in getattr(module, "__all__", ()):
                module.__all__.remove(name)


def without_dir_fd(function):
    def call(*arguments, **options):
        if any(value is not None for name, value in options.items() if name.endswith("dir_fd")):
            raise NotImplementedError("dir_fd unavailable on this platform")
        return function(*arguments, **options)

    return staticmethod(call)  # pathlib and shutil keep some of these on classes


def become_windows():
    os.environ["NUMPY_MADVISE_HUGEPAGE"] = "0"  # or numpy, knowing that this is Linux, calls os.uname
    __import__("asyncio")  # its Unix half, which Windows does not load, calls os.sysconf
    remove(UNIX_ONLY)
    sys.modules.update(dict.fromkeys(UNIX_MODULES))
    for function in os.supports_dir_fd:
        if hasattr(os, function.__name__):
            setattr(os, function.__name__, without_dir_fd(function))
    os.supports_dir_fd, os.supports_fd = set(), set()
    # With -X warn_default_encoding: text whose encoding is left to the locale would be in a code page.
    warnings.filterwarnings("error", category=EncodingWarning, module="snoozeboard")


def tell_the_product(platform):
    class System(types.ModuleType):
        def __getattr__(self, name):
            return platform if name == "platform" else getattr(sys, name)

    def load(name, importer=None, *more, real=builtins.__import__, **options):
        if name == "sys" and (importer or {}).get("__name__", "").startswith("snoozeboard"):
            return System("sys")
        return real(name, importer, *more, **options)

    builtins.__import__ = load


def run(arguments, encoding):
    from snoozeboard_cli.main import main

    sys.argv[1:] = arguments
    sys.stdout = io.TextIOWrapper(io.BytesIO(), encoding)
    sys.stderr = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace")
    try:
        main()
    except SystemExit as end:
        return [end.code, *(each.detach().getvalue().decode(encoding) for each in (sys.stdout, sys.stderr))]
    finally:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__


if __name__ == "__main__":
    platform, commands = sys.argv[1], json.loads(sys.argv[2])
    warnings.filterwarnings("ignore", category=EncodingWarning)
    remove(LINUX_ONLY)
    if platform == "win32":
        become_windows()
    tell_the_product(platform)
    print(json.dumps([run(each, "cp1252" if platform == "win32" else "utf-8") for each in commands]))
