"""Every ordinary operation works through the mount, with the storage's own results."""

import errno
import os
import shutil
import socket
import stat

import pytest

from support import ALICE, GIB, KIB, MIB, ROOT, content, fails_with, kernel, opened, read_all
from support.files import outcome


def both_hold(mount, name, expected):
    assert (mount.store / name).read_bytes() == expected
    assert (mount / name).read_bytes() == expected
    assert (mount / name).stat().st_size == len(expected)


@pytest.fixture
def cached(store, mount):
    """The contents of "file", which spans several blocks and is in the cache."""
    store.put("file", 700 * KIB + 3)
    return (mount / "file").read_bytes()


@pytest.mark.parametrize("block", [4 * KIB, 256 * KIB, 4 * MIB])
def test_reads_are_right_at_every_edge(box, store, block):
    mount = box.mount(store, cache={"block": block})
    for size in 0, 1, 4095, 4097, block - 1, block, 2 * block + 1:
        data = store.put(f"{size}", size).read_bytes()
        with opened(mount / f"{size}") as file:
            for offset in size + 1, size, max(size - 1, 0), block - 1, block, 1, 0, 1 << 62:
                for length in 1, 4096, 2 * MIB + 1:
                    assert os.pread(file, length, offset) == data[offset : offset + length]


def test_hard_links_are_one_file(mount, cached):
    os.link(mount / "file", mount / "other")
    first, second = (mount / "file").stat(), (mount / "other").stat()
    assert (first.st_ino, first.st_nlink) == (second.st_ino, 2)
    with opened(mount / "other", os.O_WRONLY) as file:
        os.write(file, b"new")
    both_hold(mount, "file", b"new" + cached[3:])
    (mount / "file").unlink()
    assert (mount / "other").stat().st_nlink == 1
    both_hold(mount, "other", b"new" + cached[3:])


def test_symbolic_links_keep_their_text(store, mount, cached):
    for number, target in enumerate(["file", "/nowhere", "../" * 300 + "x"]):
        (mount / f"{number}").symlink_to(target)
        assert os.readlink(mount / f"{number}") == os.readlink(store / f"{number}") == target
    assert (mount / "0").read_bytes() == cached
    os.lchown(mount / "0", ALICE.uid, ALICE.gid)
    assert ((store / "0").lstat().st_uid, (store / "file").stat().st_uid) == (ALICE.uid, 0)


def test_rename_replaces_a_file_that_its_readers_keep(mount, cached):
    (mount / "new").write_bytes(b"new")
    with opened(mount / "file") as old:
        (mount / "new").rename(mount / "file")
        both_hold(mount, "file", b"new")
        assert os.read(old, MIB) == cached
    assert not (mount / "new").exists()


@pytest.mark.not_over_nfs("NFS has no flags for rename")
def test_rename_flags(store, mount, cached):
    store.put("directory/inner", b"inner")
    with fails_with(errno.EEXIST):
        kernel.rename(mount / "file", mount / "directory/inner", kernel.RENAME_NOREPLACE)
    kernel.rename(mount / "file", mount / "moved", kernel.RENAME_NOREPLACE)
    kernel.rename(mount / "moved", mount / "directory", kernel.RENAME_EXCHANGE)
    both_hold(mount, "directory", cached)
    both_hold(mount, "moved/inner", b"inner")


def test_truncating_never_brings_old_bytes_back(mount, cached):
    os.truncate(mount / "file", 300 * KIB + 1)
    both_hold(mount, "file", cached[: 300 * KIB + 1])
    with opened(mount / "file", os.O_RDWR) as file:
        os.ftruncate(file, 100)
        os.ftruncate(file, 600 * KIB)
        both_hold(mount, "file", cached[:100].ljust(600 * KIB, b"\0"))
    with opened(mount / "file", os.O_RDWR | os.O_TRUNC) as file:
        both_hold(mount, "file", b"")
        os.pwrite(file, b"end", 5000)
        both_hold(mount, "file", bytes(5000) + b"end")


