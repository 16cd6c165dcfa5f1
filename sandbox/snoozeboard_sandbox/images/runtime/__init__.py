"""The image that entries start from: one that the operator names, or the default, built when first needed.

The default and its base carry no installation's label, so every installation on an engine shares them
and none reaps them.
"""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from snoozeboard_sandbox.contract import discard
from snoozeboard_sandbox.docker.engine import BUILDING_LABEL, engine_faults
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.packages import apt, pip
from snoozeboard_sandbox.images.packages.declared import read_declared
from snoozeboard_sandbox.images.packages.inventory import differences, installed
from snoozeboard_sandbox.images.registries import NotPulled, pull
from snoozeboard_sandbox.images.runtime.base import bootstrap, remove_steps
from snoozeboard_sandbox.images.work import ImageWork

RECIPE = Path(__file__).with_name("image")
RELEASE = "trixie"
PULLED_BASE = f"debian:{RELEASE}-slim"
MADE_BASE = f"snoozeboard-base:{RELEASE}"
REPOSITORY = "snoozeboard-runtime"

_LABELS = {BUILDING_LABEL: "runtime"}


def default_runtime(base: str | None = None) -> str:
    """Return the default image's name, which changes with its recipe and with a chosen `base`."""
    digest = hashlib.sha256((base or "").encode())
    for name in ("Dockerfile", "dependencies.txt", "requirements.txt"):
        digest.update(hashlib.sha256((RECIPE / name).read_text().encode()).digest())
    return f"{REPOSITORY}:{digest.hexdigest()[:12]}"


def ensure_runtime(work: ImageWork, image: str | None = None, *, base: str | None = None) -> str:
    """Return the id of `image`, pulled if absent, or of the default runtime, built if absent.

    `base` builds the default's recipe on another Debian image, under a name of its own.
    """
    work = replace(work, labels=_LABELS)
    with engine_faults(f"get the image {image}" if image else "build the runtime image"):
        if image:
            return _get(work, image)
        name = default_runtime(base)
        if found := work.image_id(name):
            return found
        with work.alone("runtime"):
            return work.image_id(name) or _build(work, name, base)


def nearest_runtime(work: ImageWork, present: str, pins: Mapping[str, str]) -> str:
    """Return the runtime that best meets the pins. An old one may have packages that no mirror has."""
    others = [str(image["Id"]) for image in work.api.images(REPOSITORY)]
    return min([present, *others], key=lambda image: len(differences(installed(work, image), pins)))


def ensure_base(work: ImageWork) -> str:
    """Return the name of a minimal Debian image: the official one, or with no registry one made here."""
    work = replace(work, labels=_LABELS)
    with engine_faults("make the Debian base image"), work.alone("base"):
        for name in (PULLED_BASE, MADE_BASE):
            if work.image_id(name):
                return name
        try:
            _get(work, PULLED_BASE)
            return PULLED_BASE
        except NotPulled as fault:
            # Other workers have got the official one, and this one soon will.
            if fault.busy or fault.bad_login:
                raise
            work.log(f"{fault}\nMaking a base from Debian's packages instead")
        work.api.tag(bootstrap(work, RELEASE), MADE_BASE)
        return MADE_BASE


def _get(work: ImageWork, image: str) -> str:
    if found := work.image_id(image):
        return found
    work.log(f"Pulling {image}")
    return pull(work, image)


def _build(work: ImageWork, name: str, base: str | None) -> str:
    started = time.monotonic()
    work.log(f"Building the runtime image {name}. This happens once.")
    image = base = _get(work, base or ensure_base(work))
    # The installers' own hundreds of lines matter only if they fail, and the fault quotes those.
    quiet, declared = replace(work, on_log=discard), read_declared(RECIPE)
    try:
        # First, since on some storage drivers a step takes time by the size of the whole image.
        image = _configure(work, image)
        work.log("Installing Python, gcc and make")
        image = apt.install(quiet, image, declared.apt)
        work.log("Installing numpy, scipy, h5py, scikit-learn and wfdb")
        image = pip.install(quiet, image, declared.pip, complete=True)
        work.api.tag(image, name)
    except BaseException as error:
        remove_steps(work, image, base)
        if isinstance(error, EntryFault):
            raise PlatformFault(f"Could not build the runtime image. Its {error}") from error
        raise
    work.log(f"Built {name} in {time.monotonic() - started:.0f} s")
    return image


def _configure(work: ImageWork, base: str) -> str:
    api, context = work.api, {"/Dockerfile": trees.file_with((RECIPE / "Dockerfile").read_bytes())}
    options = {"target": "configured", "buildargs": json.dumps({"BASE": base}), "networkmode": "none"}
    # Not `api.build`, which fetches every registry's login and fails if one credential helper does.
    response = api.post(
        f"{api.base_url}/v{api.api_version}/build",
        params=options | {"forcerm": "1"},
        data=b"".join(trees.as_tar(context)),
        headers={"Content-Type": "application/x-tar"},
        timeout=max(work.seconds_left(), 60),
    )
    events = [json.loads(line) for line in response.text.splitlines()] if response.ok else []
    images = [event["aux"]["ID"] for event in events if "aux" in event]
    if not images or any("errorDetail" in event for event in events):
        raise PlatformFault(f"Could not build the runtime image:\n{response.text[-1500:]}")
    return str(images[-1])
