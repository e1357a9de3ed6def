"""Leases: who gets one, what its holder sees, and that open modes never clash."""

import errno
import fcntl
import mmap
import os
import shutil
import subprocess
import time

import pytest

from support import ALICE, BOB, CAROL, KIB, MIB, content, eventually, fails_with, opened, read_all
from support.files import in_threads, outcome, send_from, settle

SIZE = MIB + 123
DATA = content(SIZE, "file")


def mount_with_lane(box, store, size="64MiB", **settings):
    mount = box.mount(store, cache={"size": size, "fast_lane": True}, **settings)
    if not (status := mount.status())["fast_lane"]:
        pytest.skip(status["fast_lane_obstacle"])
    return mount


def open_leased(mount, name="file"):
    """Warms the file, and opens it until the daemon has heard of that reader's close."""

    def attempt():
        read_all(mount / name)
        before = mount.status()["fast_lane_opens"]
        file = open(mount / name, "rb", buffering=0)  # noqa: SIM115 - the caller closes it
        return file if mount.status()["fast_lane_opens"] > before else file.close()

    return eventually(attempt)


def whole(file):
    return os.pread(file if isinstance(file, int) else file.fileno(), 4 * MIB, 0)


@pytest.fixture
def mount(box, store):
    store.put("file", DATA, mode=0o666)
    settle()
    return mount_with_lane(box, store, backing={"revalidate": 0})


@pytest.fixture
def holder(mount):
    with open_leased(mount) as file:
        yield file


def test_a_holders_reads_do_not_reach_the_daemon(mount, holder):
    before = mount.tenant("root")["read_bytes"]
    with mmap.mmap(holder.fileno(), 0, prot=mmap.PROT_READ) as mapping:
        assert whole(holder) == mapping[:] == send_from(holder.fileno(), SIZE, 0) == DATA
    assert mount.tenant("root")["read_bytes"] == before


