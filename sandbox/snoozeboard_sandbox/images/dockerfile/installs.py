"""Telling a step that only installs packages, and which of the copied files it needs.

Real Dockerfiles copy all the code and then install. Such a step is run without the files that it does not
need, so its cached result holds when those change. As it never sees them, the result cannot go stale.
"""

import posixpath
import re
import shlex
from collections.abc import Sequence
from fnmatch import fnmatchcase

from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.dockerfile.stage import Stage

_INSTALLER = re.compile(
    r"(pip[\d.]*|python[\d.]* -m (pip|ensurepip|venv)|uv pip|apt|apt-get|apk|yum|dnf|(conda|mamba|micromamba)"
    r"( env)? (install|update|create|clean|config)|mkdir|rm|echo|set|true|ldconfig)( .*)?"
)
_LIST_FLAGS = ("-r", "--requirement", "-c", "--constraint", "-f", "--file")
# Installers read these places, and the places that these variables name, without being told to.
_SYSTEM = re.compile(r"/(bin|etc|lib\w*|opt/\w*conda\w*|sbin|usr(?!/src)|var)(/|$)|/(root|home/[^/]+)/\.")
_HEEDED = re.compile(
    r"(?!PYTHONPATH$)(.*(PATH|FLAGS|BUNDLE|USERBASE)|HOME|(PIP|UV|CONDA|APT|LD|XDG|SSL|VIRTUAL).*)"
)
# Settings can name further places.
_SETTINGS = re.compile(r"(rc|\.(cfg|conf|ini|list|sources|toml|txt))$")
_USUAL_SETTINGS = ("/etc/pip.conf", "{}/.config/pip/pip.conf", "{}/.pip/pip.conf", "{}/.condarc")
# A branch or an archive at a URL, which a team changes along with its entry.
_MOVING = re.compile(
    r"\b(git|hg|svn|bzr)\+(?!.*@[0-9a-f]{40}\b)|://[^#]*\.(zip|tar|gz|tgz|bz2)$|/(tar|zip)ball/"
)
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")
_MOST_WORDS = 20_000


def _words(text: str) -> list[str]:
    return re.sub(r"(?m)(^|\s)#.*|[\"']", "", text).split()


class _Needs:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._words = stage, 0
        self._copied = {each for path in stage.waiting for each in (*trees.above(path), path)} | {"/"}
        self.lists: set[str] = set()

    def _names_copied(self, word: str, folder: str) -> bool:
        for text in {word, word.partition("=")[2], word.partition("[")[0], re.sub(r"^-\w", "", word)} - {""}:
            path = trees.absolute(text, folder)
            if re.search(r"[*?\[]", text) and any(fnmatchcase(each, path) for each in self._copied):
                return True
            if "://" not in text and (self._stage.resolve(path) if "/" in text else path) in self._copied:
                return True
        return False

    def avoids_code(self, words: Sequence[str], folders: Sequence[str]) -> bool:
        """Return whether the arguments name no copied file but package lists, which are checked likewise."""
        words = [
            part
            for word in words
            for part in re.sub(r"^(-r|--requirement=|--file=)(?=.)", "-r\0", word).split("\0")
        ]
        self._words += len(words)
        for before, word in zip(["", *words], words, strict=False):
            if self._words > _MOST_WORDS or re.search(r"[$`{]|^~|file:", word) or _MOVING.search(word):
                return False
            path = self._stage.resolve(trees.absolute(word, folders[-1])) if before in _LIST_FLAGS else None
            if path and (status := self._stage.stat(path)) and status.kind == "file":
                if not self._list_avoids_code(path, through=trees.absolute(word, folders[-1])):
                    return False
            elif any(self._names_copied(word, folder) for folder in folders):
                return False
        return True

    def _list_avoids_code(self, path: str, *, through: str) -> bool:
        if path != through and through in self._copied:  # a link
            return False
        if path in self.lists:
            return True
        self.lists.add(path)
        words = _words(self._stage.text(path))
        return len(self.lists) < 100 and self.avoids_code(
            words, [self._stage.folder or "/", posixpath.dirname(path)]
        )


def _commands(stage: Stage, command: Sequence[str]) -> list[list[str]] | None:
    if list(command[:-1]) != stage.shell:
        return [list(command)]
    if not stage.shell[0].endswith(("/sh", "/bash")):
        return None
    line = _VARIABLE.sub(lambda found: stage.scope.get(found[1] or found[2], found[0]), command[-1])
    lexer = shlex.shlex(line.replace("\n", ";"), posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    commands: list[list[str]] = [[]]
    try:
        for word in lexer:
            if word in ("&&", "||", ";"):
                commands.append([])
            elif word and not word.strip("();<>|&"):
                return None
            else:
                commands[-1].append(word)
    except ValueError:
        return None
    return [each for each in commands if each]


def needed_by(stage: Stage, command: Sequence[str]) -> set[str] | None:
    """Return the waiting files that the command may read, or None if it may read any."""
    if (commands := _commands(stage, command)) is None:
        return None
    needs, folder = _Needs(stage), stage.folder or "/"
    for words in commands:
        while words and re.fullmatch(r"(DEBIAN_FRONTEND|TZ)=.*", words[0]):
            words = words[1:]
        if not (_INSTALLER.fullmatch(" ".join(words)) and needs.avoids_code(words[1:], [folder])):
            return None
    heeded = [
        # A program needs its whole prefix.
        re.sub(r"(?<=.)(?<!^/usr)/bin$", "", trees.absolute(place, folder))
        for name, value in stage.scope.items()
        if _HEEDED.fullmatch(name)
        for place in re.split(r"[:\s]+", re.sub(r"(^|\s)-[IL]", " ", value))
        if place
    ]
    read = {
        path
        for path, file in stage.waiting.items()
        if file.kind != "folder" and (_SYSTEM.match(path) or any(trees.within(path, each) for each in heeded))
    }
    home = stage.scope.get("HOME") or stage.account(stage.user).home
    settings = [
        *(path for path in read if _SETTINGS.search(path)),
        *(each.format(home) for each in _USUAL_SETTINGS),
    ]
    if not all(needs.avoids_code(_words(stage.text(path)), [folder]) for path in settings):
        return None
    made = {path for path, file in stage.waiting.items() if file.kind != "folder" and not file.from_entry}
    files = made | read | (needs.lists & stage.waiting.keys())
    working = stage.resolve(folder)
    folders = {each for path in (*files, working) for each in trees.above(path)} | {working}
    return files | (folders & stage.waiting.keys())
