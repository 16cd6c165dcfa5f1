"""Carrying out a Dockerfile's instructions."""

import contextlib
import hashlib
import json
import posixpath
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.docker.engine import variables_of
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import layers, trees
from snoozeboard_sandbox.images.dockerfile import copying, finishing, syntax
from snoozeboard_sandbox.images.dockerfile.bases import RUNTIME, Bases
from snoozeboard_sandbox.images.dockerfile.copying import Source
from snoozeboard_sandbox.images.dockerfile.stage import USUAL_PATH, Stage
from snoozeboard_sandbox.images.dockerfile.steps import Steps, check_variables
from snoozeboard_sandbox.images.dockerfile.syntax import Instruction
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.text import decode

_PACKAGE_LISTS = (".txt", ".yml", ".yaml", ".toml", ".lock", ".conf", ".list")
_LENT_BASH = f'#!/bin/sh\nexec {" ".join(wire.from_supervisor_layer("bash"))} "$@"\n'
_DOWNLOAD = "import sys, urllib.request as web; web.urlretrieve(sys.argv[1], '/download')"


@dataclass(frozen=True, kw_only=True)
class Built:
    image: str  # beneath the snapshot
    folder: str
    variables: dict[str, str]
    bases: dict[str, str]
    packages: dict[str, str]


@contextlib.contextmanager
def _at(instruction: Instruction) -> Iterator[None]:
    try:
        yield
    except BuildFault as fault:
        raise fault if str(fault).startswith("Dockerfile, ") else instruction.fault(str(fault)) from None


@dataclass
class _Part:
    """A `FROM` and what follows it. It is built only if the last one needs it."""

    start: Instruction
    name: str
    body: list[Instruction] = field(default_factory=list)
    stage: Stage | None = None


