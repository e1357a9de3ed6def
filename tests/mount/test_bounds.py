"""The size is a limit, and one user who reaches any bound does not fail another's calls."""

import os
import resource
import signal

import pytest

from support import ALICE, BOB, KIB, MIB, ROOT, eventually, kernel, opened, read_all, stranger
from support.files import in_threads, outcome, send_from, settle
from support.huge_pages import stranded_bytes
from support.memory import assert_within_the_size, measures_memory

FEW_DESCRIPTORS = ["prlimit", "--nofile=1024:1024"]


@measures_memory
def test_memory_with_500_streams(box, slow):
    def stream(number):
        return read_all(mount / f"{number}", 64 * KIB)

    for number in range(500):
        slow.put_sparse(f"{number}", 2 * MIB)
    slow.set_link(0, 5)
    mount = box.mount(slow, cache={"size": "32MiB"})
    readers = [stranger(user).start(in_threads, stream, range(user, 500, 5)) for user in range(5)]
    assert [size for reader in readers for size in reader.result()] == [2 * MIB] * 500
    assert_within_the_size(mount)


@measures_memory
def test_memory_with_a_file_ten_times_the_cache(store, mount):
    store.put_sparse("file", 640 * MIB)
    assert ALICE.call(read_all, mount / "file") == 640 * MIB
    assert mount.status()["used"] > 32 * MIB
    assert_within_the_size(mount)


@measures_memory
@pytest.mark.time_limit(180)
def test_20000_small_files_are_cached_within_the_size(box, tmpfs):
    names = [f"{number % 20}/{number}" for number in range(20_000)]
    for name in names:
        tmpfs.put(name, name.encode().ljust(100))
    mount = box.mount(tmpfs, cache={"size": "96MiB"})
    settle()

    def read_each():
        assert all((mount / name).read_bytes() == name.encode().ljust(100) for name in names)

    ALICE.call(read_each)
    assert mount.status()["used"] == 20_000 * 4 * KIB
    ALICE.call(read_each)
    assert mount.tenant(ALICE)["miss_bytes"] == 20_000 * 100
    assert_within_the_size(mount)


@measures_memory
def test_memory_with_reads_scattered_over_huge_files(box, store):
    """Every read is of a new item, which the demand history would like to remember."""

    def scatter(name):
        with opened(mount / name) as file:
            for offset in range(0, 1 << 40, 1 << 28):
                os.pread(file, 1, offset)

    names = [f"{number}" for number in range(8)]
    for name in names:
        store.put_sparse(name, 1 << 40)
    mount = box.mount(store, cache={"size": "8MiB", "block": "4KiB"}, policy={"interval": "200ms"})
    for reader in [stranger(int(name)).start(scatter, name) for name in names]:
        reader.result()
    assert_within_the_size(mount)


