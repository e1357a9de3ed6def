"""What `meson install` puts in place, laid over /usr in a mount namespace of the test's own."""

import json
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from support import ALICE, BOB, ROOT

pytestmark = pytest.mark.not_over_nfs("it mounts a directory")


class Installation:
    def __init__(self, box):
        options = json.loads((box.build.path / "meson-info/intro-buildoptions.json").read_text())
        prefix = next(Path(option["value"]) for option in options if option["name"] == "prefix")
        if not prefix.is_relative_to("/usr"):
            pytest.skip("the build's prefix is outside /usr")
        root = box.directory("root", mode=0o755)
        install = ["meson", "install", "--no-rebuild", "-C", box.build.path, "--destdir", root]
        subprocess.run(install, check=True, stdout=subprocess.DEVNULL)
        self.files, self.prefix, self._root = root / prefix.relative_to("/"), prefix, root

        # mount(8) looks for helpers only in /sbin, whatever the prefix.
        if prefix != Path("/usr"):
            shutil.copytree(self.files / "sbin", root / "usr/sbin")

    def run(self, script, *arguments, **options):
        """Runs a shell script. Its mounts, and its daemons, end with it."""
        overlay = f"mount -t overlay -o lowerdir={self._root}/usr:/usr overlay /usr\n"
        apart = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        return ROOT.run(*apart, "sh", "-ec", overlay + script, "sh", *arguments, **options)


@pytest.fixture
def installed(box):
    if "overlay" not in Path("/proc/filesystems").read_text():
        pytest.skip("the kernel has no overlayfs")
    return Installation(box)


def test_fstab_mounts_once_for_all_users_and_remount_reloads(box, store, installed):
    store.put("f", b"hello\n")
    work, point = box.directory(), box.directory("a mount")
    (work / "conf").write_text('cache = { size = "8MiB"; };')
    options = f"defaults,_netdev,nofail,x-systemd.automount,config={work}/conf,policy=fairride"
    escaped = str(point).replace(" ", r"\040")
    (work / "fstab").write_text(f"{store.path} {escaped} fuse.fairfs {options} 0 0\n")
    script = f"""
        mount -a --fake -T fstab; test ! -e "$1/f"
        mount -a -T fstab; mount -a -T fstab
        setpriv --reuid {ALICE.uid} --regid {ALICE.gid} --clear-groups cat "$1/f"
        setpriv --reuid {BOB.uid} --regid {BOB.gid} --clear-groups cat "$1/f"
        sed -i s/8MiB/4MiB/ conf; mount -T fstab -o remount "$1"
        fairfs status --json "$1" > status
        umount "$1"; test ! -e "$1/f"
    """
    assert installed.run(script, point, cwd=work).stdout == "hello\nhello\n"
    status = json.loads((work / "status").read_text())
    assert (status["policy"], status["size"]) == ("fairride", 4 << 20)
    assert {"alice", "bob"} <= {tenant["name"] for tenant in status["tenants"]}


def test_a_failure_reaches_the_caller_of_mount(box, installed):
    result = installed.run('mount -t fuse.fairfs /no/source "$1"', box.directory(), check=False)
    assert result.returncode == 32
    assert "/no/source" in result.stderr


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(installed):
    unit = installed.prefix / "lib/systemd/system/fairfs@.service"
    result = installed.run('systemd-analyze verify --man=no "$1"', unit)
    assert "fairfs" not in result.stdout + result.stderr


def test_the_units_commands_mount_signal_readiness_and_reload(box, store, installed):
    unit = (installed.files / "lib/systemd/system/fairfs@.service").read_text()
    commands = dict(re.findall(r"^Exec(\w+)=(.*)", unit, re.MULTILINE))
    store.put("f", b"hello\n")
    work, point = box.directory(), box.directory()
    script = f"""
        {commands["Start"]} &
        until test -e "$MOUNTPOINT/f"; do kill -0 $!; sleep 0.05; done
        {commands["Reload"]}
        kill $!; wait $!; test ! -e "$MOUNTPOINT/f"
    """
    environment = {"SOURCE": store.path, "MOUNTPOINT": point, "NOTIFY_SOCKET": work / "notify"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(work / "notify"))
        installed.run(script, env=environment | {"OPTIONS": "defaults"})
        assert manager.recv(100, socket.MSG_DONTWAIT) == b"READY=1"
