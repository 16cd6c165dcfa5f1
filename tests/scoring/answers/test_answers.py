import gzip
import io
import stat
import subprocess
import tarfile
import tempfile
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoozeboard_scoring.answers import AnswerScore, classify, read_minutes, score_minutes, score_screening
from snoozeboard_scoring.errors import InvalidAnswers, InvalidData
from snoozeboard_scoring.labels.records import find_records
from tests.support.record_files import write_annotations, write_minutes

TRUTH = {"x01": "A" * 100 + "N" * 25, "x02": "N" * 55 + "A" * 5, "x03": "NNA"}
CLASSES = "x01 A\nx02 B\nx03 C\n"
MINUTES = f"x01\n 0 {'A' * 60}\n 1 {'A' * 40}{'N' * 20}\n 2 NNNNN\n\nx02\n 0 {TRUTH['x02']}\n\nx03\n 0 NNA\n"


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def tarred(members):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return gzip.compress(data.getvalue(), mtime=0)


def zipped_from_a_pipe(text):
    data, member = io.BytesIO(), zipfile.ZipInfo("-")
    member.external_attr = (stat.S_IFIFO | 0o600) << 16
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(member, text)
    return data.getvalue()


def beside_a_sparse_file(text):
    script = "cat > answers; truncate -s 3M x01.dat; echo end >> x01.dat; tar -Scf - x01.dat answers"
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.check_output(script, shell=True, cwd=folder, input=text.encode())


def without_end_blocks(text):
    return gzip.decompress(tarred({"answers": text.encode()}))[:1024]


def shorter_than_declared(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("answers", text)
        archive.getinfo("answers").file_size += 1
    return data.getvalue()


@pytest.fixture(scope="module")
def upload(tmp_path_factory):
    path = tmp_path_factory.mktemp("answers") / "upload"

    def upload(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return upload


def annotation_files(folder, answers, **options):
    return {
        f"my entry/{name.upper()}.ann": write_minutes(folder, name, minutes, **options).read_bytes()
        for name, minutes in answers.items()
    }


@pytest.mark.parametrize(
    "save",
    [
        str,
        str.swapcase,
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\t ").encode("utf-8-sig"),
        lambda text: text.replace(" ", ""),
        lambda text: text.replace("NN", "N N"),
        lambda text: "Record,Class\n" + text.replace(" ", ","),
        lambda text: ("# résumé\n" + text.replace(" ", "\xa0")).encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: zipped({"e/answers": text, "e/README": "Hello", "__MACOSX/e/._answers": "x01 A"}),
        lambda text: tarred({"../answers.txt": text.encode()}),
        zipped_from_a_pipe,
        lambda _: zipped({"event-1": CLASSES, "event-2": MINUTES}),
    ],
)
def test_case_spacing_line_ends_encoding_and_packing_do_not_matter(upload, save):
    screening = AnswerScore(2, {"out_of": 2, "three_way": 3, "three_way_out_of": 3})
    assert score_screening(upload(save(CLASSES)), TRUTH) == screening
    assert score_minutes(upload(save(MINUTES)), TRUTH) == AnswerScore(188, {"out_of": 188})


def marked_as_a_folder(text):
    member, buffer = zipfile.ZipInfo("answers.txt"), io.BytesIO()
    member.create_system, member.external_attr = 3, (stat.S_IFDIR | 0o755) << 16
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member, text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (without_end_blocks, "truncated"),
        (beside_a_sparse_file, "sparse"),
        (shorter_than_declared, "damaged"),
        (marked_as_a_folder, "holds no answers"),
    ],
)
def test_an_odd_archive_is_refused_unless_it_was_accepted_earlier(upload, save, cause):
    for score, text, points in ((score_screening, CLASSES, 2), (score_minutes, MINUTES, 188)):
        with pytest.raises(InvalidAnswers, match=cause):
            score(upload(save(text)), TRUTH)
        assert score(upload(save(text)), TRUTH, accepted=True).score == points