@measures_memory
@pytest.mark.parametrize("preallocate", [False, True])
def test_blocks_freed_out_of_huge_pages_leave_memory(box, store, preallocate):
    """Two files lie block by block in the same huge pages, and small files replace one of them."""
    size, block = 128 * MIB, 256 * KIB
    names = [f"small/{number}" for number in range(300)]
    for name in names:
        store.put_sparse(name, 200 * KIB)
    for name in ("kept", "dropped"):
        store.put_sparse(name, size // 2)
    mount = box.mount(store, cache={"size": size, "fast_lane": False, "preallocate": preallocate})
    settle()
    with opened(mount / "kept") as kept, opened(mount / "dropped") as dropped:
        for offset in reversed(range(0, size // 2, block)):
            assert (
                len(os.pread(kept, block, offset) + os.pread(dropped, block, offset)) == 2 * block
            )
    box.fairfs("drop", mount / "dropped")
    for name in names:
        read_all(mount / name)
    assert stranded_bytes(mount.pid) < 8 * MIB


@pytest.mark.not_over_nfs("the page cache is the server's")
@pytest.mark.parametrize("size", [100, 8 * MIB + 100])
def test_reading_leaves_no_copy_in_the_storages_page_cache(store, mount, size):
    with opened(store.put("file", size)) as theirs:
        os.fsync(theirs)
        os.posix_fadvise(theirs, 0, 0, os.POSIX_FADV_DONTNEED)
        if kernel.bytes_in_page_cache(theirs):
            pytest.skip("this storage lives in the page cache")
        assert read_all(mount / "file", 64 * KIB) == size
        assert kernel.bytes_in_page_cache(theirs) == 0


def test_the_copy_that_sendfile_makes_in_the_page_cache_is_dropped(box, store):
    store.put("file", 8 * MIB)
    mount = box.mount(store, cache={"fast_lane": False})
    with opened(mount / "file") as file:
        assert len(send_from(file, 8 * MIB, 0)) == 8 * MIB
        eventually(lambda: kernel.bytes_in_page_cache(file) == 0)


def test_far_more_files_than_descriptors(box, tmpfs):
    for number in range(3000):
        tmpfs.put(f"tree/{number % 1500}/{number}", b"")
    mount = box.mount(tmpfs, wrapper=FEW_DESCRIPTORS)
    assert len(ROOT.run("find", mount / "tree", "-type", "f", "-empty").stdout.split()) == 3000
    ROOT.run("rm", "-r", mount / "tree")
    assert os.listdir(tmpfs.path) == []


@pytest.mark.parametrize("what", ["cold", "warm", "directory"])
def test_a_user_who_hoards_descriptors_leaves_some_for_others(box, tmpfs, what):
    for number in range(1200):
        tmpfs.put(f"{number}/file", b"data")
    mount = box.mount(tmpfs, wrapper=FEW_DESCRIPTORS)
    names = [
        mount / f"{number}" / ("" if what == "directory" else "file") for number in range(1200)
    ]
    if what == "warm":
        settle()
        ALICE.call(lambda: [read_all(name) for name in names])
    done, hold = os.pipe()

    def hoard():
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, 2048))
        results = [outcome(os.open, name, os.O_RDONLY) for name in names]
        os.write(hold, b"!")
        eventually((tmpfs / "let go").exists)
        return {result for result in results if isinstance(result, str)}

    def ordinary_work():
        (mount / "new").write_bytes(b"new")
        files = [(mount / f"{number}/file").open("rb") for number in range(20)]
        assert [file.read() for file in files] == [b"data"] * 20
        assert len(os.listdir(mount)) == 1201

    hoarder = ALICE.start(hoard)
    os.close(hold)
    with open(done, "rb") as pipe:
        pipe.read(1)
    BOB.call(ordinary_work)
    tmpfs.put("let go", b"")
    assert hoarder.result() <= {"EMFILE", "ENFILE"}
    eventually(lambda: ALICE.call(outcome, read_all, mount / "0/file") == 4)


def test_more_users_than_there_can_be_tenants(store, mount):
    def read_as_each(file):
        for number in range(1500):
            os.seteuid(stranger(number).uid)
            assert os.pread(file, 10, 0) == b"data"
            os.seteuid(0)

    store.put("file", b"data")
    with opened(mount / "file", os.O_RDWR) as file:
        ROOT.call(read_as_each, file)
    assert BOB.call((mount / "file").read_bytes) == b"data"
    assert 100 < len(mount.status()["tenants"]) < 1500


@measures_memory
def test_a_flood_of_waiting_reads_takes_neither_the_memory_nor_the_cache(box, slow):
    def read_one(number):
        with opened(mount / "stuck") as file:
            return len(os.pread(file, MIB, number * MIB))

    slow.put_sparse("stuck", 400 * MIB)
    data = slow.put("file", 2 * MIB).read_bytes()
    mount = box.mount(slow, cache={"size": "16MiB"})
    slow.fail("stall", file="stuck")
    flood = ALICE.start(in_threads, read_one, range(400))
    eventually(lambda: slow.stalled)
    assert not flood.wait(1)
    assert BOB.start((mount / "file").read_bytes).result(15) == data
    slow.heal()
    assert flood.result() == [MIB] * 400
    assert_within_the_size(mount)


def test_many_open_directories_list_rightly_and_hold_little_memory(box, store, mount):
    names = {f"{number:0100}" for number in range(150)}
    for name in names:
        store.put(f"directory/{name}", b"")
    count = 900

    def hold_and_list():
        listings = [os.scandir(mount / "directory") for _ in range(count)]
        firsts = [next(listing).name for listing in listings]
        os.kill(os.getpid(), signal.SIGSTOP)
        return [firsts[-1], *(entry.name for entry in listings[-1])]

    assert set(os.listdir(mount / "directory")) == names
    before = mount.memory()
    holder = ALICE.start(hold_and_list)
    os.waitid(os.P_PID, holder.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    grown = mount.memory() - before
    holder.kill(signal.SIGCONT)
    assert sorted(holder.result()) == sorted(names)
    assert box.build.sanitizer or grown < count * 4 * KIB
