"""A copy of the runtime image's layers in the user's cache folder.

The engine takes half a minute to export them, and every new installation, such as a demo's, stores them.
"""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from snoozeboard_sandbox.errors import DamagedLayer
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.packages.steps import Job
from snoozeboard_sandbox.supervision import draft_of


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snoozeboard", "layers")


def _copied(job: Job, digest: str, target: Path) -> bool:
    with contextlib.suppress(OSError, DamagedLayer):
        shutil.copyfile(_cache() / digest[7:], target)
        layers.check(digest, lambda _: target.open("rb"), job.stop)
        return True
    return False


def _remember(path: Path, current: Collection[str]) -> None:
    with contextlib.suppress(OSError), draft_of(_cache() / path.name) as draft:  # it is only a cache
        shutil.copyfile(path, draft)
        draft.replace(draft.with_name(path.name))
        for other in _cache().glob("[0-9a-f]*"):
            if f"sha256:{other.name}" not in current:
                other.unlink()


def exported(job: Job, runtime: str, wanted: Collection[str], folder: Path) -> Iterator[tuple[str, Path]]:
    """Those of the `wanted` layers that the runtime image has, compressed."""
    api = job.client.api
    own = api.inspect_image(runtime)["RootFS"]["Layers"] if job.image_id(runtime) else []
    paths = {digest: folder / digest[7:] for digest in own if digest in wanted}
    with job.alone("runtime-layers") if paths else contextlib.nullcontext():
        if missing := [digest for digest, path in paths.items() if not _copied(job, digest, path)]:
            for digest, layer in layers.saved(api, runtime, missing, folder, job.stop):
                _remember(layers.compress(layer, paths[digest], job.stop), own)
    yield from paths.items()
