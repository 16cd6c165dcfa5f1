"""The package installs on an entrant's machine with no compiler. This asks the package index."""

import os
import re
import subprocess
import sys

import pytest
from uv import find_uv_bin

from tests.conftest import ROOT


@pytest.fixture(scope="module")
def environment():
    """uv does not read pip's configuration, so it is given pip's index unless it has one of its own."""
    listed = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    indexes = dict(re.findall(r"(?m)^(\S+)\.index-url='(.*)'$", listed))
    index = next((indexes[scope] for scope in (":env:", "install", "global") if scope in indexes), None)
    return {"UV_NATIVE_TLS": "1", **({"UV_INDEX_URL": index} if index else {}), **os.environ}


@pytest.mark.slow
@pytest.mark.parametrize(
    "platform", ["x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-apple-darwin"]
)
def test_every_dependency_has_a_wheel_and_a_pin(environment, platform):
    pins = ROOT / "requirements/run.txt"
    command = [
        *(find_uv_bin(), "pip", "compile", ROOT / "pyproject.toml", "--constraint", pins),
        *("--python", sys.executable, "--python-platform", platform, "--only-binary", ":all:"),
        *("--no-python-downloads", "--no-header", "--no-annotate", "--quiet"),
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "httpx==" in done.stdout
    assert set(done.stdout.split()) <= set(pins.read_text().split())
