"""Pulling an image. The engine keeps no logins: each pull brings its own, from the client's configuration."""

import re
from typing import Any

from docker import auth
from docker.errors import APIError, DockerException
from docker.utils import parse_repository_tag

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images.work import ImageWork

# The engine passes a registry's answer on only as text, which differs between its two image stores.
_DENIED = re.compile(r"denied|unauthorized|no basic auth|authorization failed|forbidden|HTTP 40[13]", re.I)
_ABSENT = re.compile("manifest unknown|not found|no matching manifest|no match for platform")
_BUSY = re.compile(r"too ?many ?requests|rate limit|HTTP 429|unexpected (HTTP )?status\b.*: 5\d\d ", re.I)
_BAD_LOGIN = re.compile(
    r"expired|incorrect username|invalid (token|username|credential)|reauthenticate|revoked"
    r"|HEAD request to \S+: 401 ",
    re.I,
)
# A firewall's page, or a wrong address. containerd's store asks by HEAD, so it never sees who refused.
_NO_REGISTRY = re.compile(r"error parsing HTTP \d+ response body|HEAD request to \S+: 403 ")


def _without(image: str, answer: str) -> str:
    """Remove the image's name and tag from the answer, because an entrant may have chosen their words."""
    repository, tag = parse_repository_tag(image)
    path = repository.partition("/")[2] or repository
    for chosen in (image, f"/{path}", f"for {repository},", f"/manifests/{tag}"):
        answer = answer.replace(chosen, "/")
    return answer


class NotPulled(PlatformFault):
    def __init__(self, image: str, answer: str, *, login_trouble: str = "") -> None:
        said = _without(image, answer)
        self.busy = bool(_BUSY.search(said))
        answered = not (self.busy or _NO_REGISTRY.search(said))
        self.denied = answered and bool(_DENIED.search(said))
        self.bad_login = self.denied and bool(_BAD_LOGIN.search(said))
        self.absent = answered and not self.denied and bool(_ABSENT.search(said))
        # Some registries give one answer for a repository that is private and for one that does not exist.
        self.perhaps_absent = (
            self.denied and not (login_trouble or self.bad_login) and "does not exist" in said
        )
        remedy = ""
        if self.denied or (not self.busy and "HEAD request" in said and _DENIED.search(said)):
            remedy = " If it is private, use `docker login` as the worker's user: see docs/images.md."
        elif self.busy:
            remedy = " Try again later. A registry may allow more pulls after `docker login`."
        super().__init__(f"Could not pull {image}: {answer.rstrip('.')}.{login_trouble}{remedy}")


def _login(image: str) -> dict[str, Any]:
    """Read the login anew. docker-py reads it only once, and a worker outlives a token that expires."""
    registry, _ = auth.resolve_repository_name(image)
    return dict(auth.load_config().resolve_authconfig(registry) or {})


def pull(work: ImageWork, image: str, *, logged_in: bool = True) -> str:
    """Pull an image and return its id."""
    api, login, trouble, failure = work.api, {}, "", None
    try:
        login = _login(image) if logged_in else {}
    except (DockerException, OSError, ValueError) as error:  # a public image needs none
        trouble = f" The login could not be read: {error}."
    try:
        for event in api.pull(image, stream=True, decode=True, auth_config=login):
            work.check()
            failure = failure or (event.get("errorDetail") or {}).get("message")
            if event.get("status") == "Pull complete":
                work.log(f"Pulled layer {event.get('id')}")
    except APIError as error:
        failure = str(error.explanation)
    if failure:
        raise NotPulled(image, failure, login_trouble=trouble)
    return str(api.inspect_image(image)["Id"])
