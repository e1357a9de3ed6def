"""Storage that fails, stalls or fills up, and a daemon that is killed."""

import errno
import mmap
import os
import signal
import time

import pytest

from support import ALICE, BOB, KIB, MIB, content, eventually, fails_with, kernel, opened, read_all
from support.files import in_threads, outcome, send_from, settle

SIZE = MIB + 5


@pytest.fixture
def data(slow):
    """The contents of "file"."""
    return slow.put("file", SIZE, mode=0o666).read_bytes()


def pread_one(path, offset=0):
    with opened(path) as file:
        return os.pread(file, 4 * KIB, offset)


@pytest.mark.parametrize("fault", ["eio", "estale", "eof"])
@pytest.mark.parametrize("read", [os.pread, send_from])
def test_a_failed_read_is_an_error_and_is_not_cached(box, slow, data, fault, read):
    mount = box.mount(slow)
    with opened(mount / "file") as file:
        slow.fail(fault)
        for offset in 0, 300 * KIB, SIZE - 1:
            with fails_with(errno.EIO, errno.ESTALE):
                read(file, 4 * KIB, offset)
        slow.heal()
        eventually(lambda: outcome(read, file, 2 * MIB, 0) == data, within=2)


def test_short_reads_are_never_an_end_of_file(box, slow, data):
    mount = box.mount(slow)
    slow.fail("short")
    assert outcome((mount / "file").read_bytes) in (data, "EIO")
    assert slow.faults > 0
    slow.heal()
    assert (mount / "file").read_bytes() == data


def test_a_read_that_is_half_cached_does_not_pass_for_the_end_of_the_file(box, slow, data):
    mount = box.mount(slow)
    settle()
    with opened(mount / "file") as file:
        os.pread(file, 4 * KIB, 508 * KIB)
        slow.fail("eio")
        with fails_with(errno.EIO):
            os.pread(file, 512 * KIB, 508 * KIB)
        assert os.pread(file, 4 * KIB, 508 * KIB) == data[508 * KIB : 512 * KIB]


def test_a_mapping_gets_a_signal_and_not_zeros(box, slow, data):
    def touch_a_page():
        signal.signal(signal.SIGBUS, signal.SIG_DFL)
        with opened(mount / "file") as file:
            return mmap.mmap(file, 0, access=mmap.ACCESS_READ)[5000]

    mount = box.mount(slow)
    slow.fail("eof")
    reader = ALICE.start(touch_a_page)
    assert reader.wait(20) and reader.status == -signal.SIGBUS
    slow.heal()
    assert ALICE.call(touch_a_page) == data[5000]


def test_an_error_is_never_a_missing_name_or_an_empty_directory(box, slow, data):
    mount = box.mount(slow, backing={"revalidate": "60s"})
    with opened(mount.path) as directory:
        slow.fail("eio", on="names")
        assert outcome(os.stat, mount / "file") == outcome(os.listdir, directory) == "EIO"
    slow.heal()
    assert os.listdir(mount) == ["file"]
    assert (mount / "file").read_bytes() == data


def test_a_stalled_read_times_out_and_service_returns(box, slow, data):
    mount = box.mount(slow, backing={"timeout": "500ms"})
    slow.fail("stall")
    for _ in "the first reader", "one who finds the fetch given up":
        start = time.monotonic()
        with fails_with(errno.EIO, errno.ETIMEDOUT):
            ALICE.start(pread_one, mount / "file").result(15)
        assert time.monotonic() - start >= 0.45
    slow.heal()
    assert ALICE.call((mount / "file").read_bytes) == data


def test_a_fetch_that_was_given_up_does_not_land_in_other_data(box, slow, data):
    other = slow.put("other", 4 * MIB).read_bytes()
    mount = box.mount(slow, cache={"size": "8MiB"}, backing={"timeout": "300ms"})
    slow.fail("stall", file="file")
    assert outcome(read_all, mount / "file") in ("EIO", "ETIMEDOUT")
    assert (mount / "other").read_bytes() == other
    slow.heal()
    eventually(lambda: slow.stalled == 0)
    assert (mount / "file").read_bytes() == data
    assert (mount / "other").read_bytes() == other


def test_a_stalled_reader_can_be_killed_and_one_beside_it_carries_on(box, slow, data):
    mount = box.mount(slow)
    slow.fail("stall")
    killed = ALICE.start(pread_one, mount / "file")
    eventually(lambda: slow.stalled)
    patient = BOB.start(pread_one, mount / "file")
    killed.kill()
    assert killed.wait(10)
    slow.heal()
    assert patient.result() == data[: 4 * KIB]


def test_a_harmless_signal_does_not_fail_a_stalled_read(box, slow, data):
    def read_without_retrying():
        signal.signal(signal.SIGUSR1, lambda *_: None)
        with opened(mount / "file") as file:
            return kernel.libc.read(file, bytes(100), 100)

    mount = box.mount(slow)
    slow.fail("stall")
    reader = ALICE.start(read_without_retrying)
    eventually(lambda: slow.stalled)
    reader.kill(signal.SIGUSR1)
    assert not reader.wait(0.3)
    slow.heal()
    assert reader.result() == 100


def stalled_write(path):
    with opened(path, os.O_WRONLY) as file:
        os.write(file, b"x")


def stalled_sendfile(path):
    with opened(path) as file:
        send_from(file, 4 * KIB, 0)


