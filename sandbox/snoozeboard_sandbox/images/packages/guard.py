"""Downloads wheels inside the networked container, without running anything that is in them.

This file is a script for the image's own Python and pip; Snoozeboard never imports it. Its argument is
a JSON request. It leaves the wheels and their lists in the working folder, or prints a verdict.

`--only-binary` is not enough. A wheel may depend on a URL, which pip would fetch and build, and pip
reports a mirror that is down as a package that does not exist. So pip runs here with four changes:
a requirement by URL is refused, no process may start, every reply of the index is noted, and a reply
that stops half-way starts pip again.
"""

from __future__ import annotations

import glob
import importlib
import importlib.metadata
import json
import os
import re
import sys
import sysconfig
import zipfile
from collections.abc import Iterator
from typing import Any, NoReturn

STARTS_A_PROCESS = {"os.exec", "os.posix_spawn", "os.spawn", "os.system", "subprocess.Popen"}
VERDICT_STATUS = 64
FAILED_STATUS = 65
BROKEN_STATUS = 66
ATTEMPTS = 3
_PROGRESS_BYTES = 100 * 10**6


def verdict(kind: str, detail: str = "") -> NoReturn:
    print(f"\nVerdict: {kind} {detail}", flush=True)
    os._exit(VERDICT_STATUS)


class Index:
    """This notes what the index replies to one run of pip."""

    def __init__(self) -> None:
        self.answered = False
        self.trouble = ""
        self.denied: tuple[Any, str] | None = None
        session = importlib.import_module("pip._internal.network.session").PipSession
        send = session.request

        def request(session: Any, method: str, url: str, *args: Any, **options: Any) -> Any:
            try:
                reply = send(session, method, url, *args, **options)
            except Exception as error:
                self.trouble = type(error).__name__
                raise
            if reply.ok:
                self.answered = True
            elif url.endswith("/") and reply.status_code in (403, 404, 410):
                self.denied = (lambda method, url: send(session, method, url), url)
            else:
                self.trouble = f"HTTP {reply.status_code}"
            return reply

        session.request = request

    def blame(self) -> None:
        """Give a verdict if the index failed. Only one that works is believed when it denies a project."""
        if self.denied and not self.answered and not self.trouble:
            ask, url = self.denied
            root = url.rstrip("/").rpartition("/")[0]
            try:
                if not (ask("GET", f"{root}/pip/").ok or ask("HEAD", f"{root}/").ok):
                    self.trouble = "it denies every project"
            except Exception as error:
                self.trouble = type(error).__name__
        if self.trouble:
            verdict("mirror", self.trouble)


def refuse_urls() -> None:
    requirement = importlib.import_module("pip._internal.req.req_install").InstallRequirement
    create = requirement.__init__

    def checked(self: Any, *args: Any, **options: Any) -> None:
        create(self, *args, **options)
        if getattr(self.req, "url", None):
            verdict("url", f"{getattr(self.comes_from, 'name', 'a package')} {self.req.name}")

    requirement.__init__ = checked


def refuse_broken_replies() -> None:
    """Exit if a reply breaks off. pip would not retry, and would take half an index page for the whole."""
    reply = importlib.import_module("pip._vendor.urllib3.response").HTTPResponse
    stream = reply.stream

    def whole(self: Any, *args: Any, **options: Any) -> Iterator[bytes]:
        self.enforce_content_length = True
        try:
            yield from _with_progress(stream(self, *args, **options), self.headers.get("Content-Length"))
        except Exception as error:
            print(f"A download was interrupted ({type(error).__name__}).", flush=True)
            os._exit(BROKEN_STATUS)

    reply.stream = whole


def _with_progress(chunks: Iterator[bytes], length: str | None) -> Iterator[bytes]:
    """Pass the chunks on and print the progress, because pip's own bar needs a terminal."""
    done, whole = 0, f" of {int(length) // 10**6}" if length and length.isdecimal() else ""
    for chunk in chunks:
        if (done + len(chunk)) // _PROGRESS_BYTES > done // _PROGRESS_BYTES:
            print(f"    {(done + len(chunk)) // 10**6}{whole} MB", flush=True)
        done += len(chunk)
        yield chunk


def refuse_processes(event: str, _: object) -> None:
    if event in STARTS_A_PROCESS:
        raise PermissionError("nothing may run while packages are downloaded")


def certificate_options() -> list[str]:
    """Verify against PIP_CERT alone. By default pip 25 fails on a mirror named by its IP address."""
    choices = importlib.import_module("pip._internal.cli.cmdoptions").use_deprecated_feature().choices
    return ["--use-deprecated=legacy-certs"] if "legacy-certs" in choices else []


