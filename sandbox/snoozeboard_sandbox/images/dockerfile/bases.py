"""The images that a Dockerfile may name, and where each comes from."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_sandbox.architectures import Host
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.packages.steps import Job
from snoozeboard_sandbox.images.references import REFERENCE, mapped, matched, names_owner, names_repository
from snoozeboard_sandbox.images.registries import NotPulled, pull

RUNTIME = "snoozeboard-runtime"


def refusal(reference: str, allowed: Sequence[str]) -> str | None:
    if len(reference) > 400 or not REFERENCE.fullmatch(reference) or reference.startswith("sha256:"):
        return f"{reference[:100]!a} is not a valid image name. Use a name such as python:3.12."
    if reference in (RUNTIME, "scratch") or any(matched(each, reference) is not None for each in allowed):
        return None
    return (
        f"this challenge does not allow the image {reference}. Use one of: {', '.join([*allowed, RUNTIME])}."
    )


@dataclass(frozen=True, kw_only=True)
class Bases:
    job: Job
    allowed: Sequence[str]
    sources: Mapping[str, str]
    pulled: Cache
    runtime: str
    host: Host

    def get(self, reference: str) -> str:
        """The image's id. Raises `BuildFault`, with words that follow a line's number."""
        if cause := refusal(reference, self.allowed):
            raise BuildFault(cause)
        if reference == RUNTIME:
            return self.runtime
        source = mapped(reference, self.sources)
        # With a tag, the engine cannot take a name for the start of an image's id.
        name = source or reference + ("" if ":" in reference.rpartition("/")[2] else ":latest")
        image = self.job.image_id(name) or self._pull(name, reference, source)
        details = self.job.client.api.inspect_image(image)
        if INSTALLATION_LABEL in (details["Config"].get("Labels") or {}):  # made for some entry
            raise BuildFault(f"there is no image {reference}. Check its name and tag.")
        # The engine pulls an image that has only one architecture, whichever that is.
        if self.host.is_foreign(architecture := details["Architecture"]):
            mismatch = f"{reference} is for {architecture}, and the sandbox runs {self.host.architecture}."
            if self.host.refuses(architecture) and not source:
                raise BuildFault(f"the image {mismatch} Choose another base.")
            self.host.check(architecture, f"The image {name}")
            self.job.log(f"Note: {mismatch} It works only if the engine emulates {architecture}.")
        return image

    def without_volumes(self, image: str, scratch: Path) -> str:
        """A commit would leave out whatever is copied into a volume."""
        api, key = self.job.client.api, ["without volumes", image]
        details = api.inspect_image(image)
        if not details["Config"].get("Volumes"):
            return image
        if found := self.pulled.get(key):
            return found
        plain = layers.Image(
            name=self.pulled.name_of(key),
            architecture=details["Architecture"],
            settings=details["Config"] | {"Volumes": None},
            layers=details["RootFS"]["Layers"],
        )
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            saved = layers.saved(api, image, plain.layers, Path(folder), self.job.stop)
            paths = {digest: path.rename(path.with_name(digest[7:])) for digest, path in saved}
            self.pulled.put(key, loaded := layers.load(api, plain, layers.from_files(paths), self.job.stop))
        return loaded

    def _pull(self, name: str, reference: str, source: str | None) -> str:
        """The image is kept under a name of ours alone, so that it goes when nobody has used it for long."""
        listed = [each for each in self.allowed if matched(each, reference) is not None]
        naming = (
            [each for each in self.sources.values() if matched(each, name) is not None] if source else listed
        )
        # The operator's login is for what the operator or the challenge names, not for all that `*` allows.
        keys = [each for each in self.sources if matched(each, reference) is not None]
        logged_in = any(map(names_owner, naming)) and any(map(names_owner, [*listed, *keys]))
        key = name if logged_in else ["without a login", name]
        if found := self.pulled.get(key):
            return found
        self.job.log(f"Pulling {reference}")
        with self.job.alone("pull"):
            if found := self.pulled.get(key):
                return found
            try:
                image = pull(self.job, name, logged_in=logged_in)
            except NotPulled as fault:
                if fault.absent and source not in self.sources.values():
                    raise BuildFault(
                        f"there is no image {reference} for this platform. Check its name and tag."
                    ) from None
                chosen = not any(map(names_repository, listed))  # by the entrant, who may have misspelt it
                if fault.denied and chosen and (fault.perhaps_absent or not logged_in):
                    raise BuildFault(
                        f"there is no image {reference}, or it is private. Check its name and tag."
                    ) from None
                raise PlatformFault(
                    f"{fault} SNOOZEBOARD_BASE_IMAGES can name a mirror or a local image."
                ) from fault
            else:
                self.pulled.put(key, image)
            finally:  # also of a pull that was cancelled as it ended
                self.pulled.untag(name)
            return image