class Builder:
    def __init__(self, dockerfile: Path, *, steps: Steps, bases: Bases) -> None:
        self._instructions = syntax.read(dockerfile)
        self._steps, self._bases, self._log = steps, bases, steps.job.log
        ignored = trees.ignored_by(dockerfile.with_name(".dockerignore"))
        self._context = trees.of_folder(dockerfile.parent, lambda name: self._stopping() or ignored(name))
        self._architecture = steps.engine.client().version()["Arch"]
        self._arguments = {
            f"{side}{name}": value
            for side in ("BUILD", "TARGET")
            for name, value in (
                ("OS", "linux"),
                ("ARCH", self._architecture),
                ("PLATFORM", f"linux/{self._architecture}"),
            )
        }
        self._parts: list[_Part] = []
        self._used: dict[str, str] = {}

    def _stopping(self) -> bool:
        self._steps.job.check()
        return False

    def build(self, snapshot: Path, overlay: Path | None) -> Built:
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
            return self._finish(stage, snapshot, overlay)
        except BuildFault as fault:
            raise BuildFault(f"After the Dockerfile: {fault}") from None

    def _finish(self, stage: Stage, snapshot: Path, overlay: Path | None) -> Built:
        if stage.folder in ("", "/") and not stage.has_code:
            stage.folder = f"/{wire.WORK}"
        stage.folder = folder = stage.resolve(stage.folder or stage.whole_copy or "/")
        if trees.is_reserved(folder):
            raise BuildFault(f"{folder} cannot be the working folder. Choose another WORKDIR.")
        stage.make_folder(folder)
        if not stage.has_code or ("/next.sh" in self._context and not stage.stat(stage.resolve("next.sh"))):
            self._log(f"The Dockerfile leaves the entry's code out of {folder}, so it is copied there")
            owner = self._owner(stage, stage.user)
            files = self._lacking(stage, folder) if stage.has_code else self._context
            copying.copy(stage, copying.select(files, "/"), folder, owner=owner)
            self._steps.check_size(stage.waiting)
        if stage.stat(stage.resolve("/bin/sh")) and not stage.stat(bash := stage.resolve("/bin/bash")):
            stage.put(bash, replace(trees.File.of(_LENT_BASH.encode()), mode=0o755))
        if "/setup.sh" in self._context:
            self._set_up(stage)
            stage.folder = folder = stage.resolve(folder)
        variables = {"HOME": stage.account(stage.user).home} | stage.variables
        check_variables(variables)
        image = finishing.image(stage, self._steps)
        finishing.write_snapshot(stage, snapshot, folder=folder, home=variables["HOME"], overlay=overlay)
        labels = self._steps.engine.api.inspect_image(image)["Config"]["Labels"]
        packages = json.loads(labels[finishing.PACKAGES_LABEL])
        return Built(image=image, folder=folder, variables=variables, bases=self._used, packages=packages)

    def _lacking(self, stage: Stage, folder: str) -> trees.Tree:
        """The entry's files that would replace nothing that the build made."""
        lacking, open_folders = {"/": trees.FOLDER}, {"": False}  # each with whether it is new
        for path, file in sorted(self._context.items())[1:]:
            if (parent := path.rpartition("/")[0]) in open_folders:
                status = None if open_folders[parent] else stage.stat(folder.rstrip("/") + path)
                if status is None:
                    lacking[path] = file
                if file.kind == "folder" and (status is None or status.kind == "folder"):
                    open_folders[path] = status is None
        return lacking

    def _runs_setup(self, stage: Stage, line: str) -> bool:
        """Whether it runs the entry's own, and not another script of that name."""
        own = self._context.get("/setup.sh")
        for command in re.split(r"[;&|\n]", line) if own else ():
            if own and not re.match(r"\W*(chmod|chown|dos2unix|sed|cp|ls)\b", command):
                for path in re.findall(r"(?<![\w./-])((?:[\w./-]*/)?setup\.sh)\b", command):
                    after_cd = re.search(r"\bcd\b", line) and not path.startswith("/")
                    if after_cd or stage.text(path).split() == decode(own.head(syntax.LARGEST)).split():
                        return True
        return False

    def _set_up(self, stage: Stage) -> None:
        if stage.ran_setup:
            self._log("The Dockerfile runs setup.sh, so it is not run again")
        elif not stage.stat(stage.resolve("setup.sh")):
            self._log(f"setup.sh is not in {stage.folder}, so it is not run")
        else:
            self._log("Running setup.sh")
            shell = (
                ["/bin/bash"]
                if stage.stat(stage.resolve("/bin/bash"))
                else wire.from_supervisor_layer("bash")
            )
            self._steps.run(stage, [*shell, "setup.sh"], network=False, title="setup.sh")

    def _stage(self, number: int) -> Stage:
        part = self._parts[number]
        if part.stage is None:
            with _at(part.start):
                platform = part.start.expand(part.start.flag("platform") or "", self._arguments)
                if platform and platform.split("/")[:2] != ["linux", self._architecture]:
                    self._log(
                        f"This machine is linux/{self._architecture}, so --platform={platform} is ignored"
                    )
                name = part.start.expand(part.start.words[0], self._arguments)
                earlier = self._earlier(name, number)
                self._log(f"Line {part.start.line}: {part.start}")
                stage = earlier.child() if earlier else self._from_image(name)
            for each in part.body:
                self._steps.job.check()
                self._log(f"Line {each.line}: {each}")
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
            image = self._empty_image()
        else:
            self._used[name] = self._bases.get(name)
            image = self._bases.without_volumes(self._used[name], self._steps.scratch)
        details = self._steps.engine.api.inspect_image(image)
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

    def _empty_image(self) -> str:
        steps = self._steps
        if found := steps.cache.get("scratch"):
            return found
        (layer := steps.scratch / "empty").write_bytes(b"".join(trees.as_tar({"/etc": trees.FOLDER})))
        image = layers.Image(
            name=steps.cache.name_of("scratch"),
            architecture=self._architecture,
            settings={"Labels": dict(steps.job.labels)},
            layers=[digest := file_digest(layer)],
        )
        return layers.load(steps.engine.api, image, layers.from_files({digest: layer}), steps.job.stop)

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
                stage.make_folder(stage.resolve("."), self._owner(stage, stage.user))
            case "RUN":
                self._run(each, stage)
            case "COPY" | "ADD":
                self._copy(each, stage, number)
            case "CMD" | "ENTRYPOINT":
                self._log(f"{each.name} is not used: the challenge's own commands are run")
        check_variables(stage.scope)

    def _owner(self, stage: Stage, name: str) -> tuple[int, int]:
        user, group, *_ = stage.account(name).ids
        return user, group

    def _run(self, each: Instruction, stage: Stage) -> None:
        for name, value in each.flags:
            if name == "mount" and not re.search(r"\btype=(cache|tmpfs)\b", value):
                raise BuildFault("RUN --mount works only for a cache. COPY the files instead.")
            if target := re.search(r"\b(?:target|dst|destination)=([^,]+)", value):
                folder = stage.resolve(each.expand(target[1], stage.scope))
                stage.make_folder(folder, self._owner(stage, stage.user))
        line = each.text
        if len(each.words) == len(each.heredocs) == 1:
            line = each.heredocs[0].text
            if line.startswith("#!"):
                stage.put("/tmp/.step", replace(trees.File.of(line.encode()), mode=0o755))
                line = "/tmp/.step"
        else:
            line += "".join(f"\n{heredoc.text}{heredoc.name}" for heredoc in each.heredocs)
        if len(ascii(line)) > 2 * syntax.LONGEST_VALUE - 1024:
            raise BuildFault("the command is too long. Put it in a script.")
        stage.ran_setup |= self._runs_setup(stage, line)
        self._steps.run(stage, each.listed or [*stage.shell, line], network=each.flag("network") != "none")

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
                found = [Source(heredoc.name, trees.File.of(text.encode()))]
            elif "from" in flags:
                found = self._from_other(stage, flags["from"], pattern, number)
                stage.has_code |= any(f"/{name}" in self._context for name in _code_in(found, top=True))
            elif each.name == "ADD" and re.match(r"\w+://|git@", pattern):
                found = [self._download(pattern, flags.get("checksum"))]
            else:
                found = self._from_entry(pattern, unpack=each.name == "ADD")
                stage.has_code |= any(_code_in(found, top=False))
                if trees.absolute(pattern) == "/":
                    stage.whole_copy = stage.resolve(destination)
            if not found and not re.search(r"[*?]", pattern):
                where = flags.get("from") or "the entry. Check the letter case, and .dockerignore"
                raise BuildFault(f"{pattern[:200]!a} is not in {where}.")
            sources += found
        owner = self._owner(stage, flags["chown"]) if "chown" in flags else None
        copying.copy(
            stage,
            sources,
            destination,
            owner=owner,
            mode=int(flags["chmod"], 8) if "chmod" in flags else None,
        )

    def _from_entry(self, pattern: str, *, unpack: bool) -> list[Source]:
        steps, found = self._steps, copying.select(self._context, pattern)
        if not unpack:
            return found
        return [copying.unpacked(each, steps.stack, steps.scratch, steps.spool) for each in found]

    def _from_other(self, stage: Stage, name: str, pattern: str, number: int) -> list[Source]:
        other = self._earlier(name, number) or self._from_image(name)
        self._steps.flush(other)
        stage.ran_setup |= other.ran_setup
        return self._from_stage(other, pattern)

    def _from_stage(self, stage: Stage, pattern: str) -> list[Source]:
        steps = self._steps
        return copying.from_image(
            steps.files_of(stage.image), pattern, steps.stack, steps.scratch, steps.spool
        )

    def _download(self, url: str, checksum: str | None) -> Source:
        """As a step like any other, so it passes the same proxy and limits."""
        if not re.match(r"https?://", url) or re.search(r"\.git(#|$)", url):
            raise BuildFault("ADD supports only http and https URLs. Put a repository's files in the entry.")
        stage = self._from_image(RUNTIME)
        # Without a checksum, the file may have changed since it was cached.
        stage.arguments["DOWNLOAD"] = checksum or uuid.uuid4().hex
        self._steps.run(stage, ["python3", "-c", _DOWNLOAD, url], title="the download")
        (source,) = self._from_stage(stage, "/download")
        assert isinstance(source.content, trees.File)
        with source.content.open() as file:
            if checksum not in (None, found := f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"):
                raise BuildFault(f"the download's checksum is {found}.")
        name = posixpath.basename(trees.absolute(unquote(urlsplit(url).path).replace("\0", "")))
        return Source(name or "download", source.content)


def _code_in(sources: list[Source], *, top: bool) -> Iterator[str]:
    """The names of the files that are not lists of packages, or of those at the `top` of a folder."""
    for source in sources:
        files = (
            {f"/{source.name}": source.content} if isinstance(source.content, trees.File) else source.content
        )
        for path, file in files.items():
            if (
                file.kind == "file"
                and not path.endswith(_PACKAGE_LISTS)
                and not (top and path.count("/") > 1)
            ):
                yield posixpath.basename(path)


def _pairs(each: Instruction, scope: dict[str, str], defaults: dict[str, str] | None) -> dict[str, str]:
    """What ENV sets, or with `defaults`, what ARG sets."""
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
