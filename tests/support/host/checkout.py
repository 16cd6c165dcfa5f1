"""The checkout as it is now, with the files that git does not know yet and without those that it ignores."""

import contextlib
import os
import shutil
import subprocess
import tarfile

from tests.conftest import ROOT
from tests.support.host import chroot

# Collecting compiles the tests, and finds a wrong name or a missing package before the boot.
_COMPILE = """
cd /checkout
python3 -m compileall -q */snoozeboard_*
/opt/venv/bin/pytest --collect-only -qq @arguments
"""


@contextlib.contextmanager
def copied(root):
    """Yields the copy, which is /checkout in the guest's `root`."""
    git = ["git", "-c", f"safe.directory={ROOT}"]  # under sudo, it is another user's
    names = subprocess.check_output([*git, "ls-files", "-z", "-co", "--exclude-standard"], cwd=ROOT)
    shutil.rmtree(copy := root / "checkout", ignore_errors=True)
    try:
        for name in os.fsdecode(names).split("\0"):
            if (ROOT / name).is_file():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(ROOT / name, copy / name)
        yield copy
    finally:
        shutil.rmtree(copy, ignore_errors=True)


def pack(root, arguments, target):
    """As a tar file, with pytest's `arguments`. It is compiled here, since the guest would take minutes."""
    with copied(root) as copy, tarfile.open(target, "w") as archive:
        (copy / "arguments").write_text("\n".join(arguments))
        chroot.run(root, _COMPILE)
        archive.add(copy, ".")
