"""Running the guest's own programs on this kernel, which is many times faster than emulating them."""

import subprocess

# These mounts are in a private namespace, so they end with the script.
_ENTER = """
mount --bind "$0" "$0"
mount -t proc proc "$0/proc"
mount -t sysfs sysfs "$0/sys"
mount -t tmpfs tmpfs "$0/run"
mount -t tmpfs tmpfs "$0/tmp"
cp /etc/hosts /etc/resolv.conf "$0/etc/"
exec chroot "$0" /bin/sh -ec "$1"
"""


def run(root, script, *, stdin=subprocess.DEVNULL, network=False, variables=None):
    """Never give a Docker engine the `network`: it would delete the bridge of this machine's own."""
    namespaces = ["--mount", "--pid", "--fork", "--kill-child", *([] if network else ["--net"])]
    subprocess.run(
        ["unshare", *namespaces, "sh", "-ec", _ENTER, root, script],
        env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8", **(variables or {})},
        stdin=stdin,
        check=True,
    )
