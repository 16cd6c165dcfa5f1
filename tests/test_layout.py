"""The tests mirror the packages, and share code only through tests/support."""

import re

from tests.conftest import ROOT

TESTS = ROOT / "tests"
OF_NO_PACKAGE = {"end_to_end", "examples", "support"}


def outside_support():
    return [path for path in TESTS.rglob("*.py") if path.relative_to(TESTS).parts[0] != "support"]


def test_each_folder_of_tests_has_the_name_of_a_folder_of_source():
    folders = {path.parent.relative_to(TESTS).parts for path in outside_support()} - {()}
    mirrored = [
        ROOT.joinpath(top, f"snoozeboard_{top}", *rest) for top, *rest in folders if top not in OF_NO_PACKAGE
    ]
    assert [folder for folder in mirrored if not folder.is_dir()] == []


def test_helpers_are_in_one_place():
    for path in outside_support():
        assert path.name.startswith("test_") or path.name == "conftest.py", path
        assert not re.search(r"from tests\.(?!support|conftest)", path.read_text()), path
