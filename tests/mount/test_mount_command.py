"""`fairfs mount`: its forms, its options, its refusals, and the ways in which a mount ends."""

import errno
import json
import os
import signal
import socket
import stat
from pathlib import Path

import pytest

from support import (
    ALICE,
    BOB,
    MIB,
    ROOT,
    Store,
    content,
    eventually,
    fails_with,
    kernel,
    opened,
    read_all,
)
from support.files import in_threads, settle

pytestmark = pytest.mark.not_over_nfs("the command is the same for every kind of source")


def is_mounted(path):
    return path in dict(kernel.mounts())


def daemon_of(point):
    """A daemon is no child of ours: it is known by the mount point among its arguments."""
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.fsencode(point) in (process / "cmdline").read_bytes().split(b"\0"):
                return int(process.name)
        except OSError:
            continue
    return None


@pytest.fixture
def point(box):
    """A mount point. Whatever daemon a test leaves there is ended, and waited for."""
    path = box.directory("point")
    yield path
    if pid := daemon_of(path):
        os.kill(pid, signal.SIGTERM)
    eventually(lambda: not daemon_of(path))


def status_of(box, point, user=ROOT):
    return json.loads(box.fairfs("status", "--json", point, user=user).stdout)


@pytest.mark.parametrize("command", [["mount"], []])
def test_it_returns_once_the_mount_serves_and_ends_with_umount(box, store, point, command):
    store.put("file", b"hello")
    done = box.fairfs(*command, store.path, point, "-o", "size=8MiB,policy=fairride")
    assert ALICE.call((point / "file").read_bytes) == b"hello"
    assert (done.stdout, done.stderr) == ("", "")
    assert dict(kernel.mounts())[point] == "fuse.fairfs"
    assert [status_of(box, point)[key] for key in ("size", "policy")] == [8 * MIB, "fairride"]
    ROOT.run("umount", point)
    eventually(lambda: not daemon_of(point))


def test_relative_paths_still_work_at_a_reload(box, point):
    source = box.directory("with, comma and \\ space")
    (box.path / "my.conf").write_text('cache = { size = "8MiB"; };')
    box.fairfs("mount", "-c", "my.conf", source.name, point, cwd=box.path)
    (box.path / "my.conf").write_text('cache = { size = "4MiB"; };')
    os.kill(daemon_of(point), signal.SIGHUP)
    eventually(lambda: status_of(box, point)["size"] == 4 * MIB)
    assert ROOT.run("findmnt", "-no", "SOURCE", point).stdout.startswith(str(box.path / "with, "))


def test_options_from_fstab_are_taken(box, store):
    options = (
        "defaults,_netdev,nofail,noauto,x-systemd.idle-timeout=5,relatime,rw,noexec,noatime,ro"
    )
    flags = os.statvfs(box.mount(store, options=options)).f_flag
    expected = os.ST_RDONLY | os.ST_NOEXEC | os.ST_NOATIME | os.ST_NOSUID | os.ST_NODEV
    assert flags & expected == expected


def test_a_mount_may_cover_its_source(box, point):
    (point / "file").write_bytes(b"hello")
    box.fairfs("mount", point, point)
    assert (point / "file").read_bytes() == b"hello"
    assert status_of(box, point)["tenants"][0]["read_bytes"] == 5


@pytest.mark.parametrize("wrapper", [[], ["setpriv", "--bounding-set=-sys_chroot"]])
def test_walking_through_the_root_asks_the_storage_nothing(box, slow, wrapper):
    """Without CAP_SYS_CHROOT there is no inner root, and the kernel asks for the ACL each time."""
    slow.put("file", b"hello")
    settle()
    mount = box.mount(slow, wrapper=wrapper, backing={"revalidate": "1h"})
    assert ROOT.run("findmnt", "-no", "FSROOT", mount).stdout == ("/\n" if wrapper else "/cached\n")
    ALICE.call(os.stat, mount / "file")
    slow.fail("stall", on="read,write,sync,open,names")
    if not wrapper:
        mount.daemon.send_signal(signal.SIGSTOP)
    try:
        assert ALICE.start(os.stat, mount / "file").result(10).st_size == 5
    finally:
        mount.daemon.send_signal(signal.SIGCONT)


