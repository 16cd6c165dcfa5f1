"""Booting the guest on the checkout as it is now. Nothing that it writes is kept, and it has no network."""

import subprocess
import tempfile
from pathlib import Path

from tests.support.host import checkout

_MOST_SECONDS = 4 * 3600
_KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 mitigations=off panic=-1 systemd.unit=tests.service "
    "systemd.default_timeout_start_sec=1800 systemd.default_device_timeout_sec=1800"
)


def run(root, disk, arguments, *, console):
    """Returns the exit status of pytest with those `arguments`, or None if the guest gave none."""
    with tempfile.TemporaryDirectory() as folder:
        code, status = Path(folder, "checkout.tar"), Path(folder, "status")
        checkout.pack(root, arguments, code)
        (kernel,), (initrd,) = root.glob("boot/vmlinuz-*"), root.glob("boot/initrd.img-*")
        command = [
            *("qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-nic", "none"),
            # Emulated, the "fast" string instructions are the slowest way to copy memory.
            *("-accel", "tcg,thread=multi", "-cpu", "max,-erms,-fsrm", "-smp", "2", "-m", "6G"),
            *("-kernel", kernel, "-initrd", initrd, "-append", _KERNEL_OPTIONS),
            *("-drive", f"file={disk},format=raw,if=virtio,snapshot=on"),
            *("-drive", f"file={code},format=raw,if=virtio,readonly=on"),
            *("-serial", f"file:{console}", "-serial", "stdio", "-serial", f"file:{status}"),
        ]
        subprocess.run(command, stdin=subprocess.DEVNULL, timeout=_MOST_SECONDS, check=True)
        said = status.read_text().strip()
    return int(said) if said.isdigit() else None
