"""Finding the answers in an untrusted upload. Archives are read in memory and never unpacked to disk."""

import gzip
import io
import re
import tarfile
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from posixpath import normpath
from typing import Any, cast

from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.archive.reader import Kind, Member, reading, stream_members
from snoozeboard_sandbox.errors import ArchiveError
from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidAnswers, quoted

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
        """Yield where each line is, and its words. Blank lines, comments and column titles are skipped."""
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
    path: Path, names: Collection[str], *, by_minute: bool, accepted: bool
) -> AnswerText | dict[str, AnnotationFile]:
    """Return the one text of answers, or the annotation file of each record that has one."""
    with path.open("rb") as file:
        data = _bounded(file)
    try:
        if data.startswith(b"\x1f\x8b"):
            with reading("The archive"):
                data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and data[257:262] != b"ustar":
            return AnswerText(_required_text(data))
        try:
            files = _files(stream_members(io.BytesIO(data), ArchiveLimits(members=MOST_MEMBERS)))
            return _choose(files, names, by_minute)
        except (ArchiveError, InvalidAnswers):
            if not accepted:
                raise
            with reading("The archive"):
                files = _files(_members_once_accepted(data))
            return _choose(files, names, by_minute)
    except ArchiveError as error:
        raise InvalidAnswers(str(error)) from None


def _members_once_accepted(archive: bytes) -> Iterator[Member]:
    """Read an archive that 0.2.0 took: with sparse files, no end blocks, or a wrong zip header."""
    if archive.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
            for info in zipped.infolist():
                # zipfile bounds what only these two methods expand to.
                if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or info.flag_bits & 1:
                    raise zipfile.BadZipFile
                kind = Kind.FOLDER if info.filename.endswith(("/", "\\")) else Kind.FILE
                yield Member(info.filename, kind, info.file_size, partial(zipped.open, info))
        return
    with tarfile.open(fileobj=io.BytesIO(archive), mode="r:", encoding="utf-8") as tar:
        for each in tar:
            kind = Kind.FILE if each.isreg() else Kind.HARD_LINK if each.islnk() else Kind.LINK
            content = cast("Any", partial(tar.extractfile, each))
            yield Member(each.name, kind, max(each.size, 0), content, each.linkname)


def _bounded(file: io.BufferedIOBase) -> bytes:
    data = file.read(MOST_BYTES + 1)
    _check_size(len(data), 0)
    return data


def _check_size(size: int, members: int) -> None:
    if size > MOST_BYTES:
        raise InvalidAnswers(f"The upload holds more than {MOST_BYTES >> 20} MiB. Send only the answers.")
    if members > MOST_MEMBERS:
        raise InvalidAnswers(f"The archive holds more than {MOST_MEMBERS:,} files. Send only the answers.")


def _files(members: Iterator[Member]) -> list[tuple[str, bytes]]:
    files: list[tuple[str, bytes]] = []
    contents: dict[str, bytes] = {}
    size = 0
    for count, member in enumerate(members, start=1):
        _check_size(size + member.size, count)
        if member.kind is Kind.FILE or (member.kind is Kind.SPECIAL and member.size):  # zipped from a pipe
            content = b"".join(member.chunks())
        elif member.kind is Kind.HARD_LINK:  # how tar stores the second name of a file
            if (linked := contents.get(normpath(member.target))) is None:
                raise InvalidAnswers(f"{quoted(member.name)} is a link to a file that the archive lacks.")
            content = linked
        else:
            contents[normpath(member.name)] = b""
            continue
        files.append((member.name, content))
        contents[normpath(member.name)] = content
        size += len(content)
    _check_size(size, 0)
    return files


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
            raise InvalidAnswers(f"{quoted(member)} is truncated, or is not a WFDB annotation file.")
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
