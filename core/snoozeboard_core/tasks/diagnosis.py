"""Guessing from the end of a log why an entry failed."""

import re

# Import names that differ from the name of the package to install.
_PACKAGES = {
    "cv2": "opencv-python-headless",
    "sklearn": "scikit-learn",
    "skimage": "scikit-image",
    "PIL": "pillow",
    "yaml": "pyyaml",
    "pywt": "PyWavelets",
}

# The first match wins, so causes come before their usual consequences.
_CAUSES = {
    r"Could not open lock file|are you root\?|sudo: (command )?not found": (
        "scripts do not run as root. List Debian packages in dependencies.txt instead of installing them."
    ),
    r"Temporary failure (in name resolution|resolving)|Network is unreachable|Could not resolve host"
    r"|Name or service not known": (
        "the sandbox has no network. Put files in the archive, "
        "and packages in requirements.txt or dependencies.txt."
    ),
    r"No module named '?(?P<module>\w+)": (
        "Python has no module {module}. Add {package} to requirements.txt, or put the module in the archive."
    ),
    r"(?P<command>[\w.+-]+): (command )?not found": (
        "there is no program {command}. Add its Debian package to dependencies.txt."
    ),
    r"error while loading shared libraries: (?P<library>[\w.+-]+)": (
        "the library {library} is missing. Add its Debian package to dependencies.txt."
    ),
    r"(No such file|[Uu]nable to (find|open)|not found).*(-arousal\.mat|\.arousal|\.apn)": (
        "the entry reads labels, but a sandbox holds only the record's input files."
    ),
    r"No such file or directory:? '(?P<path>[^'\n]{1,200})'": (
        "{path} is not there. The entry runs in /challenge: use relative paths, in the right case."
    ),
    r"Permission denied|Read-only file system": (
        "the entry writes or runs something that it may not. It can write in its own folder, $HOME and /tmp."
    ),
    r"Exec format error|cannot execute binary file": (
        "a program was built for another system. Build it in setup.sh."
    ),
    r"CUDA|cuda.*(not available|no .*device)": "the sandbox has no GPU. Load and run the model on the CPU.",
    r"MemoryError|bad_alloc|[Oo]ut of memory": "memory ran out. Work on the record in pieces.",
    r"can't start new thread|fork: (retry: )?Resource temporarily unavailable": (
        "the entry starts more processes or threads than the limit allows."
    ),
    r"Segmentation fault": "a compiled program crashed with a segmentation fault.",
    r"(?m)^(?P<error>[\w.]{1,80}(Error|Exception): .{1,200})\s*\Z": "{error}",
}


def likely_cause(log: str) -> str | None:
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, log):
            found = match.groupdict()
            module = found.get("module", "")
            return cause.format(**found, package=_PACKAGES.get(module, module))
    return None
