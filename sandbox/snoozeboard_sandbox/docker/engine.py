"""The connection to the engine, and the containers that run our own programs on it."""

import contextlib
import functools
import os
import re
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import docker
from docker import auth
from docker.constants import DEFAULT_UNIX_SOCKET
from docker.context import ContextAPI
from docker.errors import DockerException
from docker.types import LogConfig, Mount
from urllib3.exceptions import HTTPError

from snoozeboard_sandbox.architectures import Host
from snoozeboard_sandbox.channel import BOOTSTRAP, Channel
from snoozeboard_sandbox.docker import ssh
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.supervisor import wire

INSTALLATION_LABEL = "snoozeboard.installation"
OWNER_LABEL = "snoozeboard.owner"
KEY_LABEL = "snoozeboard.key"
BASE_LABEL = "snoozeboard.base"
CACHE_LABEL = "snoozeboard.cache"  # names the installation, on a volume that outlasts its jobs
# On what builds the runtime image, which belongs to no installation.
BUILDING_LABEL = "snoozeboard.building"
# How many layers an image had when its world-writable files were closed. Images built on it have more.
SEALED_LABEL = "snoozeboard.sealed"

ENGINE_ERRORS = (DockerException, HTTPError, OSError)

# The system's own Python, without site-packages: an entry's wheels must not run as root.
_START = 'for p in /usr/bin /usr/local/bin; do [ -x $p/python3 ] && break; done; exec $p/python3 -ISBc "$0"'
# Or the C library would read the image's locales and time zone.
_SUPERVISOR_VARIABLES = {"LC_ALL": "C", "TZ": "UTC0"}
_GPUS = "NVIDIA_VISIBLE_DEVICES"
_CONNECTIONS = 64


@contextlib.contextmanager
def engine_faults(doing: str) -> Iterator[None]:
    try:
        yield
    except ENGINE_ERRORS as error:
        raise PlatformFault(f"Could not {doing}: {getattr(error, 'explanation', None) or error}") from error


def connect(*, timeout: int) -> docker.DockerClient:
    """Connect to the engine that the `docker` command would use: DOCKER_HOST, else the current context."""
    if sys.platform == "win32":
        raise PlatformFault("Entries cannot be run from Windows itself. Run this command in WSL 2.")
    try:
        auth.load_config()
    except (DockerException, ValueError, TypeError, AttributeError):
        raise PlatformFault(
            "A login in Docker's config.json cannot be read. Remove it, and use `docker login` again. "
            "The file is in ~/.docker, or in DOCKER_CONFIG."
        ) from None
    address = ""
    try:
        address = os.environ.get("DOCKER_HOST") or ContextAPI.kwargs_from_context().get("base_url", "")
        if address.startswith("ssh://"):
            client = ssh.client(address, timeout=timeout, connections=_CONNECTIONS)
        else:
            client = docker.from_env(timeout=timeout, max_pool_size=_CONNECTIONS)
        parts = client.version().get("Components") or ()
    except (*ENGINE_ERRORS, ValueError) as error:
        raise PlatformFault(_unreached(address or DEFAULT_UNIX_SOCKET, error)) from error
    if any("Podman" in part["Name"] for part in parts):
        client.close()
        raise PlatformFault(
            "This engine is Podman, which Snoozeboard does not support: it lets entries make user "
            "namespaces. Install Docker Engine, and point DOCKER_HOST at it if it is not the default."
        )
    return client


def _unreached(address: str, error: BaseException) -> str:
    """Explain a failed connection by its first cause, which docker-py wraps in three exceptions."""
    while cause := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = cause
    remedy = "Start one, or check DOCKER_HOST."
    if isinstance(error, PermissionError):
        remedy = "Give this user access to its socket, for example through the `docker` group."
    shown = re.sub(r"(?<=://)([^/:@]*):[^/]*@", r"\1@", address.removeprefix("http+"))
    return f"Cannot connect to Docker. {remedy} ({shown}: {error})"


def security_options(api: docker.APIClient) -> list[str]:
    """Ask for seccomp where it is off, as in Docker Desktop. An operator's own profile is left in force."""
    unconfined = "name=seccomp,profile=unconfined" in (api.info().get("SecurityOptions") or [])
    return ["no-new-privileges", *(["seccomp=builtin"] if unconfined else [])]