def test_there_is_one_copy_and_it_is_charged_to_the_holder(mount, holder):
    pages = -(-SIZE // (4 * KIB)) * 4 * KIB
    assert mount.status()["used"] == mount.tenant("root")["fast_lane_bytes"] == pages
    holder.close()
    eventually(lambda: mount.status()["fast_lane_bytes"] == 0)


def test_a_file_that_is_partly_cached_gives_no_lease(mount):
    with opened(mount / "file") as file:
        os.pread(file, 1, SIZE // 2)
    assert (mount / "file").read_bytes() == DATA
    assert mount.status()["fast_lane_opens"] == 0


def test_a_small_file_is_leased_once_it_is_popular(mount):
    mount.store.put("small", b"hello")
    settle()
    for _ in range(3):
        assert (mount / "small").read_bytes() == b"hello"
    assert mount.status()["fast_lane_opens"] == 0
    with open_leased(mount, "small") as holder:
        assert whole(holder) == b"hello"


def test_it_can_be_turned_off_and_status_says_so(box, store):
    store.put("file", DATA)
    settle()
    mount = box.mount(store, cache={"fast_lane": False})
    for _ in range(3):
        assert (mount / "file").read_bytes() == DATA
        status = mount.status()
    assert (status["fast_lane"], status["fast_lane_opens"]) == (False, 0)
    assert "cache.fast_lane" in status["fast_lane_obstacle"]


def test_one_who_may_not_have_a_lease_is_still_counted_even_by_mmap(box, store):
    def read_and_map():
        with opened(mount / "file") as file, mmap.mmap(file, 0, prot=mmap.PROT_READ) as mapping:
            return whole(file) == mapping[:] == DATA

    store.put("file", DATA)
    settle()
    mount = mount_with_lane(box, store, tenants=[{"name": "bob", "users": [BOB], "limit": "256K"}])
    with open_leased(mount) as holder:
        assert BOB.call(read_and_map)
        assert whole(holder) == DATA
    assert mount.tenant(BOB)["fast_lane_opens"] == 0
    assert mount.tenant(BOB)["read_bytes"] >= 2 * SIZE


def write_inside(file):
    os.pwrite(file, b"new" * 5000, 70_000)


def write_past_the_end(file):
    os.pwrite(file, b"far", SIZE + 300 * KIB)


def shrink(file):
    os.ftruncate(file, 1000)


def store_through_a_mapping(file):
    with mmap.mmap(file, 0) as mapping:
        mapping[5000:5006] = b"mapped"
        mapping.flush()


def copy_within(file):
    os.copy_file_range(file, file, 100 * KIB, 0, 500 * KIB)


@pytest.mark.parametrize(
    "change", [write_inside, write_past_the_end, shrink, store_through_a_mapping, copy_within]
)
def test_a_change_through_the_mount_reaches_the_holder(mount, holder, change):
    def make_change():
        with opened(mount / "file", os.O_RDWR) as file:
            change(file)

    ALICE.call(make_change)
    expected = (mount.store / "file").read_bytes()
    assert expected != DATA
    assert whole(holder) == (mount / "file").read_bytes() == expected
    assert os.fstat(holder.fileno()).st_size == len(expected)


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_rewriting_and_appending_reach_the_holder(mount, holder, mode):
    with open(mount / "file", mode) as writer:
        writer.write(b"more")
    assert whole(holder) == (DATA if mode == "ab" else b"") + b"more"


def test_a_change_behind_the_mount_reaches_new_opens_and_leaves_the_holder_whole(mount, holder):
    newer = content(SIZE // 2, "newer")
    mount.store.put("file", newer)
    settle()
    assert (mount / "file").read_bytes() == newer
    with open_leased(mount) as second:
        assert (whole(holder), whole(second)) == (DATA, newer)


def test_a_holder_and_its_mapping_stay_whole_through_a_scan_and_an_unlink(box, store):
    store.put("file", DATA)
    store.put("junk", 24 * MIB)
    settle()
    mount = mount_with_lane(box, store, size="8MiB", policy={"name": "global"})
    with open_leased(mount) as holder:
        mapping = mmap.mmap(holder.fileno(), 0, prot=mmap.PROT_READ)
        BOB.call(read_all, mount / "junk")
        os.unlink(mount / "file")
        assert whole(holder) == DATA
    with mapping:
        read_all(mount / "junk")
        assert mapping[:] == DATA


def test_files_held_for_ever_leave_room_for_a_newcomer(box, store):
    names = [f"held{number}" for number in range(7)]
    for name in [*names, "new"]:
        store.put(name, MIB)
    settle()
    mount = mount_with_lane(box, store, size="8MiB")
    for name in names:
        read_all(mount / name)
    mount.status()
    held = [os.open(mount / name, os.O_RDONLY) for name in names]
    try:
        status = mount.status()
        assert 0 < status["fast_lane_bytes"] <= status["fast_lane_limit_bytes"] <= 4 * MIB
        for _ in range(2):
            BOB.call(read_all, mount / "new")
        assert mount.tenant(BOB)["miss_bytes"] == MIB
    finally:
        for file in held:
            os.close(file)


def test_a_direct_handle_can_be_mapped_after_the_file_is_cached_and_opened_again(mount):
    with opened(mount / "file") as first:
        assert whole(first) == DATA
        with opened(mount / "file") as second, mmap.mmap(first, 0, prot=mmap.PROT_READ) as mapping:
            assert whole(second) == mapping[:] == DATA


def test_a_descriptor_can_be_opened_again_after_a_writer_has_come(mount, holder):
    again = f"/proc/self/fd/{holder.fileno()}"
    with opened(mount / "file", os.O_RDWR) as writer:
        os.pwrite(writer, b"x", 0)
    with opened(again) as reader:
        assert whole(reader) == b"x" + DATA[1:]
    # A shared mapping by this route would write to the cache, and never reach the storage.
    with fails_with(errno.ESTALE):
        os.open(again, os.O_RDWR)
    with opened(mount / "file", os.O_RDWR) as writer:
        assert whole(writer) == b"x" + DATA[1:]


def test_a_writer_may_come_by_another_link(mount, holder):
    os.link(mount / "file", mount / "other")
    for name in "other", "file":
        with opened(mount / name, os.O_RDWR | os.O_CREAT) as writer:
            os.pwrite(writer, name.encode(), 0)
        assert whole(holder).startswith(name.encode())


@pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf])
def test_a_holders_lock_excludes_a_writer(mount, holder, lock):
    def try_to_lock():
        with opened(mount / "file", os.O_RDWR) as file:
            return outcome(lock, file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    lock(holder, fcntl.LOCK_SH)
    assert ALICE.call(try_to_lock) == "EAGAIN"
    lock(holder, fcntl.LOCK_UN)
    assert ALICE.call(try_to_lock) is None


def test_a_leased_program_runs_and_is_then_busy(mount):
    shutil.copy("/bin/dash", mount.store / "shell")
    settle()
    with (
        open_leased(mount, "shell"),
        subprocess.Popen([mount / "shell"], stdin=subprocess.PIPE) as shell,
    ):
        with fails_with(errno.ETXTBSY):
            os.open(mount / "shell", os.O_WRONLY)
        shell.communicate(b"exit 7\n")
    assert shell.returncode == 7


def test_readers_mappers_and_writers_never_clash(box, store):
    """Each open meets the file in whatever mode the others have just left it."""

    def repeat(action):
        for _ in range(150):
            action()

    def read():
        with opened(mount / "file") as file, mmap.mmap(file, 0, prot=mmap.PROT_READ) as mapping:
            assert whole(file) == DATA
            assert mapping[-KIB:] == DATA[-KIB:]
        time.sleep(0.002)

    def write():
        with opened(mount / "file", os.O_RDWR) as file, mmap.mmap(file, 0) as mapping:
            assert mapping[:KIB] == DATA[:KIB]
        time.sleep(0.005)

    store.put("file", DATA, mode=0o666)
    settle()
    mount = mount_with_lane(box, store, tenants=[{"name": "bob", "users": [BOB], "limit": "256K"}])
    with open_leased(mount):
        work = {ALICE: [read, read], BOB: [read], CAROL: [write, read]}
        calls = [user.start(in_threads, repeat, actions) for user, actions in work.items()]
    for call in calls:
        call.result()


@pytest.mark.parametrize("mishap", ["enospc", "eio", "chmod"])
def test_writes_still_reach_the_holder_after_a_mishap(box, slow, mishap):
    slow.put("file", DATA)
    settle()
    mount = mount_with_lane(box, slow, backing={"revalidate": 0})
    with open_leased(mount) as holder, opened(mount / "file", os.O_WRONLY) as writer:
        if mishap == "chmod":
            (slow / "file").chmod(0o600)
        else:
            slow.fail(mishap, on="write", times=1)
            assert outcome(os.write, writer, b"lost") == mishap.upper()
        assert (mount / "file").read_bytes() == DATA
        os.pwrite(writer, b"more", SIZE)
        assert whole(holder) == DATA + b"more"


def append(path, data):
    with open(path, "ab") as file:
        file.write(data)


def grow_by_truncation(path, data):
    os.truncate(path, path.stat().st_size + len(data))
    with open(path, "r+b") as file:
        file.seek(-len(data), os.SEEK_END)
        file.write(data)


@pytest.mark.parametrize("grow", [append, grow_by_truncation])
def test_holders_follow_files_that_outgrow_a_small_cache(box, store, grow):
    """Three rounds would exhaust the overdraft, were it not repaid at a truncation and a close."""
    start, more = DATA[: 128 * KIB], content(5 * MIB + 7, "more")
    mount = mount_with_lane(box, store, size="2MiB")
    for turn in range(3):
        paths = [mount / store.put(f"{turn}{name}", start).name for name in "ab"]
        settle()
        with open_leased(mount, paths[0].name) as one, open_leased(mount, paths[1].name) as other:
            for path, holder in [*zip(paths, (one, other), strict=True)] * 3:
                os.truncate(path, len(start))
                assert whole(holder) == start
                grow(path, more)
                assert os.pread(holder.fileno(), 8 * MIB, 0) == start + more
            assert mount.status()["used"] <= 2 * MIB
        eventually(lambda: mount.status()["fast_lane_bytes"] == 0)


def test_growth_without_end_leaves_the_holder_an_old_version_and_memory_bounded(box, store):
    store.put("file", DATA)
    settle()
    mount = mount_with_lane(box, store, size="8MiB")
    more = content(100 * MIB, "more")
    with open_leased(mount) as holder:
        append(mount / "file", more)
        seen = os.pread(holder.fileno(), 128 * MIB, 0)
        assert 16 * MIB < len(seen) <= 22 * MIB
        assert (DATA + more).startswith(seen)
        assert "has outgrown the fast lane" in mount.log()
        assert (mount / "file").read_bytes() == DATA + more
