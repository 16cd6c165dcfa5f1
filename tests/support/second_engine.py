"""Another Docker engine, with no image and no network."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import uuid

import docker
import pytest

from tests.support.world import wait_for


def _answers(address):
    with (
        contextlib.suppress(docker.errors.DockerException),
        contextlib.closing(docker.DockerClient(address)) as client,
    ):
        return client.ping()


@contextlib.contextmanager
def empty_engine(driver):
    """Yields its address. Its own network namespace also keeps it away from the first engine's bridge."""
    if os.geteuid() or not shutil.which("dockerd"):
        pytest.skip("a second engine needs root and dockerd")
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/daemon.json", "w") as settings:
        features = {"containerd-snapshotter": True} if driver == "overlayfs" else {}
        print(json.dumps({"features": features}), file=settings, flush=True)
        address, name = f"unix://{folder}/engine.sock", f"test-{uuid.uuid4().hex[:8]}"
        flags = {
            "config-file": settings.name,
            "host": address,
            "data-root": f"{folder}/data",
            "exec-root": f"{folder}/run",
            "pidfile": f"{folder}/pid",
            "storage-driver": driver,
            "containerd-namespace": name,
            "containerd-plugins-namespace": f"{name}-plugins",
            "bridge": "none",
            "iptables": "false",
        }
        command = ["unshare", "--net", "dockerd", *(f"--{flag}={value}" for flag, value in flags.items())]
        daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            wait_for(lambda: daemon.poll() is not None or _answers(address))
            assert daemon.poll() is None, "the second engine did not start"
            yield address
        finally:
            daemon.terminate()
            daemon.wait()
            with open("/proc/mounts") as mounts:
                for path in sorted(
                    (line.split()[1] for line in mounts if f" {folder}/" in line), reverse=True
                ):
                    subprocess.run(["umount", "--lazy", path], check=False)
