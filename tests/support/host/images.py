"""Filling the guest's containerd image store before it boots, since it has no network and loads slowly."""

import shutil
import tempfile

from tests.support.host import chroot

SETTINGS = '{"features": {"containerd-snapshotter": true}}\n'

_LOAD = """
mount -t cgroup2 cgroup2 /sys/fs/cgroup
containerd > /tmp/log 2>&1 & containerd=$!
dockerd --containerd /run/containerd/containerd.sock --iptables=false --ip6tables=false --bridge=none \
    >> /tmp/log 2>&1 & engine=$!
for _ in $(seq 120); do docker info > /dev/null 2>&1 && break; sleep 1; done
docker load --quiet || { tail /tmp/log; exit 1; }
kill $engine; wait $engine
kill $containerd; wait $containerd
"""


def load(root, engine, names):
    """Copies those images from this machine's `engine`."""
    for store in ("var/lib/docker", "var/lib/containerd"):
        shutil.rmtree(root / store, ignore_errors=True)
    (root / "etc/docker").mkdir(exist_ok=True)
    (root / "etc/docker/daemon.json").write_text(SETTINGS)
    api = engine.api
    with (
        api.get(
            f"{api.base_url}/v{api.api_version}/images/get", params={"names": names}, stream=True
        ) as saved,
        tempfile.TemporaryFile(dir=root.parent) as archive,
    ):
        saved.raise_for_status()
        archive.writelines(saved.iter_content(1 << 20))
        archive.seek(0)
        chroot.run(root, _LOAD, stdin=archive)