def pip(*arguments: str) -> bool:
    for _ in range(ATTEMPTS):
        status = run_pip(*arguments)
        if status in (0, FAILED_STATUS):
            return status == 0
        if status != BROKEN_STATUS:
            sys.exit(status)
    verdict("mirror", f"a download was interrupted {ATTEMPTS} times")


def run_pip(*arguments: str) -> int:
    """Run pip in a fork, since it cannot run twice in one process."""
    child = os.fork()
    if not child:
        main = importlib.import_module("pip._internal.cli.main").main
        importlib.import_module("pip._internal.commands.install")
        index = Index()
        refuse_urls()
        refuse_broken_replies()
        importlib.import_module("missing_wheels").watch()
        sys.addaudithook(refuse_processes)
        options = ["--only-binary", ":all:", "--progress-bar", "off", "--no-input", *certificate_options()]
        failed = main([*arguments, *options])
        sys.stdout.flush()
        if failed:
            index.blame()
        os._exit(FAILED_STATUS if failed else 0)
    status = os.waitpid(child, 0)[1]
    return os.WEXITSTATUS(status) if os.WIFEXITED(status) else 128 + os.WTERMSIG(status)


def resolve(requirements: list[str]) -> dict[str, str] | None:
    """Return the versions to add to what is installed, or None if pip finds none."""
    if not pip("install", "--dry-run", "--report", "report.json", *requirements):
        return None
    with open("report.json", encoding="utf-8") as stream:
        return {
            item["metadata"]["name"]: item["metadata"]["version"] for item in json.load(stream)["install"]
        }


def canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def broken_by(plan: dict[str, str]) -> list[str]:
    """Return the installed packages that the planned versions break, which pip would only warn of."""
    parse = importlib.import_module("pip._vendor.packaging.requirements").Requirement
    planned = {canonical(name): version for name, version in plan.items()}
    broken, seen = [], set(planned)
    for package in importlib.metadata.distributions():
        name = canonical(package.metadata["Name"] or "")
        if name not in seen:
            seen.add(name)
            for line in package.requires or []:
                try:
                    need = parse(line)
                except ValueError:
                    continue
                version = planned.get(canonical(need.name))
                applies = not need.marker or need.marker.evaluate({"extra": ""})
                if version and applies and not need.specifier.contains(version, prereleases=True):
                    broken.append(name)
    return broken


def reaches_outside(wheel: zipfile.ZipFile) -> bool:
    """Return whether the wheel could replace any file, as pip takes a script's name for a path."""
    names = wheel.namelist()
    for folder in {name.partition("/")[0] for name in names if name.endswith(".dist-info/entry_points.txt")}:
        points = importlib.metadata.PathDistribution(zipfile.Path(wheel, f"{folder}/")).entry_points
        if any("/" in point.name for point in points if point.group.endswith("_scripts")):
            return True
    return any(name.startswith("/") or ".." in name.split("/") for name in names)


def _download(pins: list[str]) -> bool:
    print("Fetching the chosen versions", flush=True)
    download = ("download", "--quiet", "--no-deps", "--dest", ".")
    # `==2.6.0` would prefer another index's `2.6.0+cpu`. `===` does not, but minds how 2.6.0 is spelled.
    return pip(*download, *(pin.replace("==", "===") for pin in pins)) or pip(*download, *pins)


def main() -> None:
    sys.path.append(os.path.dirname(__file__))
    request = json.loads(sys.argv[1])
    pins = request["requirements"]
    if not request["complete"]:
        plan = resolve(pins)
        if plan is None:
            sys.exit(FAILED_STATUS)
        if broken := broken_by(plan):
            print("Looking for versions that still work of:", *broken, flush=True)
            plan = resolve([*pins, *broken]) or plan
        pins = [f"{name}=={version}" for name, version in plan.items()]
    if pins and not _download(pins):
        sys.exit(FAILED_STATUS)
    size = 0
    for path in glob.glob("*.whl"):
        with zipfile.ZipFile(path) as wheel:
            size += sum(member.file_size + 4096 for member in wheel.infolist())
            if size > request["most_bytes"]:
                verdict("size")
            if reaches_outside(wheel):
                verdict("outside", path)
    print(f"The wheels are downloaded, and unpack to {size / 10**6:,.1f} MB", flush=True)
    # pip fails when it tries to uninstall what apt installed, so that is covered over and not replaced.
    own = importlib.metadata.distributions(path=[sysconfig.get_path("purelib")])
    replaceable = {canonical(package.metadata["Name"] or "") for package in own}
    for pin in pins:
        name = "replace.txt" if canonical(pin.partition("=")[0]) in replaceable else "add.txt"
        with open(name, "a", encoding="utf-8") as stream:
            print(pin, file=stream)


if __name__ == "__main__":
    main()