def assert_refused(done, status, *words):
    assert done.returncode == status
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert all(word in done.stderr for word in words), done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing point", ["source missing", "No such file"]),
        ("file point", ["source file", "Not a directory"]),
        ("ftp://host/path point", ["nfs://"]),
        ("source missing", ["mount point missing", "mkdir"]),
        ("source file", ["mount point file", "Not a directory"]),
        (". point", ["inside the source"]),
        ("source point -o polcy=opus", ['"polcy=opus"', 'did you mean "policy="']),
        ("source point -o policy=fair", ["fair", "fairride"]),
        ("source point -o size=lots", ["lots"]),
        ("source point -o size=", ["size="]),
        ("source point -o size=4KiB", ["less than one block"]),
        ("source point -o size=1000TiB", ["memory"]),
        ("source point -c missing", ["missing", "No such file"]),
        ("source point -c file", ["file:2", "sise"]),
    ],
)
def test_bad_input_gets_one_line_and_mounts_nothing(box, arguments, words):
    (box.path / "source").mkdir()
    (box.path / "point").mkdir()
    (box.path / "file").write_text('cache = {\n sise = "1GiB"; };\n')
    assert_refused(box.fairfs("mount", *arguments.split(), cwd=box.path, check=False), 2, *words)
    assert not is_mounted(box.path / "point")


def test_a_living_mount_is_not_replaced(box, store, mount):
    assert_refused(box.fairfs("mount", store.path, mount, check=False), 2, "busy", "unmount")
    assert mount.status()["size"] == 64 * MIB


def test_another_filesystem_is_covered_only_on_request(box, store, point):
    kernel.mount("tmpfs", point, "tmpfs")
    assert_refused(box.fairfs("mount", store.path, point, check=False), 2, "busy", "tmpfs")
    box.fairfs("mount", store.path, point, "-o", "cover")
    assert status_of(box, point)["policy"] == "opus"


def test_a_missing_fuse_device_is_named(box, store, point):
    script = 'mount -t tmpfs tmpfs /dev && exec "$@"'
    command = ["unshare", "-m", "sh", "-c", script, "sh", box.binary, "mount", store.path, point]
    assert_refused(ROOT.run(*command, check=False), 1, "/dev/fuse", "modprobe")


def test_readiness_is_signalled(box, store):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(box.path / "notify"))
        mount = box.mount(store, env={"NOTIFY_SOCKET": str(box.path / "notify")})
        assert manager.recv(100) == b"READY=1"
        mount.unmount()
        assert manager.recv(100) == b"STOPPING=1"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_unmounts_though_a_file_is_open(store, mount, number):
    store.put("file", b"hello")
    with opened(mount / "file") as file:
        mount.daemon.send_signal(number)
        assert mount.daemon.wait(30) == 0
        with fails_with(errno.ENOTCONN):
            os.read(file, 5)
    assert not is_mounted(mount.path)


def test_a_daemon_that_was_detached_leaves_its_successor_alone(box, store, mount):
    store.put("file", b"hello")
    with opened(mount / "file"):
        kernel.umount(mount.path, kernel.MNT_DETACH)
        successor = box.mount(store, at=mount.path)
        mount.daemon.terminate()
        mount.daemon.wait(30)
    assert (successor / "file").read_bytes() == b"hello"


def test_a_daemon_that_was_killed_in_a_stall_is_replaced(box, slow, point):
    """The storage holds one of its threads, so the kernel does not see that it has gone."""
    slow.put("file", b"hello")
    box.fairfs("mount", slow.source, point)
    slow.fail("stall", on="open")
    ALICE.start(read_all, point / "file")
    eventually(lambda: slow.stalled)
    os.kill(daemon_of(point), signal.SIGKILL)
    box.fairfs("mount", slow.path, point)
    assert (point / "file").read_bytes() == b"hello"
    slow.heal()


@pytest.mark.parametrize("ending", ["killed", "timed out"])
def test_a_stalled_open_does_not_hold_its_caller(box, slow, ending):
    slow.put("file", b"hello")
    mount = box.mount(slow, backing={"timeout": "60s" if ending == "killed" else "500ms"})
    slow.fail("stall", on="open")
    opener = ALICE.start(read_all, mount / "file")
    eventually(lambda: slow.stalled)
    if ending == "killed":
        opener.kill()
        assert opener.wait(10)
    else:
        with fails_with(errno.ETIMEDOUT):
            opener.result(10)
    slow.heal()
    assert (mount / "file").read_bytes() == b"hello"


