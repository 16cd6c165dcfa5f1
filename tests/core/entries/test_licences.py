from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoozeboard_core.entries.licences import is_open_source, recognise
from tests.conftest import ROOT

DEBIAN = Path("/usr/share/common-licenses")


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("Apache-2.0", "Apache-2.0"),
        ("BSD", "BSD-3-Clause"),
        ("GPL-2", "GPL-2.0"),
        ("GPL-3", "GPL-3.0"),
        ("LGPL-2", "LGPL-2.0"),
        ("LGPL-2.1", "LGPL-2.1"),
        ("LGPL-3", "LGPL-3.0"),
        ("MPL-2.0", "MPL-2.0"),
    ],
)
def test_whole_licence_texts_are_recognised(file, name):
    if not DEBIAN.is_dir():
        pytest.skip("this system keeps no licence texts where Debian does")
    assert recognise((DEBIAN / file).read_text()) == name
    assert is_open_source(name)


def test_wrapping_case_and_comment_marks_do_not_matter():
    text = (ROOT / "LICENSE").read_text()
    assert recognise(text) == recognise("# " + " \r\n# ".join(text.upper().split())) == "MIT"


def test_a_two_clause_bsd_licence_is_told_from_the_three_clause_one():
    (text,) = (file.read_text() for file in metadata.files("pygments") if file.name == "LICENSE")
    assert recognise(text) == "BSD-2-Clause"


@pytest.mark.parametrize(
    ("text", "name", "is_open"),
    [
        ("", None, False),
        (" \n", None, False),
        ("MIT", "MIT", True),
        ("Released under the GPLv3.", "GPL-3.0", True),
        ("All rights reserved. Do not submit.", "other", False),
        ("/* SPDX-License-Identifier: GPL-3.0-or-later */", "GPL-3.0-or-later", True),
        ("SPDX-License-Identifier: CC-BY-NC-4.0\n", "CC-BY-NC-4.0", False),
        ("SPDX-License-Identifier: MIT OR LicenseRef-Ours", "MIT OR LicenseRef-Ours", True),
        (
            "SPDX-License-Identifier: (MIT OR ISC) AND LicenseRef-Ours",
            "(MIT OR ISC) AND LicenseRef-Ours",
            False,
        ),
        ("SPDX-License-Identifier: Apache-2.0 WITH LLVM-exception", "Apache-2.0 WITH LLVM-exception", True),
    ],
)
def test_short_notices_and_spdx_lines(text, name, is_open):
    assert (recognise(text), is_open_source(recognise(text))) == (name, is_open)


@pytest.mark.parametrize(
    ("expression", "is_open"),
    [
        ("mit or other", True),
        ("MIT OR Apache-2.0 at your option", True),
        ("MIT OR Apache-2.0. See LICENSE", True),
        ("(GPL-2.0 OR MIT) WITH x", True),
        ("MIT for academic use", False),
        ("GPL-2.0+", True),
        ("other AND MIT OR ISC", True),
        ("other AND (MIT OR ISC)", False),
        ("(MIT", False),
        ("MIT OR", False),
        ("()", False),
    ],
)
def test_and_binds_tighter_than_or_and_a_malformed_expression_is_not_open(expression, is_open):
    assert is_open_source(expression) is is_open


@settings(max_examples=500)
@given(st.lists(st.sampled_from(["other", "AND", "OR", "WITH", "(", ")", "+", "."]), max_size=8))
def test_no_expression_without_an_open_licence_is_open(words):
    assert not is_open_source(" ".join(words))
