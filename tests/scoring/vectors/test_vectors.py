import codecs
import gzip
import os
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from snoozeboard_scoring import vectors
from snoozeboard_scoring.errors import InvalidOutput, MissingOutput
from snoozeboard_scoring.vectors import read_vector
from snoozeboard_scoring.vectors.decimals import parse_lines

CLEAN = "0.500\n1.000\n0.000\n0.125\n"
VALUES = [0.5, 1, 0, 0.125]
FORMATS = [
    "%.0f",
    "%.1f",
    "%.3f",
    "%.4f",
    "%f",
    "%.7f",
    "%.12f",
    "%.20f",
    "%.2e",
    "%.18e",
    "%16.7E",
    "%g",
    "%r",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("vectors") / "n1.vec"

    def read(content, length=4):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_vector(path, length)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        "  0.5\t\n1 \n\u00a00\n 0.125\n",
        CLEAN.rstrip(),
        CLEAN + "\n \n\r\n",
        CLEAN + "\x1a",
        ".5\n1\n-0.000\n+0.125\n",
        "5.0e-01\n1.0004\n-0.0004\n125E-3\n",
        CLEAN.replace(".", ","),
        '"p"\n"0,5"\n"1"\n"0"\n"0,125"\n',
        "probability\n" + CLEAN,
        '"x"\n' + CLEAN,
        "# model 1.2, fold 3\n" + CLEAN.replace(".", ","),
        ("probabilité\n" + CLEAN).encode("cp1252"),
    ],
)
def test_a_vector_as_people_save_it_reads_as_the_clean_file(read, content):
    vector = read(content)
    assert vector.values.tobytes() == np.float32(VALUES).tobytes()
    assert vector.warning is None


@pytest.mark.parametrize(
    ("content", "values", "warning"),
    [
        ("0.5\n", [0.5, 0, 0, 0], "1 of the record's 4"),
        ("0.5\n\n\n\n\n\n", [0.5, 0, 0, 0], "1 of the record's 4"),
        ("", [0, 0, 0, 0], "0 of the record's 4"),
        (CLEAN + "0.7\n", VALUES, "more lines"),
        (CLEAN + "\nnan\n\0", VALUES, "more lines"),
    ],
)
def test_a_vector_of_the_wrong_length_is_padded_or_cut_with_a_warning(read, content, values, warning):
    vector = read(content)
    assert vector.values.tolist() == values
    assert warning in vector.warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5\nnan\n", 'line 2: "nan" is not a number from 0 to 1'),
        ("0.5\n1.2\n", 'line 2: "1.2" is not a number'),
        ("0.5\n1.0006\n", "line 2"),
        ("0.5\n-0.0006\n", "line 2"),
        ("0.5\n1e999\n", "line 2"),
        ("1.0e-01\n1.0e,01\n", "line 2"),
        ("title\n0.5\ninf\n", 'line 3: "inf"'),
        ("title\nanother\n0.5\n", 'line 2: "another"'),
        ("Segmentation fault\n", "line 1"),
        ("0.5\n\n0.5\n", "line 2: the line is blank"),
        ("0.5\n0.5\n0.5\n\n0.5\n", "line 4: the line is blank"),
        ("0.5,\n", "line 1: .* ends in a separator"),
        ("0.5\n1,\n", "line 2: .* ends in a separator"),
        ("0.5 0.5\n", 'line 1: "0.5 0.5" has 2 columns'),
        ("0,0.5\n1,0.5\n", 'line 1: "0,0.5" has 2 columns'),
        ("0.5\n0,1\n", "line 2: .* one kind of decimal mark"),
        ("0,5\n0.1\n", "line 2: .* one kind of decimal mark"),
        ("0.5\n0." + "1" * 1000 + "\n", "line 2: the line is longer"),
        (gzip.compress(CLEAN.encode(), mtime=0), "line 1: this is binary"),
        (CLEAN.encode("utf-16-le"), "line 1: this is binary data. Write UTF-8"),
        (f"p\n{CLEAN}".encode("utf-16-be"), "line 1: this is binary data. Write UTF-8"),
        ("0.5\n\x1b[2J\n", r'line 2: "\\x1b\[2J"'),
    ],
)
def test_an_invalid_vector_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(InvalidOutput, match=f"^n1.vec, {message}"):
        read(content)


