"""Finding the answers in an untrusted upload. Archives are read in memory and never unpacked to disk."""

import gzip
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath

from snoozeboard_scoring.errors import InvalidAnswers, quoted
from snoozeboard_scoring.text import decode

MOST_BYTES = 32 << 20
MOST_TEXT_BYTES = 4 << 20
MOST_MEMBERS = 10_000

_NOT_ANSWERS = frozenset({".hea", ".dat", ".mat", ".qrs"})
_SEPARATORS = re.compile(r"""[\s,;:|"'\u200b]+""")
_FORMS = "Send the filled-in template as text, or a zip or tar.gz of one annotation file for each record."


@dataclass(frozen=True)
class AnswerText:
    text: str
    member: str | None = None

    def lines(self) -> Iterator[tuple[str, list[str]]]:
        """Where each line is, and its words. Blank lines, comments and column titles are passed over."""
        for number, line in enumerate(io.StringIO(self.text), start=1):
            if line.isspace():
                continue
            words = _SEPARATORS.sub(" ", line.partition("#")[0]).split(maxsplit=1000)
            if words and not (len(words) > 1 and words[0].lower() in ("record", "name")):
                yield (f"{quoted(self.member)}, line {number}" if self.member else f"Line {number}"), words


@dataclass(frozen=True)
class AnnotationFile:
    member: str
    data: bytes


def open_upload(
    path: Path, names: Collection[str], *, by_minute: bool
) -> AnswerText | dict[str, AnnotationFile]:
    """The one text of answers, or the annotation file of each record that has one."""
    with path.open("rb") as file:
        data = _bounded(file.read(MOST_BYTES + 1))
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1))
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            members = list(_zip_members(data))
        elif data[257:262] == b"ustar":
            members = list(_tar_members(data))
        else:
            return AnswerText(_required_text(data))
    except InvalidAnswers:
        raise
    except (
        OSError, EOFError, ValueError, IndexError, OverflowError, RuntimeError,
        zlib.error, zipfile.BadZipFile, tarfile.TarError,
    ):  # fmt: skip
        # All of this happens in memory, so even an OSError is the archive's fault.
        raise InvalidAnswers("The archive is damaged or cut short. Make it again and send that.") from None
    return _choose(members, names, by_minute)


def _bounded(data: bytes) -> bytes:
    _check_size(len(data), 0)
    return data


def _check_size(size: int, members: int) -> None:
    if size > MOST_BYTES:
        raise InvalidAnswers(f"The upload holds more than {MOST_BYTES >> 20} MiB. Send only the answers.")
    if members > MOST_MEMBERS:
        raise InvalidAnswers(f"The archive holds more than {MOST_MEMBERS:,} files. Send only the answers.")


def _zip_members(data: bytes) -> Iterator[tuple[str, bytes]]:
    _check_size(0, data.count(b"PK\x01\x02"))  # before zipfile builds its list of them
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        _check_size(sum(member.file_size for member in members), len(members))
        for member in members:
            if member.flag_bits & 1:
                raise InvalidAnswers("The archive is encrypted. Make it again with no password.")
            # zipfile puts no bound on what the other methods unpack to.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InvalidAnswers(
                    "The zip uses an unusual compression method. Make it again with Deflate."
                )
            with archive.open(member) as file:
                yield member.filename, file.read(member.file_size + 1)


def _tar_members(data: bytes) -> Iterator[tuple[str, bytes]]:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        members = list(islice(archive, MOST_MEMBERS + 1))
        _check_size(sum(abs(member.size) for member in members), len(members))
        for member in members:
            # tar stores the second name of a file as a hard link. It leads only to another member.
            if member.isreg() or member.islnk():
                try:
                    file = archive.extractfile(member)
                except KeyError:
                    raise tarfile.ReadError from None
                content = file.read(MOST_BYTES + 1) if file else b""
                _check_size(len(content) * (len(members) if member.islnk() else 1), 0)
                yield member.name, content


def _text(data: bytes) -> str | None:
    if len(data) > MOST_TEXT_BYTES or data.startswith((b"%PDF", b"{\\rtf")):
        return None
    text = decode(data)
    return None if "\0" in text else text


def _required_text(data: bytes) -> str:
    if len(data) > MOST_TEXT_BYTES:
        raise InvalidAnswers(f"The file is larger than {MOST_TEXT_BYTES >> 20} MiB. {_FORMS}")
    text = _text(data)
    if text is None:
        raise InvalidAnswers(f"The file is neither plain text, a zip nor a tar.gz. {_FORMS}")
    if not text.strip():
        raise InvalidAnswers(f"The file is empty. {_FORMS}")
    return text


def _choose(
    members: list[tuple[str, bytes]], names: Collection[str], by_minute: bool
) -> AnswerText | dict[str, AnnotationFile]:
    known = {name.lower(): name for name in names}
    annotations: dict[str, AnnotationFile] = {}
    texts: list[AnswerText] = []
    for member, data in members:
        path = PurePosixPath(member.replace("\\", "/").lower())
        if path.name.startswith(".") or "__macosx" in path.parts or path.suffix in _NOT_ANSWERS:
            continue
        if (name := known.get(path.stem)) and data.endswith(b"\0\0"):
            if name in annotations:
                raise InvalidAnswers(
                    f"{quoted(annotations[name].member)} and {quoted(member)} both annotate {name}. Keep one."
                )
            annotations[name] = AnnotationFile(member, data)
        elif name and not _text(data):
            raise InvalidAnswers(f"{quoted(member)} is cut short, or is not a WFDB annotation file.")
        elif text := _text(data):
            texts.append(AnswerText(text, member))

    # A README or the other event's answers may lie beside the answers.
    answers = [text for text in texts if _begins_like_answers(text, known, by_minute)]
    if annotations and answers:
        raise InvalidAnswers(
            f"The archive holds both {quoted(answers[0].member or '')} and annotation files. Keep one."
        )
    if len(answers) > 1:
        first, second = (quoted(text.member or "") for text in answers[:2])
        raise InvalidAnswers(f"{first} and {second} both hold answers. Put all of them in one file.")
    if annotations:
        return annotations
    if answers or len(texts) == 1:
        return (answers or texts)[0]
    raise InvalidAnswers(f"The archive holds no answers. {_FORMS}")


def _begins_like_answers(text: AnswerText, known: Collection[str], by_minute: bool) -> bool:
    lines = [words for _, words in islice(text.lines(), 2)]
    if not lines or lines[0][0].lower() not in known:
        return False
    if by_minute:
        return len(lines) == 2 and len(lines[0]) == 1 and lines[1][0].startswith("0")
    return len(lines[0]) == 2