def variables_of(image: Mapping[str, Any]) -> dict[str, str]:
    """Return an image's environment variables, from the engine's details of it."""
    return dict(each.partition("=")[::2] for each in image["Config"].get("Env") or ())


@dataclass(frozen=True)
class Started:
    id: str
    channel: Channel


class Engine:
    """An installation's engine connects when first used, and again after a failure or a fork."""

    def __init__(self, installation: str, *, emulates: bool = False) -> None:
        self.installation, self._emulates = installation, emulates
        self._clients: dict[tuple[int, int], docker.DockerClient] = {}
        self._lock = threading.Lock()
        self.world_writable: dict[str, list[str]] = {}  # by base image; the search takes a second

    def client(self, *, timeout: int = 120) -> docker.DockerClient:
        with self._lock:
            key = (os.getpid(), timeout)
            if key not in self._clients:
                self._clients[key] = connect(timeout=timeout)
            return self._clients[key]

    @property
    def api(self) -> docker.APIClient:
        return self.client().api

    @functools.cached_property
    def host(self) -> Host:
        return Host(self.api.version().get("Arch", ""), self._emulates)

    @functools.cached_property
    def _security_options(self) -> list[str]:
        return security_options(self.api)

    @contextlib.contextmanager
    def start(
        self,
        image: str,
        module: str,
        *,
        owner: str,
        options: Mapping[str, Any],
        stop: threading.Event | None,
        supervisor_volume: str | None = None,
        before: Callable[[str], None] | None = None,
    ) -> Iterator[Started]:
        """Run a module of the supervisor or the proxy as root, with no network and no capability unasked.

        With a `supervisor_volume`, nothing of the image's is run. `before` gets the container's id.
        """
        api, options = self.api, dict(options)
        entrypoint = ["/bin/sh", "-c", _START]
        inherited = variables_of(api.inspect_image(image))
        # With NVIDIA's runtime as the default, an image could ask for GPUs by either variable.
        unasked = inherited.keys() & {_GPUS, "CUDA_VERSION"} and not options.get("device_requests")
        variables = {_GPUS: "void"} if unasked else {}
        if supervisor_volume:
            entrypoint = [*wire.from_supervisor_layer("python3"), "-X", "utf8", "-ISBc"]
            variables = dict.fromkeys(inherited, "") | _SUPERVISOR_VARIABLES | variables
            mount = Mount(wire.SUPERVISOR_LAYER, supervisor_volume, read_only=True, no_copy=True)
            options["mounts"] = [mount, *(options.get("mounts") or [])]
        if "network_mode" not in options:
            options |= {"network_mode": "none", "dns": ["127.0.0.1"], "dns_search": ["."]}
        identifier = api.create_container(
            image,
            entrypoint=entrypoint,
            environment=variables,
            command=[BOOTSTRAP],
            user="0:0",
            working_dir="/",
            # So that its own name resolves too.
            hostname="localhost" if options["network_mode"] == "none" else None,
            stdin_open=True,
            labels={INSTALLATION_LABEL: self.installation, OWNER_LABEL: owner},
            healthcheck={"test": ["NONE"]},
            use_config_proxy=False,  # the operator's proxy settings may hold a password
            host_config=api.create_host_config(
                ipc_mode="none",
                cap_drop=["ALL"],
                security_opt=self._security_options,
                init=False,
                # The streams carry hidden records, which must not reach the engine's logs.
                log_config=LogConfig(type="none"),
                **options,
            ),
        )["Id"]
        try:
            if before:
                before(identifier)
            with self._attach(identifier) as connection:
                api.start(identifier)
                channel = Channel(connection, stop, multiplexed=True)
                channel.boot(module)
                yield Started(identifier, channel)
        finally:
            with contextlib.suppress(*ENGINE_ERRORS):  # then it is left for `reap`
                api.remove_container(identifier, v=True, force=True)

    @contextlib.contextmanager
    def _attach(self, identifier: str) -> Iterator[Any]:
        streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        attached: Any = self.api.attach_socket(identifier, streams)
        connection = attached._sock if isinstance(attached, socket.SocketIO) else attached  # type: ignore[attr-defined]
        try:
            yield connection
        finally:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            if response := getattr(attached, "_response", None):
                response.close()
            connection.close()