def test_appenders_lose_no_line(store, mount):
    store.put("log", b"", mode=0o666)

    def append(mark):
        with opened(mount / "log", os.O_WRONLY | os.O_APPEND) as log:
            for number in range(100):
                os.write(log, b"%d %d\n" % (mark, number))

    for appender in [ALICE.start(append, mark) for mark in range(4)]:
        appender.result()
    lines = (store / "log").read_bytes().splitlines(keepends=True)
    assert sorted(lines) == sorted(b"%d %d\n" % (m, n) for m in range(4) for n in range(100))
    both_hold(mount, "log", b"".join(lines))


def test_an_append_goes_after_what_was_added_behind_the_mount(store, mount):
    with opened(mount / "log", os.O_WRONLY | os.O_APPEND | os.O_CREAT) as log:
        os.write(log, b"one ")
        with (store / "log").open("ab") as behind:
            behind.write(b"two ")
        os.write(log, b"three")
    assert (store / "log").read_bytes() == (mount / "log").read_bytes() == b"one two three"


@pytest.mark.not_over_nfs("NFS version 3 has no fallocate")
def test_fallocate_extends_and_punches(store, mount, cached):
    with opened(mount / "file", os.O_RDWR) as file:
        kernel.fallocate(file, kernel.FALLOC_FL_KEEP_SIZE, 0, 2 * MIB)
        both_hold(mount, "file", cached)
        assert (store / "file").stat().st_blocks * 512 >= 2 * MIB
        kernel.fallocate(file, 0, 0, MIB)
        both_hold(mount, "file", cached.ljust(MIB, b"\0"))
        punch = kernel.FALLOC_FL_PUNCH_HOLE | kernel.FALLOC_FL_KEEP_SIZE
        kernel.fallocate(file, punch, 1000, 300_000)
    both_hold(mount, "file", (cached[:1000] + bytes(300_000) + cached[301_000:]).ljust(MIB, b"\0"))


def test_files_and_directories_can_be_synced(mount):
    with opened(mount / "file", os.O_WRONLY | os.O_CREAT | os.O_SYNC) as file:
        os.write(file, b"data")
        os.fsync(file)
        os.fdatasync(file)
    for path in mount.path, mount / "file":
        with opened(path) as descriptor:
            os.fsync(descriptor)
    both_hold(mount, "file", b"data")


def test_statfs_is_the_storages(store, mount):
    ours, theirs = os.statvfs(mount), os.statvfs(store.path)
    assert ours.f_blocks * ours.f_frsize == pytest.approx(theirs.f_blocks * theirs.f_frsize)
    assert (ours.f_files, ours.f_namemax) == (theirs.f_files, theirs.f_namemax)


def test_attributes_are_set_and_shown(store, mount, cached):
    times = (1_000_000_000_123_456_789, 2_000_000_000_987_654_321)
    os.chown(mount / "file", 1234, 5678)
    os.chmod(mount / "file", 0o6751)
    os.utime(mount / "file", ns=times)
    for path in store / "file", mount / "file":
        found = path.stat()
        assert (found.st_uid, found.st_gid, found.st_mode) == (1234, 5678, stat.S_IFREG | 0o6751)
        assert (found.st_atime_ns, found.st_mtime_ns) == times


@pytest.mark.not_over_nfs("NFS version 3 has no extended attributes")
def test_extended_attributes(store, mount, cached):
    file, value = mount / "file", content(2000)
    with fails_with(errno.ENODATA):
        os.getxattr(file, "user.a")
    with fails_with(errno.ENODATA):
        os.setxattr(file, "user.a", b"", os.XATTR_REPLACE)
    os.setxattr(file, "user.a", value, os.XATTR_CREATE)
    os.setxattr(file, "user.empty", b"")
    with fails_with(errno.EEXIST):
        os.setxattr(file, "user.a", b"", os.XATTR_CREATE)
    assert os.getxattr(file, "user.a") == os.getxattr(store / "file", "user.a") == value
    os.removexattr(file, "user.a")
    assert os.listxattr(file) == os.listxattr(store / "file") == ["user.empty"]
    assert os.getxattr(file, "user.empty") == b""


