"""The other tests mean something only if slowfs and the sandbox do what they say."""

import errno
import os
import time

import pytest

from support import ALICE, BOB, KIB, MIB, Sandbox, eventually, fails_with, kernel, opened, read_all


def test_the_link_slows_and_counts(slow):
    slow.put("file", MIB)
    slow.set_link(10, 20)
    start = time.monotonic()
    assert read_all(slow.source / "file") == MIB
    assert time.monotonic() - start >= MIB / 10e6 + 0.020
    (slow.source / "new").write_bytes(b"12345")
    assert (slow.fetched, slow.written, (slow / "new").read_bytes()) == (MIB, 5, b"12345")


def test_a_fault_strikes_only_what_it_names(slow):
    slow.put("bad", 8 * KIB)
    slow.put("good", 8 * KIB)
    slow.fail("eio", file="bad", times=1)
    assert read_all(slow.source / "good") == 8 * KIB
    with fails_with(errno.EIO):
        read_all(slow.source / "bad")
    assert read_all(slow.source / "bad") == 8 * KIB

    slow.heal()
    slow.fail("short")
    slow.fail("enospc", on="write")
    with opened(slow.source / "good", os.O_RDWR) as file, fails_with(errno.ENOSPC):
        assert len(os.read(file, 8 * KIB)) == 4 * KIB
        os.write(file, b"x")


def test_a_stall_lasts_until_it_is_healed(slow):
    slow.put("file", KIB)
    slow.fail("stall")
    reader = ALICE.start(read_all, slow.source / "file")
    eventually(lambda: slow.stalled == 1)
    assert not reader.wait()
    slow.heal()
    assert reader.result() == KIB


def test_slowfs_acts_as_the_caller_and_squashes_root(box):
    slow = box.slow_store(root_squash=True)
    slow.put("private", 10, mode=0o640, owner=ALICE)
    path = slow.source / "private"
    assert ALICE.call(read_all, path) == BOB.in_groups(ALICE.gid).call(read_all, path) == 10
    with fails_with(errno.EACCES):
        BOB.call(read_all, path)
    with fails_with(errno.EACCES):
        read_all(path)


def test_a_hung_mount_is_torn_away(build):
    with pytest.raises(AssertionError, match="out of time"), Sandbox(build, time_limit=1) as box:
        slow = box.slow_store()
        slow.put("file", KIB)
        slow.fail("stall")
        read_all(slow.source / "file")
    assert slow.source not in dict(kernel.mounts())
    assert not box.path.exists()


def test_a_sanitizer_report_fails_the_test(build):
    with pytest.raises(AssertionError, match="a race"), Sandbox(build):
        ALICE.run("sh", "-c", 'echo "a race" >"${TSAN_OPTIONS##*log_path=}.1"')


def test_no_variable_names_a_sandbox_that_is_gone(build):
    with Sandbox(build) as box:
        assert str(box.path) in os.environ["TSAN_OPTIONS"]
    assert not [name for name, value in os.environ.items() if str(box.path) in value]


def test_other_users_can_run_fairfs_and_have_logins(box):
    assert "fairfs" in box.fairfs("--version", user=ALICE).stdout
    assert ALICE.run("id", "-un").stdout == "alice\n"
