"""The remedy for a dependency that has no wheel is one that can work."""

import re
from types import SimpleNamespace

import pytest

from snoozeboard_sandbox.images.packages.pip_faults import download_fault


def message(cause, wanted):
    log = f"No wheel: {cause} {wanted} 3.13 top,parent -"
    ended = SimpleNamespace(find=lambda pattern: list(re.finditer(pattern, log)))
    return str(download_fault(["top==1"], ended))


@pytest.mark.parametrize(
    ("cause", "wanted", "meant"), [("source", "sklearn>=0.0", "scikit-learn"), ("project", "pil", "pillow")]
)
def test_a_dependency_with_a_wrong_name_is_never_built(cause, wanted, meant):
    said = message(cause, wanted)
    assert f"top needs parent, which needs {wanted}, which is a wrong name for {meant}" in said
    assert [each.endswith("--no-deps 'top==1' parent") for each in re.findall("`(.*?)`", said)] == [
        True,
        True,
    ]


@pytest.mark.parametrize(("wanted", "needs"), [("matlabengine", True), ("matlab-io", False)])
def test_only_matlabs_own_packages_are_said_to_need_it(wanted, needs):
    said = message("source", wanted)
    assert ("MATLAB is not provided" in said, "pip wheel" in said) == (needs, not needs)
