"""What this process lacks to make a TAP or a namespace. Root in a container can lack as much as any user."""

import errno
import os
from pathlib import Path

TUN_DEVICE = "/dev/net/tun"
_CAPABILITY_BITS = {"NET_ADMIN": 12, "SYS_ADMIN": 21}  # from linux/capability.h


def has(capability: str) -> bool:
    lines = Path("/proc/self/status").read_text().splitlines()
    effective = next(int(line.split()[1], 16) for line in lines if line.startswith("CapEff"))
    return bool(effective & (1 << _CAPABILITY_BITS[capability]))


def tun_error() -> OSError | None:
    """Why the TUN device cannot be opened, if it cannot."""
    try:
        os.close(os.open(TUN_DEVICE, os.O_RDWR))
    except OSError as error:
        return error
    return None


def advice(*capabilities: str) -> str:
    """Why an action that takes the TUN device and these capabilities was refused, and the remedy."""
    is_root = os.geteuid() == 0
    missing = [name for name in capabilities if not has(name)]
    remedies = []
    if error := tun_error():
        if error.errno in (errno.ENOENT, errno.ENODEV):
            remedies.append(f"{TUN_DEVICE} is missing: modprobe tun, or give the container --device {TUN_DEVICE}")
        elif is_root:
            remedies.append(f"{TUN_DEVICE} is closed even to root: give the container --device {TUN_DEVICE}")
        else:
            remedies.append(f"{TUN_DEVICE} is closed to this user: chmod 666 {TUN_DEVICE}")
    if missing and is_root:
        names = " and ".join(f"CAP_{name}" for name in missing)
        flags = " ".join(f"--cap-add {name}" for name in missing)
        remedies.append(f"root lacks {names} here: give the container {flags}")
    elif missing:
        remedies.append("that takes root, so run this with sudo")
    return "; and ".join(remedies) or "a user namespace, or a policy such as AppArmor or seccomp, forbids it here"


def tap_advice(name: str) -> str:
    if tun_error():
        return advice("NET_ADMIN")
    return f"{advice('NET_ADMIN')}; or have one made in advance: ip tuntap add dev {name} mode tap user $USER"
