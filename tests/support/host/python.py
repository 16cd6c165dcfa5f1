"""The guest's own Python: the pinned packages, and an editable install of /checkout."""

import tempfile

from tests.conftest import ROOT
from tests.support.host import checkout, chroot

SOURCES = [ROOT / name for name in ("requirements/run.txt", "requirements/dev.txt", "pyproject.toml")]
FOR_TESTS = "pytest pytest-timeout hypothesis pyyaml cryptography scikit-learn"

_INSTALL = f"""
cat > /tmp/certificates.pem
python3 -m venv --clear /opt/venv
cd /checkout
pip="/opt/venv/bin/pip install --quiet --no-cache-dir --cert /tmp/certificates.pem"
$pip --requirement requirements/run.txt --constraint requirements/dev.txt {FOR_TESTS}
$pip --no-deps --no-build-isolation --editable .
"""


def install(root, access):
    with checkout.copied(root), tempfile.TemporaryFile() as certificates:
        certificates.write(access.certificates)
        certificates.seek(0)
        chroot.run(root, _INSTALL, stdin=certificates, network=True, variables=access.variables)
