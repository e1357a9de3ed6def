"""How a mount reads a directory, with io_uring and without, and over one that is a remote mount."""

import errno
import os

import pytest

from support import (
    ALICE,
    BOB,
    KIB,
    MIB,
    confined,
    content,
    eventually,
    fails_with,
    kernel,
    opened,
    read_all,
)
from support.files import in_threads, settle

pytestmark = pytest.mark.not_over_nfs("these are about a directory as the source")
each_way = pytest.mark.parametrize("wrapper", [(), confined.WRAPPER], ids=["ring", "pool"])


def test_the_log_says_when_a_thread_pool_takes_over(box, store):
    assert "thread pool" in box.mount(store, wrapper=confined.WRAPPER).log()


@each_way
@pytest.mark.parametrize("flags", [os.O_RDONLY, os.O_RDWR], ids=["direct", "buffered"])
def test_reads_are_right_and_leave_no_pages_behind(box, store, wrapper, flags):
    size = 5 * MIB + 123
    mount = box.mount(store, wrapper=wrapper)
    with opened(store.put("file", size)) as behind:
        os.fsync(behind)
        os.posix_fadvise(behind, 0, 0, os.POSIX_FADV_DONTNEED)
        if kernel.bytes_in_page_cache(behind):
            pytest.skip("the scratch directory's filesystem keeps its files in the page cache")
        with opened(mount / "file", flags) as file:
            assert os.read(file, 2 * size) == content(size, "file")
        assert kernel.bytes_in_page_cache(behind) == 0


@each_way
def test_many_stalled_fetches_leave_threads_for_anothers_misses(box, slow, wrapper):
    readers = 12
    slow.put("stuck", readers * MIB, 0o666)
    slow.put("fine", 8 * MIB)
    mount = box.mount(slow, wrapper=wrapper)
    settle()
    slow.fail("stall", file="stuck")

    def read_at(offset):
        with opened(mount / "stuck", os.O_RDWR) as file:
            return len(os.pread(file, 4 * KIB, offset))

    stuck = ALICE.start(in_threads, read_at, range(0, readers * MIB, MIB))
    eventually(lambda: slow.stalled >= readers)
    assert BOB.call(read_all, mount / "fine") == 8 * MIB
    slow.heal()
    assert stuck.result() == [4 * KIB] * readers


@each_way
def test_the_storage_sees_reads_come_from_the_opener(box, slow, wrapper):
    slow.put("file", MIB)
    mount = box.mount(slow, wrapper=wrapper)
    slow.fail("eio", user=ALICE)
    with fails_with(errno.EIO):
        ALICE.call(read_all, mount / "file")
    assert BOB.call(read_all, mount / "file") == MIB


@each_way
def test_a_read_that_stops_within_a_page_is_carried_on(box, slow, wrapper):
    slow.put("file", 300_001)
    mount = box.mount(slow, wrapper=wrapper)
    slow.fail("short", times=9)
    assert (mount / "file").read_bytes() == content(300_001, "file")


@pytest.mark.parametrize("call", ["names", "open", "read"])
def test_one_stale_handle_is_not_the_users_problem(box, slow, call):
    slow.put("directory/file", MIB)
    mount = box.mount(slow)
    (mount / "directory/file").stat()
    slow.fail("estale", on=call, file="directory/file", times=1)
    assert (mount / "directory/file").read_bytes() == content(MIB, "directory/file")
    assert slow.faults == 1


@pytest.mark.parametrize("call", ["names", "open", "read"])
def test_a_handle_that_stays_stale_is_an_error_until_it_heals(box, slow, call):
    slow.put("file", MIB)
    mount = box.mount(slow)
    slow.fail("estale", on=call, file="file")
    with fails_with(errno.ESTALE, errno.EIO):
        read_all(mount / "file")
    slow.heal()
    assert (mount / "file").read_bytes() == content(MIB, "file")


@each_way
def test_a_user_works_in_a_home_that_squashed_root_cannot_enter(box, wrapper):
    server = box.slow_store(root_squash=True)
    server.mkdir("home", 0o700, ALICE)
    home = box.mount(server, wrapper=wrapper, backing={"revalidate": 0}) / "home"

    def work():
        (home / "work").mkdir(0o700)
        with opened(home / "work/draft", os.O_RDWR | os.O_CREAT, 0o600) as file:
            os.lockf(file, os.F_TLOCK, 0)
            os.write(file, b"private")
            os.fsync(file)
        (home / "work").rename(home / "done")
        return [(path.name, path.read_bytes()) for path in (home / "done").iterdir()]

    assert ALICE.call(work) == [("draft", b"private")]
    assert (server / "home/done/draft").stat().st_uid == ALICE.uid
    with fails_with(errno.EACCES):
        read_all(home / "done/draft")


def test_a_directory_made_in_place_of_one_still_in_use_works(box, slow):
    """A FUSE storage has no generations, and may give both the same inode number."""
    directory = box.mount(slow) / "directory"
    for _ in range(20):
        directory.mkdir()
        with opened(directory, os.O_PATH):
            directory.rmdir()
            directory.mkdir()
            (directory / "file").touch()
        (directory / "file").unlink()
        directory.rmdir()


def test_a_file_that_is_replaced_again_and_again_always_opens(box, store, mount):
    store.put("current", b"version", 0o666)

    def replace():
        for _ in range(500):
            (mount / "next").write_bytes(b"version")
            (mount / "next").rename(mount / "current")

    writer = ALICE.start(replace)
    while not writer.wait():
        assert (mount / "current").read_bytes() == b"version"
    writer.result()


def test_a_process_filesystem_inside_the_source_is_not_served(box, store):
    kernel.mount("proc", store.mkdir("proc"), "proc")
    with fails_with(errno.EACCES):
        os.listdir(box.mount(store) / "proc")


def test_a_throttled_reader_waits_past_the_timeout_and_another_does_not(box, slow):
    slow.put("file", 8 * MIB)
    mount = box.mount(
        slow,
        backing={"timeout": "1s"},
        tenants=[{"name": "held", "users": [ALICE], "bandwidth": "10KB/s"}],
    )
    settle()
    held = ALICE.start(read_all, mount / "file")
    assert not held.wait(1.5)
    assert BOB.call(read_all, mount / "file") == 8 * MIB
    assert held.result() == 8 * MIB
