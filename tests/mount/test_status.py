"""`fairfs status`, and the channel that all the commands use."""

import contextlib
import errno
import json
import os
import stat

import pytest

from support import ALICE, BOB, MIB, ROOT, eventually, fails_with, kernel, read_all

DIRECT = {"fast_lane": False}
PR_SET_NAME = 15


def raw_call(path, request, name=b"fairfs"):
    """One getxattr of the wire protocol, from a thread of this name: the ticket and the text."""
    kernel.libc.prctl(PR_SET_NAME, name, 0, 0, 0)
    page = os.getxattr(path, b"system.fairfs." + request)
    return int(page[:16], 16), page[16:]


def raw_answer(path, request, name=b"fairfs"):
    ticket, text = raw_call(path, request, name)
    while ticket:
        ticket, more = raw_call(path, b"more %x" % ticket, name)
        text += more
    return json.loads(text)


def test_json_and_table_give_what_was_read(box, store):
    store.put("file", 4 * MIB)
    mount = box.mount(store, cache=DIRECT, tenants=[{"name": "alice", "reserve": "2MiB"}])
    for _ in range(4):
        ALICE.call(read_all, mount / "file")

    status = mount.status(user=BOB)
    expected = {"version": 1, "policy": "opus", "size": 64 * MIB, "used": 4 * MIB}
    assert expected.items() <= status.items()
    (tenant,) = status["tenants"]
    expected = {"name": "alice", "read_bytes": 16 * MIB, "hit_bytes": 12 * MIB, "blocking": 0}
    expected |= {"miss_bytes": 4 * MIB, "charged_bytes": 4 * MIB, "reserve_bytes": 2 * MIB}
    assert (expected | {"delay_seconds": 0, "effective": 0.75}).items() <= tenant.items()

    text = box.fairfs("status", mount).stdout
    assert "4 MiB of 64 MiB used" in text
    assert "Fast lane  off: " in text
    assert (
        " ".join(text.splitlines()[-1].split())
        == "alice 4 MiB 2 MiB 62 MiB 16 MiB 75.0% 0.0% 75.0%"
    )


def test_targets_and_throttles_are_spelt_out(box, store):
    store.put("file", MIB)
    etl = {"name": "alice", "bandwidth": "50MB/s", "target": {"hard": 0.3, "soft": 0.9}}
    mount = box.mount(store, cache=DIRECT, tenants=[etl])
    for _ in range(2):
        ALICE.call(read_all, mount / "file")
    text = box.fairfs("status", mount).stdout
    assert "alice meets its hard target of 30.0%, at 50.0%" in text
    assert "alice misses its soft target of 90.0%, at 50.0%" in text
    assert "alice is throttled to 50 MB/s" in text


def test_an_answer_of_many_pages(box, store):
    names = [f"tenant{number:04}" for number in range(1000)]
    mount = box.mount(store, tenants=[{"name": name} for name in names])
    assert [tenant["name"] for tenant in mount.status(user=ALICE)["tenants"]] == names


@pytest.mark.parametrize("namespaces", ["--net", "--pid", "--user"])
def test_commands_work_from_other_namespaces(box, store, mount, namespaces):
    store.put("set/file", MIB)
    volume = box.directory("volume")
    script = f"mount --bind {mount}/set {volume} && {box.binary} warm {volume}"
    flags = ["--map-root-user"] * (namespaces == "--user")
    env = {"LSAN_OPTIONS": "detect_leaks=0"}  # it needs a /proc of the same pid namespace
    ROOT.run("unshare", "--mount", "--fork", namespaces, *flags, "sh", "-c", script, env=env)
    assert mount.tenant(ROOT)["charged_bytes"] == MIB


