"""Every setting, read from `SNOOZEBOARD_*` variables. docs/settings.md describes each."""

import difflib
import hashlib
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from snoozeboard_core.errors import Invalid, Problems
from snoozeboard_core.text import is_web_address
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.images import references

_ARCHIVE = ArchiveLimits()
_MOST_DAYS = 36_500  # so that a date this far off can still be computed
_MOST_SECONDS = _MOST_DAYS * 86400
_LONGEST_SOCKET_PATH = 100  # sockaddr_un holds 104 bytes on macOS and 108 on Linux
_REDIS_URL = r"redis\+socket://.+|rediss?://([^/?#]*@)?(\[\S+\]|[^\s/?#@:]*)(:\d{1,5})?(/\d*)?(\?\S*)?"
_GPU_UUID = r"(GPU|MIG)-[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}"


def _default_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "snoozeboard"


def _gpu_name(text: str) -> str:
    """Return a GPU's index or UUID in one spelling, so that a device named twice is recognised."""
    if re.fullmatch(r"[0-9]{1,3}", text):
        return str(int(text))
    if re.fullmatch(_GPU_UUID, text.upper()):
        return text[:3].upper() + text[3:].lower()
    # Not even "all": a worker in a container, or with a remote engine, cannot see what devices there are.
    raise ValueError("name each GPU by its index or full UUID, as `nvidia-smi -L` lists them, such as 0,1")


