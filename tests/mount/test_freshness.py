"""Never old bytes past the stated window, and never a needless fetch after a rename."""

import os
import time

import pytest

from support import ALICE, BOB, KIB, MIB, content, eventually, opened, read_all
from support.files import outcome, settle

SIZE = 600 * KIB
WINDOW = 0.2
# The kernel counts the window in ticks of up to 10 ms, and rounds up.
PAST_THE_WINDOW = WINDOW + 0.03


def overwrite(path, data):
    with opened(path, os.O_WRONLY) as file:
        os.write(file, data)
    return data


def same_size(path):
    return overwrite(path, content(SIZE, "new"))


def restored_mtime(path):
    before = path.stat()
    data = same_size(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return data


def shrunk(path):
    os.truncate(path, SIZE // 3)
    return path.read_bytes()


def grown(path):
    return overwrite(path, path.read_bytes() + content(SIZE, "more"))


def twin_at(path, before):
    path.write_bytes(content(SIZE, "new"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return path.read_bytes()


def replaced_by_rename(path):
    data = twin_at(path.with_name("new"), path.stat())
    path.with_name("new").rename(path)
    return data


def deleted_and_made_again(path):
    """On ext4 and XFS the new file has the old one's inode number, unless that is held open."""
    before = path.stat()
    path.unlink()
    return twin_at(path, before)


def directory_replaced(path):
    before = path.stat()
    path.parent.rename(path.parent.with_name("old"))
    path.parent.mkdir()
    return twin_at(path, before)


IN_PLACE = [same_size, restored_mtime, shrunk, grown]
CHANGES = [*IN_PLACE, replaced_by_rename, deleted_and_made_again, directory_replaced]


def mount_with_a_cached_file(box, store, revalidate, **settings):
    path = store.put("directory/file", SIZE)
    mount = box.mount(store, backing={"revalidate": revalidate}, **settings)
    settle()
    for _ in range(2):
        assert (mount / "directory/file").read_bytes() == path.read_bytes()
    return mount / "directory/file", path


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("window", [0, WINDOW])
def test_a_change_behind_the_mount_is_seen_at_an_open(box, store, change, window):
    ours, theirs = mount_with_a_cached_file(box, store, window)
    expected = change(theirs)
    time.sleep(window and PAST_THE_WINDOW)
    assert ours.read_bytes() == expected
    assert ours.stat().st_size == len(expected)


@pytest.mark.parametrize("change", IN_PLACE)
def test_a_change_behind_the_mount_is_seen_by_an_open_file(box, store, change):
    """Only a holder of the fast lane may keep the old version."""
    ours, theirs = mount_with_a_cached_file(box, store, WINDOW, cache={"fast_lane": False})
    with opened(ours) as file:
        os.pread(file, SIZE, 0)
        expected = change(theirs)
        time.sleep(PAST_THE_WINDOW)
        assert os.pread(file, 3 * SIZE, 0) == expected


def test_a_change_reaches_new_opens_while_the_old_file_is_held(box, store):
    ours, theirs = mount_with_a_cached_file(box, store, 0)
    old = theirs.read_bytes()
    with opened(ours) as held:
        new = same_size(theirs)
        assert ALICE.call(ours.read_bytes) == ours.read_bytes() == new
        assert os.pread(held, SIZE, 0) in (old, new)


def test_a_write_through_the_mount_does_not_hide_a_change_behind_it(box, store):
    ours, theirs = mount_with_a_cached_file(box, store, WINDOW)
    with opened(ours, os.O_WRONLY) as file:
        new = same_size(theirs)
        os.write(file, b"ours")
    ours.chmod(0o600)
    time.sleep(PAST_THE_WINDOW)
    assert ours.read_bytes() == b"ours" + new[4:]


@pytest.mark.parametrize("tick_ms", [10, 1000])
def test_a_change_within_one_clock_tick_of_the_fetch_is_seen(box, slow, tick_ms):
    slow.set_tick(tick_ms)
    mount = box.mount(slow, backing={"revalidate": 0})
    path, hidden = slow.put("file", 100), 0
    for number in range(200):
        first = overwrite(path, content(100, (number, 1)))
        before = (slow.source / "file").stat().st_ctime_ns
        assert (mount / "file").read_bytes() == first
        second = overwrite(path, content(100, (number, 2)))
        hidden += (slow.source / "file").stat().st_ctime_ns == before
        assert (mount / "file").read_bytes() == second
        if hidden == 10:
            break
    if not hidden:
        pytest.skip("this machine is too slow to change a file twice in one tick")


def test_names_made_and_removed_behind_the_mount_are_seen(box, store):
    mount = box.mount(store, backing={"revalidate": WINDOW})
    store.put("removed", b"")
    store.put("becomes a directory", b"")
    (store / "link").symlink_to("old")

    def view(place):
        names = ["made", "removed", "becomes a directory", "link"]
        modes = [outcome(lambda name=name: (place / name).lstat().st_mode) for name in names]
        return modes, os.readlink(place / "link"), sorted(os.listdir(place))

    assert view(mount.path) == view(store.path)
    for name in "removed", "becomes a directory", "link":
        (store / name).unlink()
    store.put("made", b"")
    store.mkdir("becomes a directory")
    (store / "link").symlink_to("new")
    time.sleep(PAST_THE_WINDOW)
    assert view(mount.path) == view(store.path)


def test_a_write_is_seen_at_once_by_every_reader(box, store):
    ours, theirs = mount_with_a_cached_file(box, store, "60s")
    theirs.chmod(0o666)
    ours.chmod(0o666)
    expected = bytearray(theirs.read_bytes())

    def write(offset, data):
        with opened(ours, os.O_WRONLY) as file:
            os.pwrite(file, data, offset)

    with opened(ours) as earlier:
        for offset in 0, 256 * KIB - 2, SIZE - 2, SIZE + 300 * KIB:
            ALICE.call(write, offset, b"written")
            expected = expected.ljust(offset, b"\0")
            expected[offset : offset + 7] = b"written"
            assert os.pread(earlier, MIB, 0) == expected
            assert BOB.call(ours.read_bytes) == expected


@pytest.mark.parametrize("truncating", [False, True], ids=["write", "truncate"])
def test_a_fetch_that_a_change_overtakes_is_not_kept(box, slow, truncating):
    old = slow.put("file", 100 * KIB).read_bytes()
    mount = box.mount(slow, backing={"revalidate": "60s"})
    settle()
    with opened(mount / "file", os.O_RDWR) as file:
        slow.set_link(0, 500)
        reader = ALICE.start(read_all, mount / "file")
        eventually(lambda: slow.fetched)
        slow.set_link(0, 0)
        if truncating:
            os.ftruncate(file, 10)
            os.ftruncate(file, len(old))
        else:
            os.pwrite(file, bytes(len(old) - 10), 10)
        expected = old[:10].ljust(len(old), b"\0")
        assert os.pread(file, MIB, 0) == expected
        reader.result()
        assert os.pread(file, MIB, 0) == expected


def test_renames_and_other_changes_of_metadata_keep_the_blocks(box, slow):
    data = slow.put("job/_temporary/part", 2 * MIB).read_bytes()
    mount = box.mount(slow, backing={"revalidate": 0})
    settle()
    read_all(mount / "job/_temporary/part")
    fetched = slow.fetched

    def still_cached(name):
        return (mount / name).read_bytes() == data and slow.fetched == fetched

    (mount / "job/_temporary/part").rename(mount / "job/part")
    assert still_cached("job/part")
    (mount / "job").rename(mount / "done")
    assert still_cached("done/part")
    (slow / "done").rename(slow / "moved behind")
    assert still_cached("moved behind/part")
    os.link(mount / "moved behind/part", mount / "link")
    (mount / "link").chmod(0o444)
    assert still_cached("link")