@pytest.mark.parametrize(
    "word", ["nan", "NaN", "-inf", "Inf", "NA", "None", "#DIV/0!", "0.5x", "tensor(0.5)"]
)
def test_a_bad_first_value_never_passes_for_a_title(read, word):
    with pytest.raises(InvalidOutput, match="line 1"):
        read(f"{word}\n{CLEAN}")


def test_a_first_line_with_a_number_is_a_title_only_if_no_sample_needs_it(read):
    assert read("model 0.5\n0.25\n0.75\n", 2).values.tolist() == [0.25, 0.75]
    with pytest.raises(InvalidOutput, match=r'line 1: "about 0\.5" is not a number'):
        read("about 0.5\n0.25\n0.75\n", 3)


@pytest.mark.parametrize("block", [1, 1 << 20])
@pytest.mark.parametrize(
    "content",
    [
        "0\n0.5\n1.0\n0.0\n0.125\n",
        "1\r\n0.5\r\n1.0\r\n0.0\r\n0.125\r\n\r\n",
        '"0"\n"0,5"\n"1,0"\n"0,0"\n"125e-03"',
    ],
)
def test_the_header_that_pandas_writes_is_skipped_where_it_is_certain(read, content, block):
    with mock.patch.object(vectors, "_BLOCK_BYTES", block):
        vector = read(content)
    assert (vector.values.tolist(), vector.warning) == (VALUES, None)


@pytest.mark.parametrize("block", [1, 1 << 20])
@pytest.mark.parametrize("lines", ["0 1 0 0 1", "0 0.5 0.25 0.5 1", "0 0.5 1.0", f"1 {CLEAN} 0.5"])
def test_a_first_line_that_may_be_that_header_is_refused_if_the_length_is_wrong(read, lines, block):
    with (
        mock.patch.object(vectors, "_BLOCK_BYTES", block),
        pytest.raises(InvalidOutput, match=r"line 1: .* pandas .* header=False"),
    ):
        read("\n".join(lines.split()))


@pytest.mark.parametrize(
    ("lines", "values", "warned"),
    [
        ("0 1 0 0.5", [0, 1, 0, 0.5], False),
        ("0 0 0 0 0", [0, 0, 0, 0], False),
        ("0", [0, 0, 0, 0], False),
        ("0.0 0.5 1.0 0.5 1.0", [0, 0.5, 1, 0.5], False),
        ("0 0.5 0.25 0.5", [0, 0.5, 0.25, 0.5], True),
        ("0 1", [0, 1, 0, 0], True),
        ("1 0 1 0 1 0", [1, 0, 1, 0], True),
    ],
)
def test_any_other_first_digit_is_a_value_with_a_warning_if_in_doubt(read, lines, values, warned):
    vector = read("\n".join(lines.split()))
    assert vector.values.tolist() == values
    assert ("pandas" in (vector.warning or "")) is warned


@pytest.mark.parametrize(
    ("make", "kind"),
    [(lambda path: path.symlink_to("real.vec"), "a link"), (os.mkfifo, "a FIFO"), (os.mkdir, "a folder")],
)
def test_only_an_ordinary_file_is_read(tmp_path, make, kind):
    (tmp_path / "real.vec").write_text(CLEAN)
    make(tmp_path / "out")
    with pytest.raises(InvalidOutput, match=f"^n1.vec is {kind}"):
        read_vector(tmp_path / "out", 4, name="n1.vec")


def test_an_absent_file_is_told_from_an_invalid_one(tmp_path):
    with pytest.raises(MissingOutput):
        read_vector(tmp_path / "n1.vec", 4)


def test_a_fault_of_the_machine_is_not_blamed_on_the_output(read):
    with (
        mock.patch("os.open", side_effect=OSError(5, "Input/output error")),
        pytest.raises(OSError, match="Input"),
    ):
        read(CLEAN)