@pytest.mark.parametrize(
    "damaged", [zipped({"a": MINUTES})[:-30], without_end_blocks(MINUTES)[:600]], ids=["zip", "tar"]
)
def test_an_accepted_archive_that_lost_answers_since_is_not_scored(upload, damaged):
    with pytest.raises(InvalidAnswers, match="truncated or damaged"):
        score_minutes(upload(damaged), TRUTH, accepted=True)


def test_unanswered_is_wrong_and_class_b_counts_only_three_way(upload):
    found = score_screening(upload("x03 ?\nx02 B\nx01 X\n"), TRUTH)
    assert (found.score, found.metrics["three_way"]) == (0, 1)
    assert score_minutes(upload(MINUTES.replace("0 NNA", "0 ?XA")), TRUTH).score == 186


@pytest.mark.parametrize("blank", "?Xx")
def test_a_template_with_nothing_filled_in_is_refused_unless_it_was_accepted_earlier(upload, blank):
    for score, text in ((score_screening, CLASSES), (score_minutes, MINUTES)):
        template = text.translate(str.maketrans("ABCN", blank * 4))
        with pytest.raises(InvalidAnswers, match="contains no answers"):
            score(upload(template), TRUTH)
        assert score(upload(template), TRUTH, accepted=True).score == 0


def test_annotation_files_with_no_answer_are_refused(upload, tmp_path):
    files = {}
    for name, minutes in TRUTH.items():
        write_minutes(tmp_path, name, "Q" * len(minutes))
        files[f"{name}.apn"] = (tmp_path / f"{name}.apn").read_bytes()
    for score in (score_screening, score_minutes):
        with pytest.raises(InvalidAnswers, match="contains no answers"):
            score(upload(zipped(files)), TRUTH)


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize("timing", [{}, {"step": 12_000, "fs": 200}])
def test_annotation_files_answer_both_events(upload, tmp_path, pack, timing):
    path = upload(pack(annotation_files(tmp_path, TRUTH | {"x03": "NAQNN"}, **timing)))
    assert score_minutes(path, TRUTH).score == 186
    assert score_screening(path, TRUTH).score == 2


