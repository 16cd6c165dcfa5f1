"""Keeps released import paths working after modules move. Each package lists its moves in `__init__.py`.

It is in this package because this is the one that all the others may import.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType

_homes: dict[str, list[str]] = {}


def keep(package: str, moves: Mapping[str, str]) -> None:
    """Each old name gives the first module listed for it, the very same object as its new name gives.

    Any further modules hold names that have left the first. If the first is the old name itself, as when a
    module has become a folder, only those names are forwarded.
    """
    if not _homes:
        sys.meta_path.insert(0, _Finder())
    for old, new in moves.items():
        _homes[f"{package}.{old}"] = [f"{package}.{name}" for name in new.split()]


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in _homes:
            return None
        if _homes[name][0] != name:
            origin = getattr(find_spec(_homes[name][0]), "origin", "")
            return ModuleSpec(name, _Loader(name, origin), origin=origin)
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        home, *others = _homes[self.name]
        if home == self.name:
            super().exec_module(module)
        else:
            module = sys.modules[self.name] = import_module(home)
        if others:
            _forward(module, others)


def _forward(module: ModuleType, others: Sequence[str]) -> None:
    own = vars(module)

    def public() -> list[str]:
        spaces = [own, *(vars(import_module(other)) for other in others)]
        return sorted({name for space in spaces for name in space if not name.startswith("_")})

    def moved(name: str) -> object:
        if name == "__all__":
            return public()
        # A folder's own modules are left to the import system, which asks here before it loads one.
        if not name.startswith("__") and not ("__path__" in own and find_spec(f"{module.__name__}.{name}")):
            for other in map(import_module, others):
                if name in vars(other):
                    return vars(other)[name]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    own.update(__getattr__=moved, __dir__=lambda: sorted({*own, *public()}))
