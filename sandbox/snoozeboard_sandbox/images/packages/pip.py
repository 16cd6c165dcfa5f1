"""Installing wheels: download with the network, then install without it.

Anyone can publish a wheel, and an installed wheel can run code whenever Python starts (a `.pth` file).
So no wheel is ever installed where there is a network or a credential.
"""

import json
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_sandbox.images import scripts
from snoozeboard_sandbox.images.packages.advice import SEE_PYTORCH
from snoozeboard_sandbox.images.packages.declared import INSTALLED_BYTES, PIP_FILE
from snoozeboard_sandbox.images.packages.pip_faults import download_fault
from snoozeboard_sandbox.images.scripts import DOWNLOADS, PRIVATE, SEAL, Ended
from snoozeboard_sandbox.images.work import ImageWork

_GUARD = [Path(__file__).with_name(name) for name in ("guard.py", "missing_wheels.py")]
_SETTINGS = f"""
export PIP_BREAK_SYSTEM_PACKAGES=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
cd {DOWNLOADS}
"""
_DOWNLOAD = f"""
export PIP_NO_INDEX=0 PIP_CERT={PRIVATE}/certificates.pem PIP_CACHE_DIR={DOWNLOADS}/cache TMPDIR={DOWNLOADS}
exec python3 -I -u {PRIVATE}/guard.py "$1"
"""
# Byte code is made now, on all cores, or every record would spend its CPU time on it.
_INSTALL = """
python=$(command -v python3)
folder=$($python -I -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
install="$python -I -u -m pip install --no-index --find-links . --no-deps --only-binary :all: --no-compile"
[ ! -e replace.txt ] || $install --no-cache-dir --requirement replace.txt
[ ! -e add.txt ] || $install --no-cache-dir --ignore-installed --requirement add.txt
echo Compiling the installed modules
$python -I -S -W ignore -m compileall -qq -j 4 -x '/tests/' "$folder" || true
"""


def install(work: ImageWork, base: str, requirements: Sequence[str], *, complete: bool = False) -> str:
    """Return a new image: `base` with `requirements` and, unless the list is `complete`, what they need."""
    work.log(f"Installing Python packages: {' '.join(requirements)}")
    request = {"requirements": list(requirements), "complete": complete, "most_bytes": INSTALLED_BYTES}
    download = f"set -- {shlex.quote(json.dumps(request))}{_SETTINGS}{_DOWNLOAD}"
    with scripts.download(
        work, base, download, {path.name: path.read_bytes() for path in _GUARD}
    ) as downloader:
        downloader.check("pip could not download the packages", partial(download_fault, requirements))
        if downloader.find(r"^Would install .*\bnvidia[-_]cu"):
            work.log(
                f"Note: these packages also install NVIDIA's CUDA, which only a GPU can use. {SEE_PYTORCH}"
            )
        wheels = f"{downloader.container.id}:ro"
        with scripts.run(work, base, _SETTINGS + _INSTALL + SEAL, volumes_from=[wheels]) as installer:
            installer.check("pip could not install the downloaded wheels", _install_fault)
            return installer.commit(sealed=True)


def _install_fault(ended: Ended) -> EntryFault | None:
    fault = EntryFault(f"{PIP_FILE}: a wheel cannot be installed.\n{ended.summary()}")
    return fault if ended.find("^ERROR: ") else None
