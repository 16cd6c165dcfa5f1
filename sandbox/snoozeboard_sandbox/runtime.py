"""The image that entries start from: one that the operator names, or the default, built when first needed.

The default and its base carry no installation's label, so every installation on an engine shares them
and none reaps them.
"""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.packages_apt import install_debian_packages
from snoozeboard_sandbox.packages_declared import read_declared
from snoozeboard_sandbox.packages_mirrors import Mirrors, resolve
from snoozeboard_sandbox.packages_pip import install_wheels
from snoozeboard_sandbox.packages_steps import Job, engine_faults
from snoozeboard_sandbox.runtime_base import bootstrap

if TYPE_CHECKING:
    from docker import DockerClient

RECIPE = Path(__file__).with_name("runtime_image")
RELEASE = "trixie"
PULLED_BASE = f"debian:{RELEASE}-slim"
MADE_BASE = f"snoozeboard-base:{RELEASE}"
REPOSITORY = "snoozeboard-runtime"

_HOST = Mirrors()


def default_runtime(base: str | None = None) -> str:
    """The default image's name, which changes with its recipe and with a chosen `base`."""
    digest = hashlib.sha256((base or "").encode())
    for name in ("Dockerfile", "dependencies.txt", "requirements.txt"):
        digest.update(hashlib.sha256((RECIPE / name).read_text().encode()).digest())
    return f"{REPOSITORY}:{digest.hexdigest()[:12]}"


def ensure_runtime(
    client: "DockerClient",
    image: str | None = None,
    *,
    on_log: Callable[[str], None] = lambda _: None,
    mirrors: Mirrors = _HOST,
    base: str | None = None,
) -> str:
    """Return the id of `image`, pulled if absent, or of the default runtime, built if absent.

    `base` builds the default's recipe on another Debian image, under a name of its own.
    """
    job = Job(client, {}, on_log)
    with engine_faults(f"get the image {image}" if image else "build the runtime image"):
        if image:
            return job.image_id(image) or _pull(job, image)
        name = default_runtime(base)
        if found := job.image_id(name):
            return found
        with job.alone("runtime"):
            return job.image_id(name) or _build(job, name, base, mirrors)


def ensure_base(
    client: "DockerClient", *, on_log: Callable[[str], None] = lambda _: None, mirrors: Mirrors = _HOST
) -> str:
    """Return the name of a minimal Debian image: the official one, or failing that one made here."""
    from docker.errors import APIError

    job = Job(client, {}, on_log)
    with engine_faults("make the Debian base image"), job.alone("base"):
        for name in (PULLED_BASE, MADE_BASE):
            if job.image_id(name):
                return name
        try:
            _pull(job, PULLED_BASE)
            return PULLED_BASE
        except (APIError, PlatformFault):
            job.log(f"{PULLED_BASE} cannot be pulled, so a base is made from Debian's packages")
        _tag(job, bootstrap(job, resolve(mirrors), RELEASE), MADE_BASE)
        return MADE_BASE


def _tag(job: Job, image: str, name: str) -> None:
    repository, _, tag = name.partition(":")
    job.client.api.tag(image, repository, tag)


def _pull(job: Job, image: str) -> str:
    job.log(f"Pulling {image}")
    for event in job.client.api.pull(image, stream=True, decode=True):
        if "error" in event:
            raise PlatformFault(f"Could not pull {image}: {event['error']}")
    return str(job.client.api.inspect_image(image)["Id"])


def _build(job: Job, name: str, base: str | None, mirrors: Mirrors) -> str:
    started = time.monotonic()
    job.log(f"Building the runtime image {name}. This happens once.")
    base = base or ensure_base(job.client, on_log=job.on_log, mirrors=mirrors)
    image = job.image_id(base) or _pull(job, base)
    access, declared = resolve(mirrors), read_declared(RECIPE)
    # The installers' own hundreds of lines matter only if they fail, and the fault quotes those.
    quiet = Job(job.client, {}, lambda _: None)
    made: list[str] = []
    try:
        # First, since on some storage drivers a step takes time by the size of the whole image.
        made.append(_configure(job, image))
        job.log("Installing Python, gcc and make")
        made.append(install_debian_packages(quiet, made[-1], declared.apt, access))
        job.log("Installing numpy, scipy, h5py, scikit-learn and wfdb")
        made.append(install_wheels(quiet, made[-1], declared.pip, access, complete=True))
        _tag(job, made[-1], name)
    except BaseException as error:
        for layer in reversed(made):
            job.discard(layer)
        if isinstance(error, EntryFault):
            raise PlatformFault(f"Could not build the runtime image. Its {error}") from error
        raise
    job.log(f"Built {name} in {time.monotonic() - started:.0f} s")
    return made[-1]


def _configure(job: Job, base: str) -> str:
    output = image = ""
    for event in job.client.api.build(
        path=str(RECIPE),
        target="configured",
        buildargs={"BASE": base},
        network_mode="none",
        forcerm=True,
        rm=True,
        use_config_proxy=False,
        decode=True,
    ):
        output += event.get("stream", "")
        image = event.get("aux", {}).get("ID", image)
        if "error" in event:
            raise PlatformFault(f"Could not build the runtime image: {event['error']}\n{output[-1500:]}")
    return image
