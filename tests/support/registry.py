"""Debian's docker-registry on loopback, behind a password."""

import base64
import contextlib
import json
import shutil
import socket
import subprocess

import pytest

from tests.support.mirror import closed_port
from tests.support.world import wait_for

USER, PASSWORD = "operator", "made-up-password"
_BCRYPT = "$2b$04$abcdefghijklmnopqrstuuO1jF9ESPL.ukSEZLHaNkHI8/ztECE2C"  # of the password


class Registry:
    def __init__(self, engine, address):
        self._engine, self.address = engine, address

    def add(self, image, path):
        """Returns its name, by which the engine does not have it."""
        name = f"{self.address}/{path}"
        self._engine.images.get(image).tag(name)
        said = self._engine.images.push(name, auth_config={"username": USER, "password": PASSWORD})
        self._engine.images.remove(name)
        assert "errorDetail" not in said
        return name

    def log_in(self, folder, password=PASSWORD, **settings):
        login = {"auth": base64.b64encode(f"{USER}:{password}".encode()).decode()}
        (folder / "config.json").write_text(json.dumps({"auths": {self.address: login}, **settings}))


@contextlib.contextmanager
def private_registry(engine, folder):
    if not shutil.which("docker-registry"):
        pytest.skip("Debian's docker-registry is not installed")
    (folder / "users").write_text(f"{USER}:{_BCRYPT}\n")
    with closed_port() as address:
        settings = {
            "version": "0.1",
            "http": {"addr": address},
            "storage": {"filesystem": {"rootdirectory": str(folder)}},
            "auth": {"htpasswd": {"realm": "test", "path": str(folder / "users")}},
        }
    (folder / "registry.yml").write_text(json.dumps(settings))
    command = ["docker-registry", "serve", folder / "registry.yml"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            with socket.socket() as probe:
                wait_for(lambda: probe.connect_ex(("127.0.0.1", int(address.partition(":")[2]))) == 0)
            yield Registry(engine, address)
        finally:
            server.kill()
