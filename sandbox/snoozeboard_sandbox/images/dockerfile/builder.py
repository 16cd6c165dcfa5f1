"""Carrying out a Dockerfile's instructions."""

import contextlib
import hashlib
import posixpath
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from snoozeboard_sandbox.docker.engine import variables_of
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.dockerfile import bases, copying, finishing, syntax
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.dockerfile.copying import Source
from snoozeboard_sandbox.images.dockerfile.stage import USUAL_PATH, Stage
from snoozeboard_sandbox.images.dockerfile.steps import OutdatedLists, Step, Steps, check_variables
from snoozeboard_sandbox.images.dockerfile.syntax import Instruction
from snoozeboard_sandbox.text import decode

_PACKAGE_LISTS = (".txt", ".yml", ".yaml", ".toml", ".lock", ".conf", ".list")
_DOWNLOAD = "import sys, urllib.request as web; web.urlretrieve(sys.argv[1], '/download')"


@contextlib.contextmanager
def _at(instruction: Instruction) -> Iterator[None]:
    try:
        yield
    except BuildFault as fault:
        raise fault if str(fault).startswith("Dockerfile, ") else instruction.fault(str(fault)) from None


@dataclass
class _Part:
    """A part is a `FROM` and what follows it. It is built only if the last part needs it."""

    start: Instruction
    name: str
    body: list[Instruction] = field(default_factory=list)
    stage: Stage | None = None


def run(build: Build, dockerfile: Path, overlay: Path | None) -> finishing.Built:
    """Build the Dockerfile and write the snapshot. Return what lies beneath the snapshot."""
    try:
        return _Builder(dockerfile, Steps(build, new_lists=False)).run(overlay)
    except OutdatedLists:
        build.work.log("Building again, as apt's cached package lists may be out of date")
        return _Builder(dockerfile, Steps(build, new_lists=True)).run(overlay)


