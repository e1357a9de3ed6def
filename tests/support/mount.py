"""A running fairfs."""

import json
import os
import re
import signal
from pathlib import Path

from support import kernel
from support.users import ROOT

POLICIES = ("opus", "fairride", "maxmin", "isolated", "global", "targets", "reserves", "lacs")


def config_text(settings):
    """Writes a dict in libconfig's syntax. A user stands for its uid."""
    return "".join(f"{key} = {_value(key, value)};\n" for key, value in settings.items())


def _value(key, value):
    if isinstance(value, dict):
        return "{ " + config_text(value).replace("\n", " ") + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(_value(key, item) for item in value)
        return f"( {items} )" if key == "tenants" else f"[ {items} ]"
    if hasattr(value, "uid"):
        return f'"{value.uid}"'
    if isinstance(value, int) and value >= 1 << 31:
        return f"{value}L"
    return json.dumps(value, ensure_ascii=False)


class Mount:
    """`mount / name` is a path through the mount."""

    def __init__(self, box, store, path, config, daemon):
        self.box, self.store, self.path, self.config, self.daemon = box, store, path, config, daemon
        self.pid = daemon.pid
        self.expected_status = 0

    def __truediv__(self, name):
        return self.path / name

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def status(self, user=ROOT):
        return json.loads(self.box.fairfs("status", "--json", self.path, user=user).stdout)

    def tenant(self, who):
        """The status of one tenant, given by name or as a user."""
        tenants = {tenant["name"]: tenant for tenant in self.status()["tenants"]}
        return tenants[getattr(who, "name", who)]

    def reload(self, **settings):
        self.config.write_text(config_text(settings))
        self.box.fairfs("reload", self)

    def log(self):
        return self.daemon.log.read_text(errors="replace")

    def memory(self, peak=False):
        """Resident bytes: what the daemon maps, and the part of its memfds that it does not."""
        process = Path(f"/proc/{self.pid}")
        kib = dict(re.findall(r"(\w+):\s+(\d+) kB", (process / "status").read_text()))
        memfds = {}
        for link in self.descriptors():
            try:
                if os.readlink(link).startswith("/memfd:"):
                    memfds[link.stat().st_ino] = link.stat().st_blocks * 512
            except FileNotFoundError:
                continue
        unmapped = max(0, sum(memfds.values()) - int(kib["RssShmem"]) * 1024)
        resident = int(kib["VmRSS"]) * 1024 + unmapped
        return max(resident, int(kib["VmHWM"]) * 1024) if peak else resident

    def descriptors(self):
        return list(Path(f"/proc/{self.pid}/fd").iterdir())

    def unmount(self):
        """Unmounts, which fails while a file is open, and waits for the daemon to end."""
        kernel.umount(self.path)
        self.daemon.wait(30)

    def kill(self):
        """As a crash would. The dead mount stays where it is."""
        self.expected_status = -signal.SIGKILL
        self.daemon.kill()
        self.daemon.wait(30)