def _gpu_list(given: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        given = [] if given.strip().lower() in ("", "none") else given.split(",")
    devices = tuple(_gpu_name(str(each).strip()) for each in given)
    if twice := [each for each in devices if devices.count(each) > 1]:
        raise ValueError(f"{twice[0]} is listed twice. Name each GPU once, because jobs cannot share a GPU")
    return devices


def _absolute(path: Path) -> Path:
    try:
        return path.expanduser().resolve()
    except RuntimeError as error:  # an unknown user's home, or a loop of links
        raise ValueError(str(error)) from None


def _data_map(folders: dict[Path, Path]) -> dict[Path, Path]:
    if not all(each.is_absolute() for each in folders):
        raise ValueError("each key must be the absolute path of a folder that was loaded, such as /data")
    return folders


def _site_url(given: str) -> str:
    """Spell the host as a browser sends it, since a form's origin is compared with it."""
    if not is_web_address(given):
        raise ValueError("give an address like https://example.org or https://example.org/sleep")
    url = urlsplit(given)
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/*", url.path, re.ASCII):
        raise ValueError('the path may hold only letters, digits, "-", "_", "." and "~"')
    host = url.netloc.lower().removesuffix(":443" if url.scheme == "https" else ":80")
    return f"{url.scheme}://{host}{url.path}"


def _database_url(url: SecretStr) -> SecretStr:
    if re.match(r"sqlite[^:]*:///?($|\?)|sqlite.*(:memory:|mode=memory)", url.get_secret_value()):
        raise ValueError("a database in memory would lose every entry. Name a file, as in sqlite:////PATH")
    return url


def _broker_url(url: SecretStr) -> SecretStr:
    # Celery would take anything else for the name of an AMQP host, and wait for it for ever.
    if not re.match(r"redis(s|\+socket)?://", url.get_secret_value()):
        raise ValueError("give a redis:// or rediss:// URL")
    if not re.fullmatch(_REDIS_URL, url.get_secret_value()):
        raise ValueError(
            "give a URL like redis://:PASSWORD@HOST:6379/0, and percent-encode the password's punctuation"
        )
    return url


def _metrics_token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]{16,}", token.get_secret_value()):
        raise ValueError("give 16 or more ASCII characters, without spaces")
    return token


def _image_name(name: str) -> str:
    if not re.fullmatch(r"(?!.*://)[\w\[][\w./:@\[\]-]*", name, re.ASCII):
        raise ValueError("give an image's name or id, such as example.org/runtime:2026")
    return name


def _image_map(given: Any) -> Any:
    with suppress(ValueError, TypeError, AttributeError):
        images = json.loads(given) if isinstance(given, str) else given
        if all(map(references.is_pattern, [*images.keys(), *images.values()])):
            return images
    raise ValueError(
        'give a JSON object that maps image names to their replacements, such as {"python:*": '
        '"example.org/library/python:*"}'
    )


def _host_list(given: str | Sequence[str]) -> tuple[str, ...]:
    hosts = tuple(given.lower().replace(",", " ").split() if isinstance(given, str) else given)
    hosts = () if hosts == ("none",) else hosts
    for host in hosts:
        if not references.HOST.fullmatch(host) or int(host.partition(":")[2] or 0) > 65535:
            raise ValueError(
                "list hosts without a scheme or path, such as example.org,*.example.net,lab:8443"
            )
    return hosts


def sqlite_url(path: Path) -> str:
    return f"sqlite:///{quote(str(path))}"


_Size = Annotated[ByteSize, Field(gt=0)]
_Path = Annotated[Path, AfterValidator(_absolute)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SNOOZEBOARD_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    home: _Path = Field(default_factory=_default_home)
    database_url: Annotated[SecretStr, AfterValidator(_database_url)] | None = None
    broker_url: Annotated[SecretStr, AfterValidator(_broker_url)] | None = None
    store_url: str | None = None
    public_url: Annotated[str, AfterValidator(_site_url)] | None = None
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    log_format: Literal["text", "json"] = "text"
    metrics_token: Annotated[SecretStr, AfterValidator(_metrics_token)] | None = None

    # Uploads
    max_archive_size: _Size = ByteSize(_ARCHIVE.archive_bytes)
    max_unpacked_size: _Size = ByteSize(_ARCHIVE.unpacked_bytes)
    max_archive_members: int = Field(default=_ARCHIVE.members, gt=0)
    team_storage: _Size = ByteSize(100 << 30)

    # Sandbox
    sandbox: Literal["docker", "local"] = "docker"
    image: Annotated[str, AfterValidator(_image_name)] | None = None
    oci_runtime: str | None = None
    apt_mirror: SecretStr | None = None
    pip_index: SecretStr | None = None
    pip_extra_index: SecretStr | None = None
    proxy: SecretStr | None = None
    certificates: _Path | None = None
    install_network: str | None = None
    base_images: Annotated[dict[str, str], NoDecode, BeforeValidator(_image_map)] = {}
    build_hosts: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_host_list)] = ()

    # Workers
    slots: int | None = Field(default=None, gt=0)
    worker_cpus: float | None = Field(default=None, gt=0)
    worker_memory: _Size | None = None
    worker_disk: _Size | None = None
    worker_gpus: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_gpu_list)] = ()
    data_map: Annotated[dict[Path, Path], AfterValidator(_data_map)] = {}
    views: _Path | None = None
    lease_seconds: float = Field(default=45, gt=0, le=_MOST_SECONDS)
    sweep_seconds: float = Field(default=5, gt=0, le=_MOST_SECONDS)
    retry_seconds: float = Field(default=10, ge=0, le=_MOST_SECONDS)
    max_faults: int = Field(default=5, gt=0)
    visibility_seconds: float = Field(default=3600, gt=0)

    # Retention
    keep_images_days: float = Field(default=14, ge=0, le=_MOST_DAYS)
    keep_outputs_days: float | None = Field(default=None, ge=0, le=_MOST_DAYS)
    keep_dry_outputs_days: float = Field(default=14, ge=0, le=_MOST_DAYS)
    clean_seconds: float = Field(default=3600, gt=0, le=_MOST_SECONDS)

    # Accounts and mail
    signup: Literal["open", "approval", "closed"] = "approval"
    smtp_url: SecretStr | None = None
    mail_from: str | None = None

    @model_validator(mode="after")
    def _no_service_is_a_build_host(self) -> Self:
        for url, usual in ((self.database_url, 5432), (self.broker_url, 6379)):
            found = re.search(r"://(?:.*@)?([^/:?]+)(?::(\d+))?", url.get_secret_value()) if url else None
            if found and f"{found[1].lower()}:{found[2] or usual}" in self.build_hosts:
                raise Invalid(
                    "SNOOZEBOARD_BUILD_HOSTS includes the host of the database or the broker. "
                    "Remove that host."
                )
        return self

    @property
    def root_path(self) -> str:
        """Return the path that the site is under, such as "/sleep", or else ""."""
        return urlsplit(self.public_url or "").path.rstrip("/")

    @property
    def scratch(self) -> Path:
        """Return the folder for temporary files. It is in the home, as /tmp is often small or in memory."""
        return self.home / "scratch"

    @property
    def views_folder(self) -> Path:
        return self.views or self.home / "views"

    @property
    def database(self) -> str:
        if self.database_url:
            return self.database_url.get_secret_value()
        return sqlite_url(self.home / "snoozeboard.sqlite")

    @property
    def broker_socket(self) -> Path:
        socket = self.home / "broker.sock"
        if len(bytes(socket)) <= _LONGEST_SOCKET_PATH and socket.as_uri() == f"file://{socket}":
            return socket
        # Too long for a socket, or not fit to stand in a URL. TMPDIR may be no better.
        name = f"snoozeboard-{hashlib.sha256(bytes(self.home)).hexdigest()[:16]}.sock"
        return Path("/tmp", name)

    @property
    def broker(self) -> str:
        return (
            self.broker_url.get_secret_value() if self.broker_url else f"redis+socket://{self.broker_socket}"
        )

    @property
    def archive_limits(self) -> ArchiveLimits:
        return ArchiveLimits(
            archive_bytes=int(self.max_archive_size),
            unpacked_bytes=int(self.max_unpacked_size),
            members=self.max_archive_members,
        )


def misspelt() -> dict[str, str]:
    """Map each variable that is nearly a setting's name to that name. Compose and Kubernetes set others."""
    known = [name.upper() for name in Settings.model_fields]
    given = (name[12:].upper() for name in os.environ if name.upper().startswith("SNOOZEBOARD_"))
    close = {name: difflib.get_close_matches(name, known, 1, 0.83) for name in given if name not in known}
    return {f"SNOOZEBOARD_{name}": f"SNOOZEBOARD_{found[0]}" for name, found in close.items() if found}


def load_settings(**overrides: Any) -> Settings:
    """Read the environment. An override of None, as from a flag that was not given, is ignored."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        lines = [
            f"SNOOZEBOARD_{str(item['loc'][0]).upper()}: {item['msg'].removeprefix('Value error, ')}"
            for item in error.errors()
        ]
        raise Problems("The environment", lines) from None
    except SettingsError:
        raise Invalid('SNOOZEBOARD_DATA_MAP must be JSON, such as {"/data": "/mnt/sleep"}.') from None
