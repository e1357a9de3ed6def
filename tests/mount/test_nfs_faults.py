"""NFS servers that crash, fall silent, lose replies or lose what they had not yet stored."""

import contextlib
import errno
import hashlib
import os
import struct
import time

import pytest

from support import ALICE, BOB, KIB, MIB, content, eventually, fails_with, opened
from support.nfs_proxy import ERR_IO, ERR_JUKEBOX, ERR_NOSPC, IGNORE, LOSE_REPLY, words

CREATE = os.O_RDWR | os.O_CREAT
LARGE = 32 * MIB
IMPATIENT = {"timeout": "1s"}


def digest(data):
    return hashlib.sha256(data).hexdigest()


class Disk:
    """Follows how much of one growing file the server has promised to keep.

    A killed server's writes survive in this machine's page cache, so the test itself has to do
    what a power cut would.
    """

    def __init__(self, export, name):
        self.export, self.path, self.stable = export, export / name, 0
        export.proxy.rule = self

    def __call__(self, call):
        if call.procedure == "COMMIT":
            self.stable = self.path.stat().st_size

    def cut_power(self):
        self.export.server.kill()
        os.truncate(self.path, self.stable)
        self.export.server.start()


@pytest.mark.parametrize("options", [None, "no_io_uring"])
def test_a_large_read_survives_restarts(box, exports, options):
    export = exports(link={"bandwidth": 100e6})
    export.put("file", LARGE)
    mount = box.mount(export, options=options)
    rings = [link for link in mount.descriptors() if "io_uring" in os.readlink(link)]
    assert bool(rings) != ("served by poll" in mount.log())
    assert not (options and rings)

    reader = ALICE.start(lambda: digest((mount / "file").read_bytes()))
    for reads in 5, 16:
        eventually(lambda reads=reads: export.proxy.calls.count("READ") >= reads, every=0.002)
        export.server.kill()
        assert not reader.wait(0.2)
        export.server.start()
    assert reader.result() == digest(content(LARGE, "file"))


def test_a_large_write_survives_power_cuts(box, exports):
    export = exports(link={"bandwidth": 100e6})
    mount, disk, data = box.mount(export), Disk(export, "file"), content(LARGE)

    writer = ALICE.start((mount / "file").write_bytes, data)
    for writes in 4, 18:
        eventually(lambda writes=writes: export.proxy.calls.count("WRITE") >= writes, every=0.002)
        assert not writer.wait()
        disk.cut_power()
    assert writer.result() == LARGE
    assert digest((export / "file").read_bytes()) == digest(data)


@pytest.mark.parametrize("then", ["fsync", "close", "read", "stat", "append", "truncate", "idle"])
def test_writes_that_the_server_lost_are_sent_again_in_order(box, export, then):
    mount, disk = box.mount(export, backing={"revalidate": 0}), Disk(export, "file")
    expected = content(MIB)[:100] + b"newer" + content(MIB)[105:]
    with opened(mount / "file", CREATE) as file:
        os.write(file, content(MIB))
        os.pwrite(file, b"newer", 100)
        disk.cut_power()

        if then == "fsync":
            os.fsync(file)
        elif then == "close":
            os.close(os.dup(file))
        elif then == "read":
            assert os.pread(file, 2 * MIB, 0) == expected
        elif then == "stat":
            assert (mount / "file").stat().st_size == MIB
        elif then == "append":
            with opened(mount / "file", os.O_WRONLY | os.O_APPEND) as appender:
                os.write(appender, b"end")
            expected += b"end"
        elif then == "truncate":
            os.ftruncate(file, 200)
            expected = expected[:200]
        else:
            eventually(lambda: disk.stable == MIB)
        assert (export / "file").read_bytes() == expected
    assert (export / "file").read_bytes() == expected


def test_unstable_writes_are_bounded_however_many_files_are_open(box, export):
    mount, unstable, peak = box.mount(export), {}, 0

    def follow(call):
        nonlocal peak
        handle, rest = call.split()
        if call.procedure == "COMMIT":
            unstable[handle] = 0
        elif call.procedure == "WRITE" and rest[12:16] == words(0):
            count = int.from_bytes(rest[8:12], "big")
            unstable[handle] = unstable.get(handle, 0) + count
            peak = max(peak, sum(unstable.values()))

    export.proxy.rule = follow
    with contextlib.ExitStack() as files:
        for number in range(6):
            os.write(files.enter_context(opened(mount / str(number), CREATE)), content(6 * MIB))
    assert MIB < peak <= 16 * MIB
    assert not any(unstable.values())
    assert all(path.read_bytes() == content(6 * MIB) for path in export.path.iterdir())


def test_a_failed_commit_reaches_every_close_of_that_file_and_no_later_open(box, export):
    mount = box.mount(export)
    export.proxy.fail("COMMIT", ERR_NOSPC, times=1)
    file = os.open(mount / "file", CREATE)
    os.write(file, b"data")
    for call in os.fsync, os.fsync, os.close:
        with fails_with(errno.ENOSPC):
            call(file)
    (mount / "file").write_bytes(b"again")


