"""A program written against a release keeps working: its imports, its names and its arguments."""

import inspect
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from tests.released.names import PACKAGES, arguments


def released():
    modules = {}
    for listing in sorted(Path(__file__).parent.glob("*.txt")):
        for line in listing.read_text().splitlines():
            if not line.startswith(" "):
                names = modules.setdefault(line, [])
            else:
                names.append(line.strip())
    return modules


RELEASED = released()


def breaks(old, new):
    """Why a call that fitted the old signature would not fit the new one, or None."""
    kinds = inspect.Parameter

    def positional(signature):
        return [each.name for each in signature.parameters.values() if each.kind < kinds.VAR_POSITIONAL]

    if positional(new)[: len(positional(old))] != positional(old):
        return "the positional arguments differ"
    named = [each for each in old.parameters.values() if each.kind is kinds.KEYWORD_ONLY]
    for given in (lambda each: True, lambda each: each.default is each.empty):
        by_place = [name for name in positional(old) if given(old.parameters[name])]
        try:
            new.bind(*by_place, **{each.name: None for each in named if given(each)})
        except TypeError as error:
            return str(error)
    open_ended = {kinds.VAR_POSITIONAL, kinds.VAR_KEYWORD}
    lost = open_ended & {each.kind for each in old.parameters.values()}
    return "it takes no further arguments" if lost - {each.kind for each in new.parameters.values()} else None


@pytest.mark.parametrize("package", PACKAGES)
def test_every_released_name_imports_from_its_old_path_and_takes_its_old_arguments(package):
    listed = [
        (module, line) for module, lines in RELEASED.items() for line in lines if f"_{package}." in module
    ]
    problems = []
    for module, line in listed:
        name, bracket, rest = line.partition("(")
        try:
            thing = reduce(getattr, name.split("."), import_module(module))
        except (ImportError, AttributeError) as error:
            problems.append(f"{module}.{name}: {error}")
            continue
        if inspect.ismodule(thing):
            problems.append(f"{module}.{name}: a module of that name hides it")
        elif bracket:
            old = inspect.signature(eval(f"lambda {rest[:-1]}: None"))
            if why := breaks(old, new) if (new := arguments(thing)) else "it cannot be called":
                problems.append(f"{module}.{line}: {why}")
    assert listed
    assert problems == []


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (lambda a, b=1, *, c: None, True),
        (lambda a, b=1, d=2, *, c=3, e=4: None, True),
        (lambda a, *, c: None, False),
        (lambda a, b, *, c: None, False),
        (lambda b, a=1, *, c: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c, d: None, False),
    ],
)
def test_the_check_of_arguments_tells_an_addition_from_a_break(new, fits):
    old = inspect.signature(lambda a, b=1, *, c: None)
    assert (breaks(old, inspect.signature(new)) is None) is fits


def test_an_old_name_gives_the_same_module_however_it_is_imported():
    program = """
import snoozeboard_core.quota
from snoozeboard_core import quota, accounts
from snoozeboard_core.accounts import *
from snoozeboard_core.entries import quota as new
from snoozeboard_core.accounts import accounts as new_accounts
from snoozeboard_scoring.metrics.tally import Tally
import importlib, pickle

assert snoozeboard_core.quota is quota is new is importlib.import_module("snoozeboard_core.quota")
assert new.__name__ == new.__spec__.name == "snoozeboard_core.entries.quota"
assert accounts.add_user is add_user is new_accounts.add_user
assert "add_user" in dir(accounts) and not hasattr(accounts, "no_such_name")
assert pickle.loads(b"csnoozeboard_scoring.tally\\nTally\\n.") is Tally
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