def test_a_stalled_listing_times_out_and_can_be_tried_again(box, slow):
    slow.put("directory/file", b"hello")
    mount = box.mount(slow, backing={"timeout": "500ms", "revalidate": "1h"})
    with opened(mount / "directory") as directory:
        os.fstat(directory)
        slow.fail("stall", on="names")
        with fails_with(errno.ETIMEDOUT):
            os.listdir(directory)
        slow.heal()
        assert os.listdir(directory) == ["file"]


@pytest.mark.unsanitized("70,000 files take too long")
def test_the_kernel_is_made_to_forget_files_when_it_knows_too_many(box):
    store = Store(box.directory("store"))
    kernel.mount("tmpfs", store.path, "tmpfs")
    for number in range(70_000):
        os.mknod(store / str(number))
    mount = box.mount(store, backing={"revalidate": "1h"})
    store.put("first", b"")
    assert (mount / "first").exists()
    os.unlink(store / "first")
    assert (mount / "first").exists()
    ROOT.run("ls", "-lU", mount)
    eventually(lambda: not (mount / "first").exists(), every=0.2)


def test_writes_that_wait_for_a_thread_arrive_whole(box, slow):
    def write(number):
        with opened(mount / f"{number}", os.O_WRONLY) as file:
            return os.write(file, content(MIB, number))

    numbers = range(40)
    for number in numbers:
        slow.put(f"{number}", b"", mode=0o666)
    mount = box.mount(slow)
    slow.fail("stall", on="write")
    writer = ALICE.start(in_threads, write, numbers)
    eventually(lambda: slow.stalled and any(map(is_spill_file, mount.descriptors())))
    slow.heal()
    assert writer.result() == [MIB] * len(numbers)
    assert all((slow / f"{number}").read_bytes() == content(MIB, number) for number in numbers)


def is_spill_file(descriptor):
    return os.path.realpath(descriptor).startswith("/var/tmp/#")


@pytest.fixture
def fuse_for_all(box):
    """/dev/fuse as distributions ship it, in this process's mount namespace only."""
    devices = box.directory("devices")
    kernel.mount("tmpfs", devices, "tmpfs")
    os.mknod(devices / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    os.chmod(devices / "fuse", 0o666)
    kernel.mount(devices / "fuse", "/dev/fuse", flags=kernel.MS_BIND)
    yield
    kernel.umount("/dev/fuse", kernel.MNT_DETACH)


@pytest.mark.usefixtures("fuse_for_all")
def test_an_ordinary_user_mounts_for_themselves(box, store, point):
    store.put("file", MIB)
    settle()
    os.chown(point, ALICE.uid, ALICE.gid)
    box.fairfs("mount", store.path, point, user=ALICE)
    os.kill(daemon_of(point), signal.SIGKILL)
    box.fairfs("mount", store.path, point, user=ALICE)

    for _ in range(2):
        assert ALICE.call((point / "file").read_bytes) == content(MIB, "file")
    ALICE.call((point / "new").write_bytes, b"mine")
    assert (store / "new").stat().st_uid == ALICE.uid
    with fails_with(errno.EACCES):
        BOB.call(read_all, point / "file")
    assert "root" in status_of(box, point, ALICE)["fast_lane_obstacle"]
    ALICE.run("fusermount3", "-u", point)
    eventually(lambda: not daemon_of(point))


@pytest.mark.usefixtures("fuse_for_all")
def test_an_ordinary_users_daemon_unmounts_when_it_is_told_to_end(box, store, point):
    os.chown(point, ALICE.uid, ALICE.gid)
    box.fairfs("mount", store.path, point, user=ALICE)
    os.kill(daemon_of(point), signal.SIGTERM)
    eventually(lambda: not is_mounted(point))


@pytest.mark.usefixtures("fuse_for_all")
def test_an_ordinary_users_own_mount_of_an_export_carries_their_groups(box, exports, point):
    team = 61100
    export = exports(PrivilegedPort="false")
    os.chown(export.put("shared", b"ours", mode=0o640), 0, team)
    os.chown(point, ALICE.uid, ALICE.gid)
    as_alice = ["setpriv", f"--reuid={ALICE.uid}", f"--regid={ALICE.gid}", f"--groups={team}"]
    daemon = box.spawn(*export.enter, *as_alice, box.binary, "mount", "-f", export.source, point)
    eventually(lambda: is_mounted(point) or daemon.poll() is not None)
    assert ALICE.in_groups(team).call((point / "shared").read_bytes) == b"ours"
    daemon.terminate()
    assert daemon.wait(30) == 0