def test_with_the_server_gone_calls_wait_out_the_timeout_and_then_fail(box, exports):
    export = exports()
    export.put("old", MIB)
    mount = box.mount(export, backing=IMPATIENT | {"revalidate": "1h"})
    with opened(mount / "old") as reader:
        writer = os.open(mount / "new", CREATE)
        os.write(writer, b"never stable")
        export.server.kill()

        started = time.monotonic()
        with fails_with(errno.ETIMEDOUT, errno.EIO):
            os.read(reader, 1)
        assert time.monotonic() - started > 0.9
        with fails_with(errno.ETIMEDOUT, errno.EIO):
            os.close(writer)
        assert mount.log().count("still trying") in range(1, 5)

        export.server.start()
        eventually(lambda: not box.spawn("cat", mount / "old").wait())
        assert os.read(reader, MIB) == content(MIB, "old")
    assert "answers again" in mount.log()


def test_reconnection_backs_off(box, export):
    export.put("file", b"data")
    mount = box.mount(export, backing={"timeout": "2s"})
    with opened(mount / "file") as file:
        export.proxy.fail("READ", LOSE_REPLY)
        with fails_with(errno.ETIMEDOUT, errno.EIO):
            os.read(file, 4)
    assert 2 <= export.proxy.calls.count("READ") <= 16


def test_an_unanswered_read_holds_up_no_other(box, export):
    export.put("stuck", 64 * KIB)
    export.put("fine", MIB)
    mount = box.mount(export, backing={"timeout": "3s"})
    export.proxy.fail("READ", IGNORE, user=ALICE)

    alice = ALICE.start((mount / "stuck").read_bytes)
    eventually(lambda: "READ" in export.proxy.calls)
    assert BOB.call((mount / "fine").read_bytes) == content(MIB, "fine")
    assert not alice.wait()
    with fails_with(errno.ETIMEDOUT, errno.EIO):
        alice.result()
    assert BOB.call((mount / "stuck").read_bytes) == content(64 * KIB, "stuck")


def test_a_bad_spot_fails_only_the_reads_that_need_it(box, export):
    size, spot = 16 * MIB, 12 * MIB + 300 * KIB
    export.put("file", size)
    mount = box.mount(export)

    def rule(call):
        if call.procedure != "READ":
            return None
        offset, count = struct.unpack(">QI", call.split()[1])
        return ERR_IO if offset <= spot < offset + count else None

    export.proxy.rule = rule
    expected, block = content(size, "file"), 256 * KIB
    with opened(mount / "file") as file:
        for offset in range(0, size, block):
            bad = offset <= spot < offset + block
            with fails_with(errno.EIO) if bad else contextlib.nullcontext():
                assert os.pread(file, block, offset) == expected[offset : offset + block]


CHANGES = {
    "CREATE": (lambda top: (top / "new").touch(exist_ok=False), ["directory", "file", "new"]),
    "LINK": (lambda top: os.link(top / "file", top / "new"), ["directory", "file", "new"]),
    "RENAME": (lambda top: os.rename(top / "file", top / "new"), ["directory", "new"]),
    "REMOVE": (lambda top: os.unlink(top / "file"), ["directory"]),
    "RMDIR": (lambda top: os.rmdir(top / "directory"), ["file"]),
}


@pytest.mark.parametrize("procedure", CHANGES)
def test_a_change_whose_reply_is_lost_is_not_reported_as_failed(box, export, procedure):
    change, names = CHANGES[procedure]
    export.put("file", b"data")
    export.mkdir("directory")
    mount = box.mount(export)
    export.proxy.fail(procedure, LOSE_REPLY, times=1)
    change(mount)
    assert export.proxy.calls.count(procedure) == 2
    assert sorted(os.listdir(export.path)) == names


def test_a_server_that_says_later_is_asked_again(box, export):
    export.put("file", b"back from tape")
    mount = box.mount(export)
    export.proxy.fail("READ", ERR_JUKEBOX, times=2)
    assert (mount / "file").read_bytes() == b"back from tape"


@pytest.mark.parametrize(
    "reply",
    [ERR_IO, words(0, 0, 0, 0, 0), words(0, 0, 2 * MIB, 1, 4, 0), words(0, 0)],
    ids=["an error", "no data and no end", "more than was asked", "cut short"],
)
def test_a_bad_reply_is_an_error_and_never_the_end_of_the_file(box, export, reply):
    export.put("file", 64 * KIB)
    mount = box.mount(export, backing=IMPATIENT)
    export.proxy.fail("READ", reply)
    with fails_with(errno.EIO, errno.ETIMEDOUT):
        (mount / "file").read_bytes()
    export.proxy.fail("READ", reply, times=0)
    assert (mount / "file").read_bytes() == content(64 * KIB, "file")
