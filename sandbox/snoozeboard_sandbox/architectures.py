"""Which processor an image or a prepared entry is for. The names are Docker's."""

from collections.abc import Mapping
from dataclasses import dataclass

from snoozeboard_sandbox.errors import PlatformFault

_BY_KERNEL_NAME = {"x86_64": "amd64", "aarch64": "arm64"}
_BY_BINUTILS = {"apt:binutils-x86-64-linux-gnu": "amd64", "apt:binutils-aarch64-linux-gnu": "arm64"}


def named(machine: str) -> str:
    return _BY_KERNEL_NAME.get(machine, machine)


def recorded(architecture: str | None, packages: Mapping[str, str]) -> str:
    """Return a stored entry's architecture, or "". Version 0.1.0 recorded none, but its compiler shows it."""
    shown = [name for package, name in _BY_BINUTILS.items() if package in packages]
    return named(architecture or (shown[0] if len(shown) == 1 else ""))


@dataclass(frozen=True)
class Host:
    """A host says which images it runs. A worker never `emulates`: slowed entries would exceed limits."""

    architecture: str
    emulates: bool

    def is_foreign(self, architecture: str) -> bool:
        native = ("", self.architecture, *(["386"] if self.architecture == "amd64" else []))
        return bool(self.architecture) and named(architecture) not in native

    def refuses(self, architecture: str) -> bool:
        return self.is_foreign(architecture) and not self.emulates

    def check(self, architecture: str, what: str) -> None:
        if self.refuses(architecture):
            raise PlatformFault(
                f"{what} is for {named(architecture)}, and this worker runs {self.architecture}. "
                "Give all workers and their images the same architecture."
            )

    def not_emulated(self, architecture: str, fault: Exception) -> PlatformFault:
        return PlatformFault(
            f"This image is for {architecture}, and it did not run on this engine, which is for "
            f"{self.architecture}. Turn on the engine's emulation, or use a machine with {architecture}. "
            f"{fault}"
        )
