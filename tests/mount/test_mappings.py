"""Mapped files agree with reads, writes and the storage, on either lane."""

import mmap
import os

import pytest

from support import ALICE, BOB, KIB, MIB, ROOT, content, eventually, opened, read_all
from support.files import send_from

SIZE = MIB + 123


@pytest.fixture(params=["cold", "warm"])
def data(request, store, mount):
    """The contents of "file". When it is warm, an open for reading may take the fast lane."""
    path = store.put("file", SIZE, mode=0o666)
    if request.param == "warm":
        read_all(mount / "file")
    return path.read_bytes()


def mapped(path, access):
    """The mapping has a descriptor of its own. Use it in a child, which a bad page would kill."""
    with opened(path, os.O_RDWR if access == mmap.ACCESS_WRITE else os.O_RDONLY) as file:
        return mmap.mmap(file, 0, access=access)


def test_a_private_mapping_changes_nothing(store, mount, data):
    def scribble():
        with mapped(mount / "file", mmap.ACCESS_COPY) as memory:
            assert memory[:] == data
            memory[:5] = b"mine!"
            assert (mount / "file").read_bytes() == data

    ROOT.call(scribble)
    assert (store / "file").read_bytes() == (mount / "file").read_bytes() == data


@pytest.mark.parametrize("sync", [True, False], ids=["msync", "munmap"])
def test_stores_reach_the_storage_and_other_readers(store, mount, data, sync):
    expected = data[: 300 * KIB] + b"stored" + data[300 * KIB + 6 : -1] + b"!"

    def store_bytes():
        with mapped(mount / "file", mmap.ACCESS_WRITE) as memory:
            assert memory[:] == data
            memory[300 * KIB : 300 * KIB + 6] = b"stored"
            memory[-1:] = b"!"
            if sync:
                memory.flush()
                assert (store / "file").read_bytes() == expected

    ALICE.call(store_bytes)
    assert (store / "file").read_bytes() == expected
    assert BOB.call((mount / "file").read_bytes) == expected


def test_a_shared_mapping_sees_a_write(mount, data):
    def watch():
        with mapped(mount / "file", mmap.ACCESS_READ) as memory:
            assert memory[:] == data
            with opened(mount / "file", os.O_WRONLY) as file:
                os.pwrite(file, b"written", 5000)
            assert memory[:] == data[:5000] + b"written" + data[5007:]

    ROOT.call(watch)


def test_stores_reach_the_storage_while_a_reader_holds_the_file(store, mount, data):
    def store_bytes():
        with mapped(mount / "file", mmap.ACCESS_WRITE) as memory:
            memory[:6] = b"stored"
            memory.flush()

    with opened(mount / "file") as reader:
        ALICE.call(store_bytes)
        assert (store / "file").read_bytes() == b"stored" + data[6:]
        assert os.read(reader, 10) == b"stored" + data[6:10]


def test_a_new_mapping_sees_a_change_behind_the_mount(store, mount, data):
    def through_a_mapping():
        with mapped(mount / "file", mmap.ACCESS_READ) as memory:
            return memory[:]

    assert ROOT.call(through_a_mapping) == data
    with opened(store / "file", os.O_WRONLY) as file:
        os.write(file, data[::-1])
    eventually(lambda: (mount / "file").read_bytes() == data[::-1])
    assert ROOT.call(through_a_mapping) == data[::-1]


def test_a_mapping_outlives_the_name(mount, data):
    def unlink_then_read():
        with mapped(mount / "file", mmap.ACCESS_READ) as memory:
            (mount / "file").unlink()
            assert memory[:] == data

    ROOT.call(unlink_then_read)


@pytest.mark.parametrize(("before", "after"), [(3, 100_000), (100_000, 3)])
def test_the_next_open_has_the_size_that_was_set_behind_the_mount(box, store, before, after):
    """The kernel asks for no newer size before it maps, sends or runs a file."""
    store.put("file", before)
    mount = box.mount(store, backing={"revalidate": "1h"})
    assert (mount / "file").stat().st_size == before
    newer = store.put("file", content(after, "newer")).read_bytes()
    with opened(mount / "file") as file:
        assert send_from(file, 200_000, 0) == newer
        assert os.fstat(file).st_size == after
