"""The kit: what the supervisor runs on in an image that cannot be trusted.

It is an image of one layer, so that it is kept like any other, and a volume with the same files, which
sandboxes mount. Like the runtime image, both are shared by all installations and never removed.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

from docker.errors import NotFound
from docker.types import Mount

from snoozeboard_sandbox.digests import digest_of, file_digest
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.files import ImageFiles, created
from snoozeboard_sandbox.images.packages.steps import Job, put_files

REPOSITORY = "snoozeboard-kit"

_SCRIPT = Path(__file__).with_name("make_supervisor_layer.py")
_filled: dict[str, str] = {}  # when each volume that is known to be whole was made


def name_of(digest: str) -> str:
    return f"{REPOSITORY}:{digest[7:39]}"


def load(job: Job, digest: str, architecture: str, content: layers.Content) -> None:
    if not job.image_id(name_of(digest)):
        image = layers.Image(name=name_of(digest), architecture=architecture, settings={}, layers=[digest])
        layers.load(job.client.api, image, content, job.stop)


def from_runtime(job: Job, runtime: str) -> str:
    """The digest of the kit that is made from this image."""
    api, script = job.client.api, _SCRIPT.read_bytes()
    tag = f"of-{digest_of(runtime.encode() + script)[7:39]}"
    with job.alone("kit"):
        if not job.image_id(f"{REPOSITORY}:{tag}"):
            with (
                job.container(
                    runtime, "PATH=/usr/bin:/usr/local/bin python3 -IS /make_supervisor_layer.py"
                ) as maker,
                tempfile.TemporaryDirectory() as folder,
            ):
                put_files(maker, {"make_supervisor_layer.py": script})
                if (ended := job.run(maker, quiet=True)).status:
                    raise PlatformFault(f"The runtime image cannot supervise Dockerfiles:\n{ended.summary()}")
                with ImageFiles(api, str(maker.id)).archive("/kit.tar", Path(folder)) as wrapped:
                    inner = wrapped.extractfile("kit.tar")
                    assert inner
                    with (layer := Path(folder, "kit")).open("wb") as target:
                        shutil.copyfileobj(inner, target)
                digest = file_digest(layer)
                architecture = api.inspect_image(runtime)["Architecture"]
                load(job, digest, architecture, layers.from_files({digest: layer}))
            api.tag(name_of(digest), REPOSITORY, tag)
    return str(api.inspect_image(f"{REPOSITORY}:{tag}")["RootFS"]["Layers"][0])


def volume(job: Job, digest: str) -> str:
    """The name of the kit's volume, filled from its image if need be."""
    api, name = job.client.api, name_of(digest).replace(":", "-")
    with contextlib.suppress(NotFound):
        if _filled.get(name) == api.inspect_volume(name)["CreatedAt"]:
            return name
    mount = Mount("/copy", name, no_copy=True)
    with job.alone("kit"), created(api, name_of(digest), job.labels, [mount]) as files:
        if files.stat("/copy/whole") is None:
            with tempfile.TemporaryDirectory() as folder:
                for _, layer in layers.saved(api, name_of(digest), [digest], Path(folder), job.stop):
                    api.put_archive(files.container, "/copy", layer.read_bytes())
    _filled[name] = api.inspect_volume(name)["CreatedAt"]
    return name
