"""Trying the settings as the service starts, so that one that cannot work stops it before any entry waits."""

import errno
import logging
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress

from snoozeboard_core.errors import Problems
from snoozeboard_core.installation import Installation
from snoozeboard_core.logs import without_secrets
from snoozeboard_core.operations.sandboxes import mirrors_of
from snoozeboard_core.settings import Settings, misspelt
from snoozeboard_core.storage import challenges
from snoozeboard_core.storage.database import DATABASE_DOWN
from snoozeboard_core.text import some
from snoozeboard_sandbox.errors import PlatformFault

log = logging.getLogger(__name__)

_FULL = (errno.ENOSPC, errno.EDQUOT)  # no fault of a setting, and a worker's clean-up may end it


def _store_problems(installation: Installation) -> Iterator[str]:
    try:
        installation.store.check()
    except OSError as error:
        if error.errno == errno.EHOSTDOWN:
            log.warning("The store in SNOOZEBOARD_STORE_URL is not responding yet. %s", error.strerror)
        elif error.errno not in _FULL:
            name = "STORE_URL" if installation.settings.store_url else "HOME"
            yield f"SNOOZEBOARD_{name}: the store cannot be used. {error.strerror}."


def _broker_problems(installation: Installation) -> Iterator[str]:
    """Yield a problem if the broker refuses us. One that is down only slows workers, and is waited for."""
    from redis.exceptions import AuthenticationError, RedisError, ResponseError

    if installation.settings.broker_url is None:
        return
    try:
        with installation.celery.connection_for_write() as connection:
            connection.channel().close()
    except (AuthenticationError, ResponseError, ValueError, TypeError, KeyError) as error:
        yield f"SNOOZEBOARD_BROKER_URL: the broker cannot be used. {error}"
    except (RedisError, OSError) as error:
        log.warning("The broker in SNOOZEBOARD_BROKER_URL is not responding yet: %s", error)


def _folder_problems(settings: Settings) -> Iterator[str]:
    for folder in settings.data_map.values():
        if not folder.exists():
            yield f"SNOOZEBOARD_DATA_MAP: {folder} does not exist on this machine."
    if settings.views:
        try:
            settings.views.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=settings.views).close()
        except OSError as error:
            if error.errno not in _FULL:
                yield f"SNOOZEBOARD_VIEWS: {settings.views} cannot be written: {error.strerror}."


def _mirror_problems(settings: Settings) -> Iterator[str]:
    from snoozeboard_sandbox.images.mirrors import resolve

    try:
        resolve(mirrors_of(settings))
    except PlatformFault as error:
        yield str(error)


def _engine_problems(settings: Settings) -> Iterator[str]:
    """Yield each named runtime or network that the engine lacks. An engine that is down is waited for."""
    from snoozeboard_sandbox.docker.engine import connect, engine_faults

    if not (settings.oci_runtime or settings.install_network):
        return
    with suppress(PlatformFault), engine_faults("list its runtimes"), closing(connect(timeout=10)) as client:
        runtimes = client.api.info().get("Runtimes") or {}
        runtime = settings.oci_runtime
        if runtime and runtime not in runtimes:
            yield (
                f"SNOOZEBOARD_OCI_RUNTIME: the Docker engine has no {runtime}, only {some(sorted(runtimes))}."
            )
        network, known = settings.install_network, client.api.networks()
        if network and not any(network == each["Name"] or each["Id"].startswith(network) for each in known):
            yield f"SNOOZEBOARD_INSTALL_NETWORK: the Docker engine has no network {network}."


def check(installation: Installation, *, worker: bool) -> None:
    """Raise Problems for settings that cannot work. With `worker`, try those that only workers use too."""
    settings = installation.settings
    for given, meant in misspelt().items():
        log.warning("%s is not a setting, and has no effect. Did you mean %s?", given, meant)
    with suppress(*DATABASE_DOWN), installation.read() as db:
        for challenge in (each for each in challenges.every(db) if each.needs_load):
            log.warning("%s", challenges.load_wanted(challenge.slug))
    problems = [*_store_problems(installation), *_broker_problems(installation)]
    if worker:
        problems += _folder_problems(settings)
    if worker and settings.sandbox == "docker":
        problems += [*_mirror_problems(settings), *_engine_problems(settings)]
    if problems:
        raise Problems("The environment", [without_secrets(each) for each in problems])
