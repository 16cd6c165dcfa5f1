"""The image that entries start from: one that the operator names, or the default, built when first needed.

The default and its base carry no installation's label, so every installation on an engine shares them
and none reaps them.
"""

import hashlib
import io
import json
import tarfile
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from docker import DockerClient

from snoozeboard_sandbox.docker.engine import BUILDING_LABEL, engine_faults
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images.mirrors import Mirrors, resolve
from snoozeboard_sandbox.images.packages.apt import install_debian_packages
from snoozeboard_sandbox.images.packages.declared import read_declared
from snoozeboard_sandbox.images.packages.inventory import differences, installed
from snoozeboard_sandbox.images.packages.pip import install_wheels
from snoozeboard_sandbox.images.packages.steps import Job
from snoozeboard_sandbox.images.registries import NotPulled, pull
from snoozeboard_sandbox.images.runtime.base import bootstrap

RECIPE = Path(__file__).with_name("image")
RELEASE = "trixie"
PULLED_BASE = f"debian:{RELEASE}-slim"
MADE_BASE = f"snoozeboard-base:{RELEASE}"
REPOSITORY = "snoozeboard-runtime"

_HOST = Mirrors()
_LABELS = {BUILDING_LABEL: "runtime"}


def default_runtime(base: str | None = None) -> str:
    """The default image's name, which changes with its recipe and with a chosen `base`."""
    digest = hashlib.sha256((base or "").encode())
    for name in ("Dockerfile", "dependencies.txt", "requirements.txt"):
        digest.update(hashlib.sha256((RECIPE / name).read_text().encode()).digest())
    return f"{REPOSITORY}:{digest.hexdigest()[:12]}"


def ensure_runtime(
    client: DockerClient,
    image: str | None = None,
    *,
    on_log: Callable[[str], None] = lambda _: None,
    mirrors: Mirrors = _HOST,
    base: str | None = None,
    stop: threading.Event | None = None,
) -> str:
    """Return the id of `image`, pulled if absent, or of the default runtime, built if absent.

    `base` builds the default's recipe on another Debian image, under a name of its own.
    """
    job = Job(client, _LABELS, on_log, stop=stop)
    with engine_faults(f"get the image {image}" if image else "build the runtime image"):
        if image:
            return job.image_id(image) or _pull(job, image)
        name = default_runtime(base)
        if found := job.image_id(name):
            return found
        with job.alone("runtime"):
            return job.image_id(name) or _build(job, name, base, mirrors)


def nearest_runtime(job: Job, present: str, pins: Mapping[str, str]) -> str:
    """An earlier version's runtime may still have packages that no mirror has any more."""
    others = [str(image["Id"]) for image in job.client.api.images(REPOSITORY)]
    return min([present, *others], key=lambda image: len(differences(installed(job, image), pins)))


def ensure_base(
    client: DockerClient, *, on_log: Callable[[str], None] = lambda _: None, mirrors: Mirrors = _HOST
) -> str:
    """Return the name of a minimal Debian image: the official one, or with no registry one made here."""
    job = Job(client, _LABELS, on_log)
    with engine_faults("make the Debian base image"), job.alone("base"):
        for name in (PULLED_BASE, MADE_BASE):
            if job.image_id(name):
                return name
        try:
            _pull(job, PULLED_BASE)
            return PULLED_BASE
        except NotPulled as fault:
            # Other workers have got the official one, and this one soon will.
            if fault.busy or fault.bad_login:
                raise
            job.log(f"{fault}\nMaking a base from Debian's packages instead")
        _tag(job, bootstrap(job, resolve(mirrors), RELEASE), MADE_BASE)
        return MADE_BASE


def _tag(job: Job, image: str, name: str) -> None:
    repository, _, tag = name.partition(":")
    job.client.api.tag(image, repository, tag)


def _pull(job: Job, image: str) -> str:
    job.log(f"Pulling {image}")
    return pull(job, image)


def _build(job: Job, name: str, base: str | None, mirrors: Mirrors) -> str:
    started = time.monotonic()
    job.log(f"Building the runtime image {name}. This happens once.")
    base = base or ensure_base(job.client, on_log=job.on_log, mirrors=mirrors)
    image = job.image_id(base) or _pull(job, base)
    access, declared = resolve(mirrors), read_declared(RECIPE)
    # The installers' own hundreds of lines matter only if they fail, and the fault quotes those.
    quiet = Job(job.client, job.labels, lambda _: None, stop=job.stop)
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
        if made:
            job.discard(made[-1], image)
        if isinstance(error, EntryFault):
            raise PlatformFault(f"Could not build the runtime image. Its {error}") from error
        raise
    job.log(f"Built {name} in {time.monotonic() - started:.0f} s")
    return made[-1]


def _configure(job: Job, base: str) -> str:
    api = job.client.api
    options = {"target": "configured", "buildargs": json.dumps({"BASE": base}), "networkmode": "none"}
    context = io.BytesIO()
    with tarfile.open(fileobj=context, mode="w", dereference=True) as archive:
        archive.add(RECIPE / "Dockerfile", "Dockerfile")
    # Not `api.build`, which fetches every registry's login and fails if one credential helper does.
    response = api.post(
        f"{api.base_url}/v{api.api_version}/build",
        params=options | {"forcerm": "1"},
        data=context.getvalue(),
        headers={"Content-Type": "application/x-tar"},
        timeout=max(job.seconds_left(), 60),
    )
    events = [json.loads(line) for line in response.text.splitlines()] if response.ok else []
    images = [event["aux"]["ID"] for event in events if "aux" in event]
    if not images or any("errorDetail" in event for event in events):
        raise PlatformFault(f"Could not build the runtime image:\n{response.text[-1500:]}")
    return str(images[-1])
