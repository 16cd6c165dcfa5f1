"""A copy of the runtime image's layers in the user's cache folder.

The engine takes half a minute to export them, and every new installation, such as a demo's, stores them.
"""

import contextlib
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from snoozeboard_sandbox.errors import DamagedLayer
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.supervision import draft_of


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snoozeboard", "layers")


def _copied(work: ImageWork, digest: str, target: Path) -> bool:
    with contextlib.suppress(OSError, DamagedLayer):
        shutil.copyfile(_cache() / digest[7:], target)
        layers.check(digest, lambda _: target.open("rb"), work.stop)
        return True
    return False


def _remember(path: Path, current: Collection[str]) -> None:
    with contextlib.suppress(OSError), draft_of(_cache() / path.name) as draft:  # it is only a cache
        shutil.copyfile(path, draft)
        draft.replace(draft.with_name(path.name))
        for other in _cache().glob("[0-9a-f]*"):
            if f"sha256:{other.name}" not in current:
                other.unlink()


def export(work: ImageWork, runtime: str, wanted: Collection[str], folder: Path) -> dict[str, Path]:
    """Write those wanted layers that the runtime image has into the folder, and return them by digest."""
    own = work.api.inspect_image(runtime)["RootFS"]["Layers"] if work.image_id(runtime) else []
    paths = {digest: folder / digest[7:] for digest in own if digest in wanted}
    with work.alone("runtime-layers") if paths else contextlib.nullcontext():
        missing = [digest for digest, path in paths.items() if not _copied(work, digest, path)]
        for _, path in layers.export(work, runtime, missing, folder):
            _remember(path, own)
    return paths