def test_special_files(store, mount):
    os.mkfifo(mount / "pipe")
    os.mknod(mount / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    with socket.socket(socket.AF_UNIX) as server, opened(mount / "pipe", os.O_RDWR) as pipe:
        server.bind(str(mount / "socket"))
        os.write(pipe, b"through")
        assert os.read(pipe, 10) == b"through"
    assert (store / "pipe").is_fifo() and (store / "socket").is_socket()
    assert (store / "device").stat().st_rdev == (mount / "device").stat().st_rdev == 0x103


def test_a_listing_comes_with_the_right_attributes(store, mount):
    for number in range(700):
        store.put(f"many/{'n' * (number % 200)}{number}", bytes(number), mode=0o600 | number % 64)
    store.mkdir("many/directory")
    (store / "many/link").symlink_to("0")

    def listing(directory):
        found = {entry: entry.stat(follow_symlinks=False) for entry in os.scandir(directory)}
        return sorted(
            (entry.name, entry.inode() == s.st_ino, s.st_mode, s.st_size, s.st_mtime_ns)
            for entry, s in found.items()
        )

    assert listing(mount / "many") == listing(store / "many")
    assert ROOT.run("ls", "-a", mount / "many").stdout.split()[:2] == [".", ".."]


def test_a_directory_can_be_rewound_and_emptied_while_it_is_listed(store, mount):
    for number in range(500):
        store.put(f"many/{number:0100}", b"")
    with opened(mount / "many") as directory:
        assert len(os.listdir(directory)) == 500
        (mount / "many/new").touch()
        assert len(os.listdir(directory)) == 501
    for entry in os.scandir(mount / "many"):
        os.unlink(entry)
    assert os.listdir(store / "many") == []


def test_sendfile(box, mount, cached):
    copy = box.directory() / "copy"
    shutil.copyfile(mount / "file", copy)  # which uses sendfile
    assert copy.read_bytes() == cached
    copy.write_bytes(cached[::-1])
    shutil.copyfile(copy, mount / "file")
    shutil.copyfile(mount / "file", copy)
    assert copy.read_bytes() == cached[::-1]
    both_hold(mount, "file", cached[::-1])


def test_copy_file_range_overwrites_cached_bytes(store, mount, cached):
    other = store.put("other", 500 * KIB).read_bytes()
    with opened(mount / "other") as source, opened(mount / "file", os.O_WRONLY) as target:
        done = 0
        while count := os.copy_file_range(source, target, MIB, 7 + done, 400 * KIB + done):
            done += count
    both_hold(mount, "file", cached[: 400 * KIB] + other[7:])


def test_programs_and_scripts_run(store, mount):
    shutil.copy("/bin/echo", mount / "program")
    store.put("script", b"#!/bin/sh\necho script\n", mode=0o755)
    for _ in "cold", "warm", "in the fast lane":
        assert ALICE.run(mount / "program", "program").stdout == "program\n"
        assert ALICE.run(mount / "script").stdout == "script\n"
        ALICE.call(read_all, mount / "program")
    shutil.copy("/bin/false", mount / "program")
    assert ALICE.run(mount / "program", check=False).returncode == 1


def test_a_sparse_file_over_4_gib(store, mount):
    marks = {0: b"start", 4 * GIB - 3: b"across", 4 * GIB + MIB: b"beyond", 9 * GIB: b"end"}
    with opened(mount / "huge", os.O_RDWR | os.O_CREAT) as file:
        for offset, mark in marks.items():
            os.pwrite(file, mark, offset)
        for offset, mark in marks.items():
            assert os.pread(file, len(mark), offset) == mark
        assert os.pread(file, 100, 8 * GIB) == os.pread(file, 100, MIB) == bytes(100)
    assert (mount / "huge").stat().st_size == 9 * GIB + 3
    assert (store / "huge").stat().st_blocks * 512 < MIB


@pytest.mark.not_over_nfs("NFS version 3 cannot find holes")
def test_holes_are_where_the_storage_has_them(store, mount):
    with opened(store / "sparse", os.O_RDWR | os.O_CREAT) as theirs:
        os.pwrite(theirs, b"data", 8 * MIB)
        os.ftruncate(theirs, 16 * MIB)
        with opened(mount / "sparse") as ours:
            for whence in os.SEEK_DATA, os.SEEK_HOLE:
                for offset in 0, 8 * MIB, 9 * MIB, 17 * MIB:
                    expected = outcome(os.lseek, theirs, offset, whence)
                    assert outcome(os.lseek, ours, offset, whence) == expected


def test_any_bytes_in_names(store, mount):
    every_byte = bytes(byte for byte in range(1, 256) if byte != ord("/"))
    names = [every_byte, b"n" * 255, b" ", b"...", b"-rf", b"\xff\xfe", b"a\nb", b"x (deleted)"]
    for name in map(os.fsdecode, names):
        (mount / name).mkdir()
        (mount / name / name).write_bytes(b"data")
        both_hold(mount, f"{name}/{name}", b"data")
    assert sorted(os.listdir(os.fsencode(mount))) == sorted(names)
    assert mount.status()["used"] > 0


def test_a_tree_deeper_than_the_longest_path(mount):
    def descend(make):
        os.chdir(mount)
        for _ in range(40):
            if make:
                os.mkdir("d" * 200)
            os.chdir("d" * 200)
        with opened("file", os.O_RDWR | os.O_CREAT) as file:
            return os.write(file, b"deep") if make else os.read(file, 10)

    ALICE.call(descend, True)
    assert ALICE.call(descend, False) == b"deep"
    ALICE.run("rm", "-r", mount / ("d" * 200))


def test_mistakes_get_the_storages_errors(store, mount):
    store.put("file", b"data")
    store.put("full/inner", b"")
    store.mkdir("empty")
    (store / "loop").symlink_to("loop")
    mistakes = [
        (os.stat, "missing"),
        (os.stat, "file/inner"),
        (os.stat, "loop"),
        (os.stat, "n" * 256),
        (os.mkdir, "n" * 256),
        (os.mkdir, "file"),
        (os.rmdir, "full"),
        (os.rmdir, "file"),
        (os.unlink, "empty"),
        (os.readlink, "file"),
        (os.rename, "empty", "full"),
        (os.rename, "file", "empty"),
        (os.rename, "full", "full/below"),
        (os.link, "empty", "link"),
        (os.link, "file", "full/inner"),
        (os.symlink, "target", "file"),
        (os.open, "file", os.O_CREAT | os.O_EXCL),
        (os.open, "loop", os.O_NOFOLLOW),
        (os.open, "empty", os.O_WRONLY),
        (os.truncate, "empty", 0),
    ]

    def errors_in(directory):
        os.chdir(directory)
        return [(mistake[1:], outcome(*mistake)) for mistake in mistakes]

    assert ROOT.call(errors_in, mount) == ROOT.call(errors_in, store.path)


def test_a_read_only_mount_changes_nothing(box, store):
    store.put("directory/file", b"data")
    mount = box.mount(store, options="ro")
    file = mount / "directory/file"
    assert file.read_bytes() == b"data"
    assert os.statvfs(mount).f_flag & os.ST_RDONLY
    changes = [
        (os.open, file, os.O_WRONLY),
        (os.open, file, os.O_RDONLY | os.O_TRUNC),
        (os.open, mount / "new", os.O_CREAT),
        (os.mkdir, mount / "new"),
        (os.rename, file, mount / "new"),
        (os.chmod, file, 0),
        (os.setxattr, file, "user.a", b""),
        (os.unlink, file),
    ]
    assert [outcome(*change) for change in changes] == ["EROFS"] * len(changes)
    both_hold(mount, "directory/file", b"data")
