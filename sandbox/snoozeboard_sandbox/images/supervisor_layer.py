"""The Python, bash and C library that the supervisor runs on in an image that cannot be trusted.

They are an image of one layer, so that it is kept like any other, and a volume with the same files,
which sandboxes mount. Like the runtime image, both are shared by all installations and never removed.
"""

import contextlib
import tempfile
from pathlib import Path

from docker.errors import NotFound
from docker.types import Mount

from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.images import containers, layers, scripts
from snoozeboard_sandbox.images.work import ImageWork

REPOSITORY = "snoozeboard-kit"

_SCRIPT = Path(__file__).with_name("make_supervisor_layer.py")
_filled: dict[str, str] = {}  # when each volume that is known to be whole was made


def name_of(digest: str) -> str:
    return f"{REPOSITORY}:{digest[7:39]}"


def load(work: ImageWork, digest: str, architecture: str, content: layers.Content) -> None:
    if not work.image_id(name_of(digest)):
        layers.load(work, name_of(digest), layers.Image(architecture, {}, [digest], content))


def from_runtime(work: ImageWork, runtime: str) -> str:
    """Return the digest of the layer that is made from this runtime image."""
    api, script = work.api, _SCRIPT.read_bytes()
    tag = f"of-{digest_of(runtime.encode() + script)[7:39]}"
    with work.alone("kit"):
        if not work.image_id(f"{REPOSITORY}:{tag}"):
            command = "PATH=/usr/bin:/usr/local/bin python3 -IS /make.py"
            with scripts.run(work, runtime, command, {"/make.py": script}, quiet=True) as ended:
                ended.check("The runtime image cannot supervise Dockerfiles")
                layer = ended.container.read("/layer.tar")
            digest = digest_of(layer)
            load(work, digest, ended.base["Architecture"], layers.from_bytes(layer))
            api.tag(name_of(digest), REPOSITORY, tag)
    return str(api.inspect_image(f"{REPOSITORY}:{tag}")["RootFS"]["Layers"][0])


def volume(work: ImageWork, digest: str) -> str:
    """Return the name of the volume with the layer's files, which is filled from its image if need be."""
    api, name = work.api, name_of(digest).replace(":", "-")
    with contextlib.suppress(NotFound):
        if _filled.get(name) == api.inspect_volume(name)["CreatedAt"]:
            return name
    mount = Mount("/copy", name, no_copy=True)
    with work.alone("kit"), containers.created(work, name_of(digest), mounts=[mount]) as container:
        if container.stat("/copy/whole") is None:
            with tempfile.TemporaryDirectory() as folder:
                for _, layer in layers.saved(work, name_of(digest), [digest], Path(folder)):
                    api.put_archive(container.id, "/copy", layer.read_bytes())
    _filled[name] = api.inspect_volume(name)["CreatedAt"]
    return name
