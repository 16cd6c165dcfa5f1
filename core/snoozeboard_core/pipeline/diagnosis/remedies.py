"""What to do about a module, a program or a library that an entry did not find."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.images.packages import advice
from snoozeboard_sandbox.images.packages.declared import APT_FILE, PIP_FILE
from snoozeboard_sandbox.images.packages.names import PROJECTS

_OF_OLD_PYTHONS = {
    *("ConfigParser", "Queue", "StringIO", "Tkinter", "__builtin__", "cPickle", "cStringIO", "copy_reg"),
    *("urllib2", "urlparse", "aifc", "asyncore", "audioop", "cgi", "distutils", "imghdr", "imp", "pipes"),
}
_DEBIAN_PACKAGES = {
    "Rscript": "r-base-core",
    "cmake": "cmake",
    "g++": "g++",
    "gfortran": "gfortran",
    "java": "default-jre-headless",
    "libGL.so.1": "libgl1",
    "libgomp.so.1": "libgomp1",
    "octave": "octave",
    "octave-cli": "octave",
}


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """This describes where the entry ran. None means unknown, and a hint must then hold either way."""

    packages: Mapping[str, str] = field(default_factory=dict)
    from_dockerfile: bool | None = None
    may_build: bool | None = None  # whether the challenge builds Dockerfiles
    building: bool = False  # a Dockerfile's own steps have a network and root
    gpus: int | None = None
    local: bool = False

    @classmethod
    def after(cls, prepared: Prepared, *, gpus: int, may_build: bool | None = None) -> Self:
        return cls(
            packages=prepared.packages,
            from_dockerfile=prepared.from_dockerfile,
            may_build=may_build,
            gpus=gpus,
            local=prepared.sandbox == "local",
        )

    def where_to_list(self, file: str) -> str:
        """Say where this entry's packages are chosen. `file` is the list that would hold them."""
        if self.local:
            return f"{file}, and to this machine, as the local sandbox installs nothing"
        if self.from_dockerfile is None:
            return f"{file} (or to the Dockerfile, if the entry is built from one)"
        return "what the Dockerfile installs" if self.from_dockerfile else file

    def another_python(self) -> str:
        if self.from_dockerfile:
            return f"The Dockerfile's FROM line chooses the Python. {advice.SEE_OLD_PYTHON}"
        return advice.another_python(may_build=self.may_build)

    def no_gpu(self) -> str | None:
        if self.gpus and not self.building:
            return None
        if self.building:
            return "a Dockerfile's steps have no GPU."
        unless = ", unless the challenge gives this stage one" if self.gpus is None else ""
        return f"the sandbox has no GPU{unless}. Load and run the model on the CPU. {advice.SEE_PYTORCH}"

    def no_matlab(self) -> str:
        return f"{advice.NO_MATLAB} Add it to {self.where_to_list(APT_FILE)}. {advice.SEE_MATLAB}"


def other_version(module: str, known: Circumstances) -> str | None:
    """Return the remedy for a part that a known package lacks. The caller starts the sentence."""
    top = module.partition(".")[0]
    project = PROJECTS.get(top) or top.lower().replace("_", "-")
    version = known.packages.get(f"pip:{project}")
    if not version and top not in PROJECTS:
        return None
    return (
        f"code, or a model that it loads, was probably made with another version of {project} than the "
        f"installed {version or 'one'}. Recreate them with this version, or add the version that you used "
        f"to {known.where_to_list(PIP_FILE)}. An old one may need an old Python. {advice.SEE_OLD_PYTHON}"
    )


def module(name: str, known: Circumstances) -> str:
    """Return the remedy for a missing module. If Python lacks `a.b`, it has found `a`."""
    top, lacks = name.partition(".")[0], f"Python has no module {name}."
    if name in ("matlab", "matlab.engine"):
        return f"{lacks} {known.no_matlab()}"
    if name != top:
        if remedy := other_version(name, known):
            return f"{lacks} If that name is spelled correctly, the {remedy}"
        return (
            f"{lacks} It found {top}, so a file of yours is not in the archive, or {top} is another version."
        )
    if name in _OF_OLD_PYTHONS:
        return f"{lacks} Only older Pythons have it, so update the code. {known.another_python()}"
    if name in ("tkinter", "_tkinter") and not known.from_dockerfile:
        return f"{lacks} Add python3-tk to {known.where_to_list(APT_FILE)}."
    if project := PROJECTS.get(name):
        if version := known.packages.get(f"pip:{project}"):
            return (
                f"{lacks} {project} {version} is installed, so the script ran a different Python, or "
                "changed the import path."
            )
        large = f" {advice.SEE_PYTORCH}" if project.startswith("torch") else ""
        return f"{lacks} Add {project} to {known.where_to_list(PIP_FILE)}.{large}"
    return (
        f"{lacks} If it is yours, put it in the archive, where Python looks for it. If it comes from a "
        "package, find the package's name with `pip list` on your machine, since its name may differ from "
        f"the module's, and add it to {known.where_to_list(PIP_FILE)}."
    )


def is_well_known(path: str) -> bool:
    """Return True if a file that was not found is a program with a remedy of its own."""
    name = path.rpartition("/")[2]
    return name == "matlab" or name in _DEBIAN_PACKAGES or _is_python(name)


def _is_python(name: str) -> bool:
    return bool(re.fullmatch(r"(python|pip)(2|[23]\.\d+)", name))


def program(path: str, known: Circumstances) -> str:
    name, lacks = path.rpartition("/")[2], f"there is no program {path}."
    if advice.is_matlab(name):
        return f"{lacks} {known.no_matlab()}"
    if _is_python(name):
        return f"{lacks} Call {'pip3' if name.startswith('pip') else 'python3'}. {known.another_python()}"
    if name in ("conda", "mamba", "activate") and not known.from_dockerfile:
        return f"{lacks} Call python3, and add the packages to {known.where_to_list(PIP_FILE)}."
    if name in ("nvidia-smi", "nvcc"):
        return f"{lacks} It is one of NVIDIA's tools, so make the script work without it."
    if "/" in path:
        return f"{lacks} Check that path, and the program that the file's first line names."
    if package := _DEBIAN_PACKAGES.get(name):
        return f"{lacks} Add {package} to {known.where_to_list(APT_FILE)}."
    return (
        f"{lacks} If it is yours, call it by its path, such as ./{name}. "
        f"Otherwise add the package that provides it to {known.where_to_list(APT_FILE)}."
    )


def library(name: str, known: Circumstances) -> str:
    lacks = f"the library {name} is missing."
    if advice.is_matlab(name):
        return f"{lacks} It belongs to MATLAB's runtime. {known.no_matlab()}"
    if re.match(r"lib(cu(da|blas|dnn|fft|rand|solver|sparse|pti)|nccl|nv[A-Za-z])", name):
        return f"{lacks} It belongs to NVIDIA's CUDA" + (f", and {why}" if (why := known.no_gpu()) else ".")
    if name.startswith("libpython"):
        return (
            f"{lacks} Something was built for another Python: build it in setup.sh. {known.another_python()}"
        )
    if package := _DEBIAN_PACKAGES.get(name):
        return f"{lacks} Add {package} to {known.where_to_list(APT_FILE)}."
    return (
        f"{lacks} If it is yours, build it in setup.sh and load it by its path. "
        f"Otherwise add the package that provides it to {known.where_to_list(APT_FILE)}."
    )
