"""docker-compose.yml under a project name of its own, with Compose v2 or else 1.29."""

import os
import secrets
import shutil
import subprocess
from functools import cache

import pytest

from tests.support.stack_images import ROOT


@cache
def _program():
    if (
        shutil.which("docker")
        and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    ):
        return ["docker", "compose"]
    if not shutil.which("docker-compose"):
        pytest.skip("Docker Compose is not installed")
    return ["docker-compose"]


class Stack:
    def __init__(self, folder, data):
        self.name, self._folder = f"snoozeboard-test-{secrets.token_hex(4)}", folder
        self.variables = {
            "SNOOZEBOARD_DATABASE_PASSWORD": secrets.token_hex(16),
            "SNOOZEBOARD_BROKER_PASSWORD": secrets.token_hex(16),
            "SNOOZEBOARD_DATA": data,
        }

    def run(self, *arguments):
        """Only `variables` count: not the developer's own .env, nor their shell's settings."""
        file = self._folder / "env"
        file.write_text("".join(f"{name}={value}\n" for name, value in self.variables.items()))
        foreign = ("SNOOZEBOARD_", "AWS_", "COMPOSE_")
        shell = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        options = ["--project-name", self.name, "--env-file", file, "--file", ROOT / "docker-compose.yml"]
        return subprocess.run(
            [*_program(), *options, *arguments],
            env=shell | {"COMPOSE_HTTP_TIMEOUT": "600"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def compose(self, *arguments):
        done = self.run(*arguments)
        assert done.returncode == 0, f"{done.stdout}\n{done.stderr}\n{self.run('logs', '--tail=40').stdout}"
        return done.stdout

    def admin(self, *arguments):
        """The last line that the command printed."""
        return self.compose("run", "--rm", "-T", "--no-deps", "admin", *arguments).splitlines()[-1]

    def containers(self, engine, service):
        labels = [f"com.docker.compose.project={self.name}", f"com.docker.compose.service={service}"]
        return engine.containers.list(filters={"label": labels})
