"""Searching with organisers' regular expressions, which can take exponential time.

`re` holds the GIL and no other thread can stop it, so it runs in a child process. Engines that can be stopped
read some patterns differently, which would change scores.
"""

import json
import pickle
import subprocess
import sys
from collections.abc import Mapping

from snoozeboard_scoring.errors import InvalidData, quoted

SECONDS = 10  # for each pattern

# The child ends itself, so that it stops even if its parent has been killed.
_PROGRAM = """
import faulthandler, json, pickle, re, sys
text, patterns, seconds = pickle.load(sys.stdin.buffer)
for pattern in patterns:
    faulthandler.dump_traceback_later(seconds, exit=True)
    found = re.search(pattern, text, re.MULTILINE)
    print(json.dumps(found and (found[found.re.groups] or "")), flush=True)
"""


def search(text: str, patterns: Mapping[str, str]) -> dict[str, str]:
    """Return the text that each metric's pattern captures, or all that it matches if it has no group."""
    task = pickle.dumps((text, list(patterns.values()), SECONDS))
    done = subprocess.run([sys.executable, "-I", "-S", "-c", _PROGRAM], input=task, capture_output=True)
    found = dict(zip(patterns, map(json.loads, done.stdout.splitlines()), strict=False))
    for name in patterns:
        if name not in found and b"Timeout (" in done.stderr:
            raise InvalidData(
                f"The pattern of {quoted(name)} took more than {SECONDS} seconds on the score file. "
                "Simplify it: avoid a repeat inside a repeat, and start it with fixed text."
            )
        if name not in found:
            raise OSError(f"The search of the score file failed ({done.returncode}): {done.stderr[-300:]!r}")
        if found[name] is None:
            raise InvalidData(f"The pattern of {quoted(name)} matches nothing in the score file.")
    return found
