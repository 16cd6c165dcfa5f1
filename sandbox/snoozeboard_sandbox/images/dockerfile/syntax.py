"""Reading a Dockerfile into instructions, and expanding the variables in their words."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.text import decode

LARGEST = 256 << 10
LONGEST_VALUE = 64 << 10
MOST_INSTRUCTIONS = 1000

# They describe a service, and the challenge's commands take its place.
IGNORED = {
    "CMD",
    "ENTRYPOINT",
    "EXPOSE",
    "HEALTHCHECK",
    "LABEL",
    "MAINTAINER",
    "ONBUILD",
    "STOPSIGNAL",
    "VOLUME",
}
_FLAGS = {
    "ADD": {"checksum", "chmod", "chown", "link"},
    "COPY": {"chmod", "chown", "from", "link"},
    "FROM": {"platform"},
    "RUN": {"mount", "network"},
}
_KNOWN = {*IGNORED, *_FLAGS, "ARG", "ENV", "SHELL", "USER", "WORKDIR"}
_DIRECTIVE = re.compile(r"#\s*(escape|syntax|check)\s*=\s*(.+)", re.IGNORECASE)
_HEREDOC = re.compile(r"""\d*<<(-?)(["']?)([A-Za-z_][\w.-]*)\2""")
_NAME = re.compile(r"\w+", re.ASCII)


@dataclass(frozen=True)
class Heredoc:
    name: str
    text: str
    expands: bool


@dataclass(frozen=True)
class Instruction:
    line: int
    name: str
    text: str  # what follows the name and the flags
    flags: tuple[tuple[str, str], ...] = ()
    heredocs: tuple[Heredoc, ...] = ()
    escape: str = "\\"

    def __str__(self) -> str:
        words = " ".join([self.name, *(f"--{name}={value}" for name, value in self.flags), self.text]).split()
        return text if len(text := " ".join(words)) <= 200 else f"{text[:197]}..."

    def fault(self, cause: str) -> BuildFault:
        return BuildFault(f"Dockerfile, line {self.line}: {cause}")

    def flag(self, name: str) -> str | None:
        return dict(self.flags).get(name)

    @property
    def listed(self) -> list[str] | None:
        """Return the words if they are written as `["a", "b"]`, and otherwise None."""
        try:
            words = json.loads(self.text) if self.text.startswith("[") else None
            if words and "\0" not in "".join(words).encode().decode():
                return list(words)
        except (ValueError, TypeError, RecursionError):
            pass
        return None

    @property
    def words(self) -> list[str]:
        """Return the text split at spaces outside quotes, with the quotes still in it."""
        escape = re.escape(self.escape)
        return re.findall(rf"""(?:{escape}.|"(?:{escape}.|[^"{escape}])*+"|'[^']*+'|\S)++""", self.text)

    def expand(self, word: str, variables: Mapping[str, str], *, quotes: bool = True) -> str:
        try:
            return _Expansion(word, variables, self.escape, quotes).until("")
        except ValueError as cause:
            raise self.fault(str(cause)) from None
        except RecursionError:
            raise self.fault("its variables are nested too deeply.") from None


@dataclass
class _Expansion:
    text: str
    variables: Mapping[str, str]
    escape: str
    quotes: bool
    at: int = field(default=0, init=False)

    def _take(self) -> str:
        self.at += 1
        return self.text[self.at - 1 : self.at]

    def until(self, end: str) -> str:
        result = ""
        while (character := self._take()) != end:
            following = self.text[self.at : self.at + 1]
            if not character:
                raise ValueError(f"a closing {end} is missing.")
            if character == "$" and end != "'":
                result += self._variable()
            elif character == self.escape and end != "'":
                plain = (end == '"' or not self.quotes) and following not in ("$", self.escape, end)
                result += character if plain else self._take()
            elif character in "\"'" and self.quotes and end not in ('"', "'"):
                result += self.until(character)
            else:
                result += character
            if len(result) > LONGEST_VALUE:
                raise ValueError(f"a value is longer than {LONGEST_VALUE:,} characters.")
        return result

    def _variable(self) -> str:
        braced = self.text.startswith("{", self.at)
        if not (name := _NAME.match(self.text, self.at + braced)):
            if braced:
                raise ValueError("${ must be followed by a variable's name.")
            return "$"
        self.at, value = name.end(), self.variables.get(name[0])
        if not braced or (sign := self._take()) == "}":
            return value or ""
        if sign == ":":
            sign, value = self._take(), value or None
        if sign not in ("-", "+", "?"):
            raise ValueError(
                f"this form of ${{{name[0]}...}} is not supported. Compute the value in a RUN step."
            )
        word = self.until("}")
        if sign == "+":
            return "" if value is None else word
        if sign == "?" and value is None:
            raise ValueError(f"{name[0]} is not set.")
        return word if value is None else value


def find(folder: Path) -> Path | None:
    """Return the folder's Dockerfile in any letter case, as Windows and macOS would find it."""
    named = sorted(path for path in folder.iterdir() if path.name.lower() == "dockerfile" and path.is_file())
    return named[0] if named else None


def read(path: Path) -> list[Instruction]:
    with path.open("rb") as file:
        content = file.read(LARGEST + 1)
    if len(content) > LARGEST:
        raise BuildFault(f"The Dockerfile is larger than {LARGEST >> 10} KiB. Move its scripts into files.")
    text = decode(content)
    if "\0" in text:
        raise BuildFault("The Dockerfile is not text. Save it as UTF-8.")
    instructions = parse(text)
    first = next((each for each in instructions if each.name != "ARG"), None)
    if first is None or first.name != "FROM":
        raise BuildFault("The Dockerfile must start with FROM, as in `FROM python:3.12`.")
    return instructions


def parse(text: str) -> list[Instruction]:
    escape, found = "\\", list[Instruction]()
    for line in text.split("\n"):
        if not (directive := _DIRECTIVE.fullmatch(line.strip())):
            break
        if directive[1].lower() == "escape" and directive[2] == "`":
            escape = "`"
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if _is_blank(line):
            continue
        while line.rstrip(" \t").endswith(escape):
            line = line.rstrip(" \t")[:-1] + next((more for _, more in lines if not _is_blank(more)), "\n")
        found.append(_instruction(number, line.strip(), escape, lines))
        if len(found) > MOST_INSTRUCTIONS:
            raise BuildFault(
                f"The Dockerfile has more than {MOST_INSTRUCTIONS:,} instructions. Combine some of them."
            )
    return found


def _is_blank(line: str) -> bool:
    return line.strip()[:1] in ("", "#")


def _instruction(number: int, line: str, escape: str, lines: Iterator[tuple[int, str]]) -> Instruction:
    word, text = [*line.split(maxsplit=1), "", ""][:2]
    name, flags = word.upper(), []
    bare = Instruction(number, name, text, escape=escape)
    if name not in _KNOWN:
        raise bare.fault(
            f"{word[:40]!a} is not an instruction. Does the line before it lack a closing {escape}?"
        )
    while name in _FLAGS and (flag := re.match(r"--([\w-]+)=?(\S*)\s*", text)):
        if flag[1] not in _FLAGS[name]:
            raise bare.fault(f"{name} --{flag[1][:40]} is not supported. Leave it out.")
        flags.append((flag[1], flag[2]))
        text = text[flag.end() :]
    if not text and name not in IGNORED:
        raise bare.fault(f"{name} needs an argument.")
    instruction = replace(bare, text=text, flags=tuple(flags))
    if name not in ("RUN", "COPY", "ADD"):
        return instruction
    joined = replace(instruction, text=re.sub(r"(?<!\S)(<<-?)[ \t]+", r"\1", text))
    if "((" not in text and any(map(_HEREDOC.fullmatch, joined.words)):  # in ((, << is the shell's shift
        instruction = joined
    openers = filter(None, map(_HEREDOC.fullmatch, instruction.words))
    return replace(instruction, heredocs=tuple(_heredoc(bare, opener, lines) for opener in openers))


def _heredoc(instruction: Instruction, opener: re.Match[str], lines: Iterator[tuple[int, str]]) -> Heredoc:
    text = ""
    for _, line in lines:
        line = line.lstrip("\t") if opener[1] else line
        if line == opener[3]:
            return Heredoc(opener[3], text, expands=not opener[2])
        text += f"{line}\n"
    raise instruction.fault(f"no line closes <<{opener[3]}.")
