"""The sandbox that the settings ask for."""

from pydantic import SecretStr

from snoozeboard_core.errors import Refused
from snoozeboard_core.settings import Settings
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.images.mirrors import Mirrors


def _reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None


def mirrors_of(settings: Settings) -> Mirrors:
    return Mirrors(
        apt_mirror=_reveal(settings.apt_mirror),
        pip_index=_reveal(settings.pip_index),
        pip_extra_index=_reveal(settings.pip_extra_index),
        proxy=_reveal(settings.proxy),
        certificates=settings.certificates,
        network=settings.install_network,
    )


def open_sandbox(
    settings: Settings, *, installation: str, counting: bool = True, emulates: bool = False
) -> Sandbox:
    """Counting instructions needs the runtime image. Without it, the equivalent CPU time is the limit."""
    if settings.sandbox == "local":
        from snoozeboard_sandbox.local import LocalSandbox

        return LocalSandbox(installation=installation, folder=settings.home / "local", emulates=emulates)

    from snoozeboard_sandbox.docker.counter import INSTRUCTIONS
    from snoozeboard_sandbox.docker_sandbox import DockerSandbox
    from snoozeboard_sandbox.images.references import BuildPolicy

    return DockerSandbox(
        installation=installation,
        image=settings.image,
        runtime=settings.oci_runtime,
        mirrors=mirrors_of(settings),
        event=INSTRUCTIONS if counting else None,
        reach=BuildPolicy(images=settings.base_images, hosts=settings.build_hosts),
        emulates=emulates,
    )


def require_engine(settings: Settings) -> None:
    from snoozeboard_sandbox.docker_sandbox import engine_trouble

    if settings.sandbox == "docker" and (trouble := engine_trouble()):
        raise Refused(f"{trouble} For code that you trust, --sandbox local runs it with no isolation.")