@pytest.mark.parametrize(
    ("calls", "action"),
    [
        ("read", pread_one),
        ("read", stalled_sendfile),
        ("write", stalled_write),
        ("open", pread_one),
    ],
    ids=["reads", "page-cache reads", "writes", "opens"],
)
def test_one_tenants_64_stalled_calls_hold_up_nobody_else(box, slow, data, calls, action):
    stuck = [slow.put(f"stuck/{number}", 64 * KIB, mode=0o666) for number in range(64)]
    cold = slow.put("cold", MIB).read_bytes()
    mount = box.mount(slow, cache={"fast_lane": False})
    settle()
    BOB.call(read_all, mount / "file")
    for path in stuck:
        slow.fail("stall", on=calls, file=path)
    alice = ALICE.start(in_threads, action, [mount / "stuck" / path.name for path in stuck])
    eventually(lambda: slow.stalled)
    assert not alice.wait(0.3)

    assert BOB.start((mount / "file").read_bytes).result(15) == data
    assert BOB.start((mount / "cold").read_bytes).result(15) == cold
    assert mount.tenant(BOB)["hit_bytes"] >= SIZE
    slow.heal()
    alice.result()


def test_status_and_hits_go_on_while_all_of_the_storage_stalls(box, slow, data):
    mount = box.mount(slow, cache={"fast_lane": False}, backing={"revalidate": "60s"})
    settle()
    with opened(mount / "file") as file:
        os.pread(file, SIZE, 0)
        slow.fail("stall", on="read,write,sync,open,names")
        ALICE.start(os.stat, mount / "anything")
        eventually(lambda: slow.stalled)
        assert BOB.start(os.pread, file, SIZE, 0).result(15) == data
        assert mount.tenant(BOB)["hit_bytes"] == SIZE
        slow.heal()


def test_status_answers_when_the_storage_stalls_and_no_attribute_is_cached(box, slow):
    mount = box.mount(slow, backing={"revalidate": 0})
    slow.fail("stall", on="read,write,sync,open,names")
    assert box.fairfs("status", mount, timeout=15).stdout


def test_unmounting_goes_on_while_a_fetch_stalls(box, slow, data):
    mount = box.mount(slow)
    slow.fail("stall")
    reader = ALICE.start(read_all, mount / "file")
    eventually(lambda: slow.stalled)
    reader.kill()
    assert reader.wait(10)
    eventually(lambda: outcome(kernel.umount, mount.path) != "EBUSY", within=5)
    assert mount.path not in dict(kernel.mounts())
    assert slow.stalled


@pytest.mark.parametrize(("fault", "number"), [("enospc", errno.ENOSPC), ("eio", errno.EIO)])
def test_a_failed_write_reaches_the_writer_and_not_the_cache(box, slow, data, fault, number):
    mount = box.mount(slow)
    settle()
    read_all(mount / "file")
    slow.fail(fault, on="write")
    with opened(mount / "file", os.O_RDWR) as file:
        for offset in 0, SIZE:
            with fails_with(number):
                os.pwrite(file, b"lost", offset)
        assert os.pread(file, 2 * MIB, 0) == data


def test_a_short_write_is_cached_as_far_as_it_went(box, slow, data):
    mount = box.mount(slow)
    settle()
    read_all(mount / "file")
    slow.fail("short", on="write", times=1)
    slow.fail("enospc", on="write")
    with opened(mount / "file", os.O_RDWR) as file:
        assert os.write(file, bytes(8 * KIB)) == 4 * KIB
        assert os.pread(file, SIZE, 0) == bytes(4 * KIB) + data[4 * KIB :]


def test_errors_at_fsync_msync_and_close_reach_the_writer(box, slow, data):
    def each_in_turn():
        file = os.open(mount / "file", os.O_RDWR)
        memory = mmap.mmap(file, 0)
        slow.fail("enospc", on="write")
        memory[0] ^= 1
        stored = outcome(memory.flush)
        slow.heal()
        file = os.open(mount / "file", os.O_WRONLY)
        os.write(file, b"x")
        slow.fail("eio", on="sync")
        return stored, outcome(os.fsync, file), outcome(os.close, file)

    mount = box.mount(slow)
    assert ALICE.call(each_in_turn) == ("ENOSPC", "EIO", "EIO")


def test_a_disk_that_really_fills_up(box):
    store = box.memory_store("1m")
    mount = box.mount(store)
    with fails_with(errno.ENOSPC):
        (mount / "file").write_bytes(content(2 * MIB))
    assert (mount / "file").read_bytes() == (store / "file").read_bytes() == content(MIB)
    (mount / "file").unlink()
    eventually(lambda: os.statvfs(mount).f_bfree)
    (mount / "again").write_bytes(content(MIB))


def test_acknowledged_writes_survive_kill_9_and_the_mount_point_is_reused(box, store, mount):
    record = 3000

    def write_until_it_fails():
        file, count = os.open(mount / "log", os.O_WRONLY | os.O_CREAT, 0o644), 0
        while outcome(os.write, file, content(record, count)) == record:
            count += 1
        return count

    writer = ALICE.start(write_until_it_fails)
    eventually(lambda: (store / "log").exists() and (store / "log").stat().st_size > 100 * record)
    mount.kill()
    acknowledged = b"".join(content(record, number) for number in range(writer.result()))
    assert len(acknowledged) >= 100 * record
    assert (store / "log").read_bytes().startswith(acknowledged)

    again = box.mount(store, at=mount.path)
    assert (again / "log").read_bytes().startswith(acknowledged)
    again.unmount()
    assert mount.path not in dict(kernel.mounts())
