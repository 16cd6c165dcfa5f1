"""A Dockerfile entry with PyTorch is built again after one source file has changed.

Snoozeboard and a plain `docker build` each get the same two versions, in two layouts: one copies the code
before it installs packages, as PhysioNet's examples do, and the other installs first. The wheels are fetched
once and served from loopback, which counts the bytes. This PyTorch is the last that comes as a single wheel.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import docker
from docker.errors import APIError

from benchmarks.figures import detail, judge, require
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.limits import GIB, Limits
from tests.support import stand_ins
from tests.support.mirror import TOKEN, Mirror
from tests.support.programs import put
from tests.support.sandboxes import EntryRunner, installation

_PYTHON = "3.10"
_INSTALL = "RUN pip install --no-cache-dir -r requirements.txt"
_OLD_STACK = "GLIBC_TUNABLES=glibc.rtld.execstack=2"  # this PyTorch needs it from glibc 2.41
_LAYOUTS = {
    "that copies its code first": f"COPY . /challenge\nWORKDIR /challenge\n{_INSTALL}",
    "that installs first": f"WORKDIR /challenge\nCOPY requirements.txt .\n{_INSTALL}\nCOPY . /challenge",
}
_LIMITS = Limits(cpu_seconds=3600, wall_seconds=3600, memory=4 * GIB, disk=24 * GIB, cpus=2)


@dataclass(frozen=True)
class Build:
    seconds: float
    downloaded: int


def _base(engine: docker.DockerClient) -> str:
    with suppress(APIError):
        engine.images.pull("python", f"{_PYTHON}-slim")
        return f"python:{_PYTHON}-slim"
    return str(stand_ins.python(engine, _PYTHON))


def _stock(mirror: Mirror, requirement: str, folder: Path) -> None:
    download = [sys.executable, "-m", "pip", "download", "--quiet", f"--python-version={_PYTHON}"]
    subprocess.run([*download, "--only-binary=:all:", f"--dest={folder}", requirement], check=True)
    for wheel in folder.iterdir():
        mirror.add_file(wheel.name.split("-")[0].replace("_", "-").lower(), wheel.name, wheel.read_bytes())


def _twice(mirror: Mirror, source: Path, build: Callable[[int], float]) -> list[Build]:
    found = []
    for version in (1, 2):
        put(source, {"model.py": f"VERSION = {version}\n"})
        mirror.requests.clear()
        found.append(Build(build(version), sum(len(mirror.files.get(path, b"")) for path in mirror.requests)))
    return found


def _ours(runner: EntryRunner, source: Path, team: str, version: int) -> float:
    sandbox = runner.sandbox.building(Builds(bases=["*"], cache=team))
    start = time.monotonic()
    prepared = EntryRunner(sandbox, runner.folder, runner.installation).prepare(source, limits=_LIMITS)
    seconds, ran = time.monotonic() - start, runner.run(prepared, limits=_LIMITS)
    require(
        ran.log.split()[-1:] == [str(version)], f"The entry should print {version}, but printed {ran.log}"
    )
    return seconds


def _plain(mirror: Mirror, source: Path, name: str, version: int) -> float:
    index = f"--build-arg=PIP_INDEX_URL={mirror.url()}/{TOKEN}/simple/"
    start = time.monotonic()
    command = ["docker", "build", "--quiet", "--network=host", index, f"--tag={name}:{version}", str(source)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requirement", default="torch==1.12.1")
    args = parser.parse_args()
    module = args.requirement.partition("=")[0]

    with tempfile.TemporaryDirectory() as name, closing(docker.from_env()) as engine, Mirror() as mirror:
        folder, base = Path(name), _base(engine)
        _stock(mirror, args.requirement, folder / "wheels")
        for layout, steps in _LAYOUTS.items():
            tag = f"snoozeboard-bench-{uuid.uuid4().hex}"
            files = {
                "Dockerfile": f"FROM {base}\nARG PIP_INDEX_URL\n{steps}\n",
                "requirements.txt": f"{args.requirement}\n",
                "next.sh": f"{_OLD_STACK} python -W ignore -c 'import {module}, model; print(model.VERSION)'",
            }
            source = put(folder / tag, files)
            with installation(None, folder, mirrors=mirror.settings()) as runner:
                runner.sandbox.ready()
                first, again = _twice(mirror, source, partial(_ours, runner, source, tag))
            try:
                plain = _twice(mirror, source, partial(_plain, mirror, source, tag))
            finally:
                subprocess.run(["docker", "rmi", f"{tag}:2", f"{tag}:1"], capture_output=True)
            share, ratio = again.downloaded / first.downloaded, again.seconds / plain[1].seconds
            found = (
                f"{share:.1%} of the first build's downloads, in {ratio:.2f} times the time of docker build"
            )
            judge(
                f"a Dockerfile {layout}", found, target="under 1%, no slower", met=share < 0.01 and ratio <= 1
            )
            detail(
                f"{first.downloaded / 1e6:.0f} MB in {first.seconds:.1f} s, then {again.seconds:.1f} s; "
                f"docker build takes {plain[0].seconds:.1f} s, then {plain[1].seconds:.1f} s "
                f"for {plain[1].downloaded / 1e6:.0f} MB"
            )


if __name__ == "__main__":
    main()
