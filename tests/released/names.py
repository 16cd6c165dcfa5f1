"""Lists every public name of the packages on the import path, with the arguments of those that take any.

Run it with a release's checkout on PYTHONPATH, and keep what it prints here as VERSION.txt.
"""

import ast
import inspect
import pkgutil
from enum import Enum
from importlib import import_module

PACKAGES = ("cli", "core", "migrations", "sandbox", "scoring", "server", "worker")
_NOT_MODULES = ("__main__", "snoozeboard_migrations.env", "snoozeboard_migrations.versions")


def arguments(thing):
    """A signature with no types, and with `...` for each default. None for what takes no call."""
    if not callable(thing) or isinstance(thing, type(Enum)):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (ValueError, TypeError):
        return None
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in parameters
    ]
    return inspect.Signature(bare)


def _defined(body):
    for node in body:
        if isinstance(node, ast.For):
            continue
        targets = getattr(node, "targets", None) or [getattr(node, "target", node)]
        for target in targets:
            for each in getattr(target, "elts", [target]):
                name = getattr(each, "name", None) or getattr(each, "id", "_")
                if not name.startswith("_"):
                    yield name, node


def _names(module):
    for name, node in _defined(ast.parse(inspect.getsource(module)).body):
        thing = getattr(module, name)
        yield name, thing
        for member, _ in _defined(node.body if isinstance(node, ast.ClassDef) else []):
            if hasattr(thing, member):  # a field with no default shows in the class's own arguments
                yield f"{name}.{member}", getattr(thing, member)


def main():
    for package in (import_module(f"snoozeboard_{name}") for name in PACKAGES):
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        for module in [package.__name__, *(each.name for each in found)]:
            if not any(part in module for part in _NOT_MODULES):
                print(module)
                for name, thing in dict(_names(import_module(module))).items():
                    called = inspect.isroutine(thing) or inspect.isclass(thing)
                    print(f"  {name}{(called and arguments(thing)) or ''}".replace("=Ellipsis", "=..."))


if __name__ == "__main__":
    main()