class _Builder:
    def __init__(self, dockerfile: Path, steps: Steps) -> None:
        self._instructions = syntax.read(dockerfile)
        self._steps, self._build, self._work = steps, steps.build, steps.build.work
        self._ignored = copying.ignored_by(dockerfile.with_name(".dockerignore"))
        self._entry = trees.read_folder(dockerfile.parent, self._is_ignored)
        self._architecture = steps.build.engine.host.architecture
        machine = {"OS": "linux", "ARCH": self._architecture, "PLATFORM": f"linux/{self._architecture}"}
        self._arguments = {side + name: machine[name] for side in ("BUILD", "TARGET") for name in machine}
        self._parts: list[_Part] = []
        self._used: dict[str, str] = {}

    def _is_ignored(self, path: str) -> bool:
        self._work.check()
        return self._ignored(path)

    def run(self, overlay: Path | None) -> finishing.Built:
        for each in self._instructions:
            if each.name == "FROM":
                words = each.words
                if len(words) != 1 and not (len(words) == 3 and words[1].upper() == "AS"):
                    raise each.fault(
                        "write FROM IMAGE or FROM IMAGE AS NAME, with any comment on its own line."
                    )
                self._parts.append(_Part(each, "".join(words[2:]).lower()))
            elif self._parts:
                self._parts[-1].body.append(each)
            else:
                self._arguments |= _pairs(each, self._arguments, self._arguments)
        stage = self._stage(len(self._parts) - 1)
        try:
            return finishing.finish(self._steps, stage, self._entry, overlay, self._used)
        except BuildFault as fault:
            raise BuildFault(f"After the Dockerfile: {fault}") from None

    def _runs_setup(self, stage: Stage, line: str) -> bool:
        """Return whether the line runs the entry's own `setup.sh`, and not another script of that name."""
        own = self._entry.get("/setup.sh")
        for command in re.split(r"[;&|\n]", line) if own else ():
            if own and not re.match(r"\W*(chmod|chown|dos2unix|sed|cp|ls)\b", command):
                for path in re.findall(r"(?<![\w./-])((?:[\w./-]*/)?setup\.sh)\b", command):
                    after_cd = re.search(r"\bcd\b", line) and not path.startswith("/")
                    if after_cd or stage.text(path).split() == decode(own.head(syntax.LARGEST)).split():
                        return True
        return False

    def _stage(self, number: int) -> Stage:
        part = self._parts[number]
        if part.stage is None:
            with _at(part.start):
                platform = part.start.expand(part.start.flag("platform") or "", self._arguments)
                if platform and platform.split("/")[:2] != ["linux", self._architecture]:
                    self._work.log(
                        f"This machine is linux/{self._architecture}, so --platform={platform} is ignored"
                    )
                name = part.start.expand(part.start.words[0], self._arguments)
                earlier = self._earlier(name, number)
                self._work.log(f"Line {part.start.line}: {part.start}")
                stage = earlier.child() if earlier else self._from_image(name)
            for each in part.body:
                self._work.check()
                self._work.log(f"Line {each.line}: {each}")
                with _at(each):
                    self._carry_out(each, stage, number)
                    self._steps.check_size(stage.waiting)
            part.stage = stage
        return part.stage

    def _earlier(self, name: str, before: int) -> Stage | None:
        found = [at for at in range(before) if name and name.lower() in (self._parts[at].name, str(at))]
        if sum(part.stage is None for part in self._parts) > 50:
            raise BuildFault("there are more than 50 stages. Use fewer.")
        return self._stage(found[-1]) if found else None

    def _from_image(self, name: str) -> Stage:
        if name == "scratch":
            image = bases.empty(self._build)
        else:
            self._used[name] = bases.get(self._build, name)
            image = bases.without_volumes(self._build, self._used[name])
        details = self._work.api.inspect_image(image)
        if not details["Architecture"]:  # it shows no setting either, and the entry would get the blame
            raise PlatformFault(
                f"The engine pulled {name} without some of its layers. It does that when an image from "
                f"`docker load` has the same ones. Remove that image and {image[7:19]}, or upgrade Docker."
            )
        settings = details["Config"]
        return Stage(
            base=image,
            image=image,
            files_of=self._steps.files_of,
            variables={"PATH": USUAL_PATH} | variables_of(details),
            folder=settings.get("WorkingDir") or "",
            user=settings.get("User") or "",
            shell=settings.get("Shell") or ["/bin/sh", "-c"],
        )

    def _carry_out(self, each: Instruction, stage: Stage, number: int) -> None:
        match each.name:
            case "ARG":
                stage.arguments |= _pairs(each, stage.scope, self._arguments)
            case "ENV":
                stage.variables |= _pairs(each, stage.scope, None)
            case "USER":
                stage.user = each.expand(each.text, stage.scope)
            case "SHELL":
                if not each.listed:
                    raise BuildFault('write SHELL as a list, such as ["/bin/bash", "-c"].')
                stage.shell = each.listed
            case "WORKDIR":
                stage.folder = trees.absolute(each.expand(each.text, stage.scope), stage.folder or "/")
                stage.make_folder(stage.resolve("."), stage.owner(stage.user))
            case "RUN":
                self._run(each, stage)
            case "COPY" | "ADD":
                self._copy(each, stage, number)
            case "CMD" | "ENTRYPOINT":
                self._work.log(f"{each.name} is not used: the challenge's own commands are run")
        check_variables(stage.scope)

    def _run(self, each: Instruction, stage: Stage) -> None:
        for name, value in each.flags:
            if name == "mount" and not re.search(r"\btype=(cache|tmpfs)\b", value):
                raise BuildFault("RUN --mount works only for a cache. COPY the files instead.")
            if target := re.search(r"\b(?:target|dst|destination)=([^,]+)", value):
                folder = stage.resolve(each.expand(target[1], stage.scope))
                stage.make_folder(folder, stage.owner(stage.user))
        line = each.text
        if len(each.words) == len(each.heredocs) == 1:
            line = each.heredocs[0].text
            if line.startswith("#!"):
                stage.put("/tmp/.step", trees.file_with(line.encode(), mode=0o755))
                line = "/tmp/.step"
        else:
            line += "".join(f"\n{heredoc.text}{heredoc.name}" for heredoc in each.heredocs)
        if len(ascii(line)) > 2 * syntax.LONGEST_VALUE - 1024:
            raise BuildFault("the command is too long. Put it in a script.")
        stage.ran_setup |= self._runs_setup(stage, line)
        network = each.flag("network") != "none"
        self._steps.run(stage, Step(each.listed or [*stage.shell, line], network))

    def _copy(self, each: Instruction, stage: Stage, number: int) -> None:
        *patterns, destination = (each.expand(word, stage.scope) for word in each.listed or each.words)
        flags = {name: each.expand(value, stage.scope) for name, value in each.flags}
        if not patterns:
            raise BuildFault(f"{each.name} needs a source and a destination.")
        if not re.fullmatch(r"[0-7]{3,4}", flags.get("chmod", "644")):
            raise BuildFault("write --chmod as a number, such as 755.")
        heredocs, sources = iter(each.heredocs), list[Source]()
        for pattern in patterns:
            if pattern.startswith("<<") and (heredoc := next(heredocs, None)):
                text = (
                    each.expand(heredoc.text, stage.scope, quotes=False) if heredoc.expands else heredoc.text
                )
                found = [Source(heredoc.name, trees.file_with(text.encode()))]
            elif "from" in flags:
                other = self._earlier(flags["from"], number) or self._from_image(flags["from"])
                self._steps.flush(other)
                stage.ran_setup |= other.ran_setup
                found = copying.from_image(other.files_of(other.image), pattern, self._steps.spool)
                stage.has_code |= any(f"/{name}" in self._entry for name in _code_in(found, top=True))
            elif each.name == "ADD" and re.match(r"\w+://|git@", pattern):
                found = [self._download(pattern, flags.get("checksum"))]
            else:
                found = copying.select(self._entry, pattern)
                if each.name == "ADD":
                    found = [copying.unpacked(source, self._steps.spool) for source in found]
                stage.has_code |= any(_code_in(found, top=False))
                if trees.absolute(pattern) == "/":
                    stage.whole_copy = stage.resolve(destination)
            if not found and not re.search(r"[*?]", pattern):
                where = flags.get("from") or "the entry. Check the letter case, and .dockerignore"
                raise BuildFault(f"{pattern[:200]!a} is not in {where}.")
            sources += found
        owner = stage.owner(flags["chown"]) if "chown" in flags else None
        mode = int(flags["chmod"], 8) if "chmod" in flags else None
        copying.copy(stage, sources, destination, owner=owner, mode=mode)

    def _download(self, url: str, checksum: str | None) -> Source:
        """Download a URL in a step like any other, so that it passes the same proxy and limits."""
        if not re.match(r"https?://", url) or re.search(r"\.git(#|$)", url):
            raise BuildFault("ADD supports only http and https URLs. Put a repository's files in the entry.")
        stage = self._from_image(bases.RUNTIME)
        # Without a checksum, the file may have changed since it was cached.
        stage.arguments["DOWNLOAD"] = checksum or uuid.uuid4().hex
        self._steps.run(stage, Step(["python3", "-c", _DOWNLOAD, url], title="the download"))
        (source,) = copying.from_image(stage.files_of(stage.image), "/download", self._steps.spool)
        assert isinstance(source.content, trees.File)
        with source.content.open() as file:
            if checksum not in (None, found := f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"):
                raise BuildFault(f"the download's checksum is {found}.")
        name = posixpath.basename(trees.absolute(unquote(urlsplit(url).path).replace("\0", "")))
        return Source(name or "download", source.content)


def _code_in(sources: list[Source], *, top: bool) -> Iterator[str]:
    """Yield the names of the files that are not package lists. With `top`, subfolders are left out."""
    for source in sources:
        for path, file in source.files.items():
            too_deep = top and path.count("/") > 1
            if file.kind == "file" and not path.endswith(_PACKAGE_LISTS) and not too_deep:
                yield posixpath.basename(path)


def _pairs(each: Instruction, scope: dict[str, str], defaults: dict[str, str] | None) -> dict[str, str]:
    """Return the variables that ENV sets or, given `defaults`, those that ARG sets."""
    words, found = each.words, {}
    if defaults is None and "=" not in words[0] and len(words) > 1:
        words = [f"{words[0]}={each.text[len(words[0]) :].strip()}"]
    for word in words:
        name, equals, value = word.partition("=")
        name = each.expand(name, scope)
        if not name or "=" in name or (defaults is None and not equals):
            raise each.fault(f"write {each.name} NAME=value, with any comment on its own line.")
        if equals:
            found[name] = each.expand(value, scope)
        elif defaults and name in defaults:
            found[name] = defaults[name]
    return found