def test_a_users_own_mount_obeys_them_and_nobody_else(box, store):
    store.put("file", MIB)
    point, device = box.directory("mount"), box.directory("devices")
    os.chown(point, ALICE.uid, ALICE.gid)
    # As udev would leave it, and only in this test's mount namespace.
    kernel.mount("tmpfs", device, "tmpfs")
    os.mknod(device / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    (device / "fuse").chmod(0o666)
    kernel.mount(device / "fuse", "/dev/fuse", flags=kernel.MS_BIND)
    box.callback(kernel.umount, "/dev/fuse", kernel.MNT_DETACH)
    as_alice = ["setpriv", f"--reuid={ALICE.uid}", f"--regid={ALICE.gid}", "--clear-groups"]
    daemon = box.spawn(*store.enter, *as_alice, box.binary, "mount", "-f", store.source, point)
    eventually(lambda: point in dict(kernel.mounts()) or daemon.poll() is not None)

    for command in ["pin", point / "file"], ["drop", "--all", point], ["reload", point]:
        box.fairfs(*command, user=ALICE)
    assert "alice" in box.fairfs("status", point).stdout
    assert "Permission denied" in box.fairfs("status", point, user=BOB, check=False).stderr
    daemon.terminate()
    assert daemon.wait(30) == 0


def test_status_and_top_answer_while_the_storage_is_stalled(box, slow):
    slow.put("set/file", MIB)
    mount = box.mount(slow, backing={"revalidate": 0})
    slow.fail("stall", on="read")
    warmers = [box.spawn(box.binary, "warm", mount / "set/file", user=ALICE) for _ in range(10)]
    eventually(lambda: slow.stalled)
    slow.fail("stall", on="open,names")
    assert mount.status(user=ALICE)["size"] == 64 * MIB
    assert "alice" in box.fairfs("top", mount, user=ALICE).stdout
    slow.heal()
    assert [warmer.wait(30) for warmer in warmers] == [0] * 10


def test_a_warm_that_the_storage_holds_can_be_killed(box, slow):
    slow.put("file", MIB)
    mount = box.mount(slow)
    slow.fail("stall", on="read")
    warmer = box.spawn(box.binary, "warm", mount / "file", user=ALICE)
    eventually(lambda: slow.stalled)
    warmer.terminate()
    assert warmer.wait(20) < 0


def test_a_flooding_and_silent_client_holds_up_only_itself(box, store):
    store.put("file", 8 * MIB)
    mount = box.mount(store, tenants=[{"name": f"tenant{number}"} for number in range(200)])
    refused = box.directory() / "refused"

    def flood():
        while True:
            try:
                raw_call(mount, b"status {}")  # and never asks for the other pages
            except OSError as error:
                assert error.errno == errno.EBUSY
                refused.touch()

    flooders = [BOB.start(flood) for _ in range(2)]
    eventually(refused.exists)
    assert ALICE.call(read_all, mount / "file") == 8 * MIB
    assert len(mount.status(user=ALICE)["tenants"]) == 201
    box.fairfs("reload", mount)
    assert not any(flooder.wait() for flooder in flooders)


def test_malformed_calls_are_refused(store, mount):
    store.put("file", MIB)

    def try_them():
        for request in b"", b"status", b"nothing {}", b"more":
            with fails_with(errno.EPROTO):
                raw_call(mount, request)
        with fails_with(errno.ETIME):
            raw_call(mount, b"more 1234")
        for request in b"status [", b"status 1", b"pin \xff", b'prefer {"weight":-1}':
            assert "error" in raw_answer(mount / "file", request)
        assert "error" in raw_answer(mount, b"pin {}")
        assert raw_answer(mount / "file", b'warm {"offset":9223372036854775807}')["done"]

    ALICE.call(try_them)


def test_a_call_passed_on_by_another_program_has_no_rights(mount):
    """A filesystem stacked on the mount would make its users' getxattr calls as root."""
    mount.config.write_text('cache = { size = "8MiB"; };')
    assert ROOT.call(raw_answer, mount, b"reload {}", b"stackedfs")["errno"] == errno.EPERM
    assert mount.status()["size"] == 64 * MIB
    assert ROOT.call(raw_answer, mount, b"reload {}") == {}
    assert mount.status()["size"] == 8 * MIB


def test_a_dead_daemon_is_named(box, mount):
    mount.kill()
    result = box.fairfs("status", mount, check=False)
    assert result.returncode == 1
    assert "daemon has ended" in result.stderr
    with contextlib.suppress(OSError):
        kernel.umount(mount.path)