@pytest.mark.parametrize(
    ("score", "content", "message"),
    [
        (score_screening, "x01 A\nx02 D\n", 'Line 2: "D" is not a class'),
        (score_screening, "x01 A\n\nX01 C\n", "Line 3: x01 is answered a second time"),
        (score_screening, "x01 A\nx09 C\n", 'Line 2: "x09" is not one of'),
        (score_screening, "x01 A\n", "no answer for x02, x03"),
        (score_screening, MINUTES, "Line 1: x01 has no class"),
        (score_minutes, CLASSES, "Line 1: x01 must be alone"),
        (score_minutes, MINUTES.replace("2 NNNNN", "2 NNNN"), "Line 4: hour 2 of x01 needs 5 letters, not 4"),
        (score_minutes, MINUTES.replace(" 2 NNNNN\n", ""), "x01 ends after 120 of its 125"),
        (score_minutes, MINUTES.replace(" 1 ", " 2 "), "Line 3: hour 1 of x01 must come next"),
        (score_minutes, MINUTES.replace(" 1 ", ""), "Line 3: the line must begin with the number"),
        (score_minutes, MINUTES.replace("0 NNA", "0 NBA"), 'Line 10: "B" is not a label'),
        (score_minutes, MINUTES + " 1 N\n", "Line 11: x03 has only 3 minutes"),
        (score_minutes, " 0 NNA\n", "Line 1: a record's name must come before"),
        (score_minutes, "", "empty"),
        (score_minutes, b"Rar!\x1a\x07\x00\xcf\x90", "neither plain text"),
        (score_minutes, zipped({"a": MINUTES})[:-30], "truncated or damaged"),
        (score_minutes, tarred({"a": MINUTES.encode()})[:-30], "truncated or damaged"),
        (score_minutes, zipped({}), "holds no answers"),
        (score_minutes, zipped({"a": MINUTES, "b": MINUTES}), '"a" and "b" both hold answers'),
        (score_screening, zipped({"a": "x01 A\nx02 D\n"}), '"a", line 2'),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_malformed_file_is_refused_with_its_line_and_cause(upload, score, content, message):
    with pytest.raises(InvalidAnswers, match=message):
        score(upload(content), TRUTH)


@pytest.mark.parametrize(
    ("samples", "symbols", "message"),
    [
        ([0, 6000], "NN", "no annotation for minute 2"),
        ([0, 10, 6000, 12_000], "NANN", "minute 0 is annotated a second time"),
        ([0, 6000, 12_000], "NVN", "sample 6000: write A or N"),
    ],
)
def test_an_annotation_file_needs_one_label_for_each_minute(upload, tmp_path, samples, symbols, message):
    members = annotation_files(tmp_path, TRUTH)
    members["my entry/X03.ann"] = write_annotations(tmp_path, "x03", "ann", samples, symbols).read_bytes()
    with pytest.raises(InvalidAnswers, match=message):
        score_minutes(upload(zipped(members)), TRUTH)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_that_unpacks_too_large_is_refused(upload, pack):
    with pytest.raises(InvalidAnswers, match="more than 32 MiB"):
        score_minutes(upload(pack({"a": b" " * (33 << 20)})), TRUTH)


@settings(max_examples=400)
@given(
    start=st.sampled_from(
        [
            CLASSES.encode(),
            MINUTES.encode(),
            zipped({"a": MINUTES}),
            gzip.decompress(tarred({"a": b"x01 A"}))[:1024],
        ]
    ),
    at=st.integers(0, 300),
    cut=st.integers(0, 3),
    insert=st.binary(max_size=3),
    score=st.sampled_from([score_screening, score_minutes]),
)
def test_a_refusal_never_depends_on_the_true_labels(upload, start, at, cut, insert, score):
    path = upload(start[:at] + insert + start[at + cut :])

    def refusal(truth):
        try:
            score(path, truth)
        except InvalidAnswers as error:
            return str(error)

    assert refusal(TRUTH) == refusal({name: "N" * len(minutes) for name, minutes in TRUTH.items()})


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [("A" * 4, "C"), ("A" * 5, "B"), ("A" * 99, "B"), ("A" * 100, "A"), (("A" * 9 + "N" * 51) * 12, "B")],
)
def test_classes_change_at_the_published_boundaries(minutes, expected):
    assert classify(minutes) == expected


def test_true_minutes_with_a_gap_are_refused(tmp_path):
    write_annotations(tmp_path, "a", "apn", [0, 6000, 18_000], "NAN")
    with pytest.raises(InvalidData, match="every minute"):
        read_minutes(tmp_path, "a")


def real_truth(real_data, split):
    return {
        name: read_minutes(folder, name)
        for name, folder in find_records(real_data / "apnea-ecg" / split).items()
    }


def test_the_real_answers_get_the_published_figures(real_data, upload):
    truth, answers = real_truth(real_data, "test"), real_data / "apnea-ecg/answers"
    assert score_screening(answers / "event-1-answers", truth) == AnswerScore(
        30, {"out_of": 30, "three_way": 35, "three_way_out_of": 35}
    )
    assert score_minutes(answers / "event-2-answers", truth) == AnswerScore(17_268, {"out_of": 17_268})
    assert score_minutes(answers / "template-test-2", truth, accepted=True).score == 0
    assert (
        score_minutes(upload((answers / "template-test-2").read_text().replace("?", "N")), truth).score
        == 10_718
    )


def test_the_real_training_files_get_their_published_classes_and_full_marks(real_data, upload):
    truth = real_truth(real_data, "training")
    assert [classify(minutes) for minutes in truth.values()] == [name[0].upper() for name in truth]
    files = {path.name: path.read_bytes() for path in (real_data / "apnea-ecg/training").glob("*.apn")}
    assert score_minutes(upload(tarred(files)), truth).score == 17_045
