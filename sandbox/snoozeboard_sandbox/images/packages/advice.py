"""Advice that several messages give, and the sections of the entrant's guide that they point to."""

import re

SEE_OLD_PYTHON = "See docs/entrants.md#old-python-versions."
SEE_MATLAB = "See docs/entrants.md#matlab."
SEE_PYTORCH = "See docs/entrants.md#pytorch-without-cuda."
SEE_NO_WHEEL = "See docs/entrants.md#packages-with-no-wheel."

NO_MATLAB = (
    "MATLAB is not provided, unless the organisers offer an image that has it. "
    "GNU Octave runs most MATLAB code, and is the Debian package octave."
)
FREEZE = "Write the list with `pip list --format=freeze`, and keep the packages that the entry uses."
# Only real names, since an entry's own `matlab_io` has no need of MATLAB.
_MATLAB = re.compile(
    r"matlab([-_]?(engine([-_]?for[-_]?python)?|runtime|support|r?20\d\d[ab]))?|mcr"
    r"|libmw(mcl|launch)\w*\.so.*",
    re.IGNORECASE,
)


def is_matlab(name: str) -> bool:
    """Return whether a package, program or library is part of MATLAB or of its runtime."""
    return bool(_MATLAB.fullmatch(name))


def another_python(*, may_build: bool | None = None) -> str:
    """Say how to get another Python. `may_build` is whether the challenge builds Dockerfiles, if known."""
    ways = {
        True: "send a Dockerfile that starts from it",
        False: "ask the organisers for an image that has it",
        None: "send a Dockerfile if the challenge allows it, or ask the organisers",
    }
    return f"For another Python, {ways[may_build]}. {SEE_OLD_PYTHON}"