def test_gigabytes_in_one_line_or_beyond_the_record_take_little_memory(tmp_path):
    path = tmp_path / "n1.vec"
    path.write_text(CLEAN)
    os.truncate(path, 8 << 30)
    parse_lines(b"x\n")  # loads polars before the count starts
    tracemalloc.start()
    try:
        assert read_vector(path, 4).values.tolist() == VALUES
        with pytest.raises(InvalidOutput, match="line 5"):
            read_vector(path, 5)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_is_rounded_as_python_rounds_it(read, form):
    rng = np.random.default_rng(0)
    numbers = np.concatenate([rng.random(50_000), np.zeros(2000), rng.random(20_000) ** 30, [1.0]])
    lines = [form % number for number in numbers.tolist()]
    assert np.array_equal(read("\n".join(lines), len(lines)).values, np.float32(list(map(float, lines))))


@pytest.mark.parametrize("nudge", ["-1e-15", "0", "1e-15"])
def test_a_value_between_two_float32_is_settled_by_its_last_digits(nudge):
    below = np.float32(0.3)
    middle = (Decimal(float(below)) + Decimal(float(np.nextafter(below, np.float32(1))))) / 2
    line = f"{middle + Decimal(nudge):.30f}\n"
    assert parse_lines(line.encode()).tolist() == [np.float32(float(line))]


def test_threads_read_different_vectors_at_once(tmp_path):
    expected = {}
    for seed, form in enumerate(FORMATS):
        lines = [form % number for number in np.random.default_rng(seed).random(20_000).tolist()]
        (tmp_path / f"{seed}.vec").write_text("\n".join(lines))
        expected[tmp_path / f"{seed}.vec"] = np.float32(list(map(float, lines)))
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda path: read_vector(path, 20_000).values, expected))
    assert np.array_equal(found, list(expected.values()))


@settings(max_examples=300)
@given(
    numbers=st.lists(st.floats(0, 1), min_size=1, max_size=40),
    form=st.sampled_from(FORMATS),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from([[], ["p"]]),
    last=st.integers(0, 3),
    length=st.integers(1, 45),
    block=st.integers(1, 200),
)
def test_neither_form_nor_block_edges_change_a_value(
    read, numbers, form, end, mark, encoding, title, last, length, block
):
    lines = [form % number for number in numbers]
    assume(title or lines[0] not in ("0", "1"))
    text = end.join(title + lines).replace(".", mark) + end * last
    with mock.patch.object(vectors, "_BLOCK_BYTES", block):
        vector = read(text.encode(encoding), length)
    assert np.array_equal(vector.values, np.float32([*map(float, lines), *[0] * length][:length]))
    assert (vector.warning is None) == (len(lines) == length)


@settings(max_examples=500)
@given(
    form=st.sampled_from(FORMATS), line=st.integers(1, 4), column=st.integers(0, 30), byte=st.integers(0, 255)
)
def test_one_changed_byte_gives_the_new_number_or_names_its_line(read, form, line, column, byte):
    lines = [bytearray((form % 0.0625).encode()) for _ in range(6)]
    lines[line][column % len(lines[line])] = ord("x") if byte in b"\r\n," else byte
    text = lines[line].decode(errors="replace").strip(" \t\v\f")
    is_number = re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text)
    content = b"\n".join(lines) + b"\n"
    if is_number and -0.0005 <= float(text) <= 1.0005:
        assert read(content, 6).values[line] == np.float32(np.clip(float(text), 0, 1))
    else:
        with pytest.raises(InvalidOutput, match=f"line {line + 1}:"):
            read(content, 6)


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text("01.,e-+ \n\r\0na\ufeff", max_size=40))
def test_any_bytes_give_probabilities_or_a_refusal(read, content):
    try:
        values = read(content).values
    except InvalidOutput:
        return
    assert values.shape == (4,)
    assert ((values >= 0) & (values <= 1)).all()
