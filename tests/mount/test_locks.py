"""Locks exclude the mount's other users and, on a directory, the storage's too."""

import fcntl
import os
import signal
import struct
import time

import pytest

from support import ALICE, BOB, eventually, opened

kinds = pytest.mark.parametrize("lock", [fcntl.lockf, fcntl.flock], ids=["posix", "flock"])


@pytest.fixture
def file(store, mount):
    store.put("file", b"data", mode=0o666)
    return mount / "file"


def can_take(lock, path, mode=fcntl.LOCK_EX, *extent):
    def attempt():
        with opened(path, os.O_RDWR) as descriptor:
            try:
                lock(descriptor, mode | fcntl.LOCK_NB, *extent)
            except BlockingIOError:
                return False
            lock(descriptor, fcntl.LOCK_UN)
            return True

    return BOB.call(attempt)


def start_waiting(lock, path):
    waiter = ALICE.start(lambda: lock(os.open(path, os.O_RDWR), fcntl.LOCK_EX))
    assert not waiter.wait(0.2)
    return waiter


@kinds
def test_shared_and_exclusive(file, lock):
    with opened(file, os.O_RDWR) as held:
        lock(held, fcntl.LOCK_SH)
        assert can_take(lock, file, fcntl.LOCK_SH)
        assert not can_take(lock, file)
        lock(held, fcntl.LOCK_EX)
        assert not can_take(lock, file, fcntl.LOCK_SH)
    eventually(lambda: can_take(lock, file))


@kinds
@pytest.mark.not_over_nfs("locks are kept on this machine")
def test_the_storages_users_are_excluded_both_ways(store, file, lock):
    for ours, theirs in (file, store / "file"), (store / "file", file):
        with opened(ours, os.O_RDWR) as held:
            lock(held, fcntl.LOCK_EX)
            assert not can_take(lock, theirs)
            lock(held, fcntl.LOCK_UN)
            assert can_take(lock, theirs)


def test_ranges(file):
    def what_is_in_the_way():
        with opened(file, os.O_RDWR) as other:
            asked = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)
            return struct.unpack("hhqqi4x", fcntl.fcntl(other, fcntl.F_GETLK, asked))[:4]

    with opened(file, os.O_RDWR) as held:
        fcntl.lockf(held, fcntl.LOCK_EX, 10, 100)
        assert can_take(fcntl.lockf, file, fcntl.LOCK_EX, 100, 0)
        assert not can_take(fcntl.lockf, file, fcntl.LOCK_EX, 1, 109)
        assert BOB.call(what_is_in_the_way) == (fcntl.F_WRLCK, 0, 100, 10)


def test_a_process_does_not_exclude_itself_and_any_close_unlocks(file):
    with opened(file, os.O_RDWR) as first, opened(file, os.O_RDWR) as second:
        fcntl.lockf(first, fcntl.LOCK_EX)
        fcntl.lockf(second, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert not can_take(fcntl.lockf, file)
        os.close(os.open(file, os.O_RDWR))
        assert can_take(fcntl.lockf, file)


def test_closing_a_read_only_descriptor_unlocks(file):
    with opened(file) as kept:
        fcntl.lockf(kept, fcntl.LOCK_SH)
        assert not can_take(fcntl.lockf, file)
    eventually(lambda: can_take(fcntl.lockf, file))


@pytest.mark.xfail(strict=True, reason="the kernel is told not to report a read-only file's closes")
def test_closing_a_copy_of_a_descriptor_that_was_opened_before_any_lock_unlocks(file):
    with opened(file) as kept:
        fcntl.lockf(kept, fcntl.LOCK_SH)
        assert not can_take(fcntl.lockf, file)
        os.close(os.dup(kept))
        assert can_take(fcntl.lockf, file)


@kinds
def test_a_waiter_gets_the_lock_or_can_be_killed(file, lock):
    with opened(file, os.O_RDWR) as held:
        lock(held, fcntl.LOCK_EX)
        killed, patient = start_waiting(lock, file), start_waiting(lock, file)
        killed.kill()
        assert killed.wait(10)
        lock(held, fcntl.LOCK_UN)
        patient.result(10)


@kinds
def test_a_lock_dies_with_its_holder(box, file, lock):
    taken = box.directory() / "taken"

    def hold():
        lock(os.open(file, os.O_RDWR), fcntl.LOCK_EX)
        taken.touch()
        signal.pause()

    holder = ALICE.start(hold)
    eventually(taken.exists)
    assert not can_take(lock, file)
    holder.kill()
    eventually(lambda: can_take(lock, file))


def test_many_waiters_hold_up_nobody_else(file):
    with opened(file, os.O_RDWR) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        waiters = [
            ALICE.start(lambda: fcntl.flock(os.open(file, os.O_RDWR), fcntl.LOCK_SH))
            for _ in range(80)
        ]
        time.sleep(0.3)
        assert BOB.start(file.read_bytes).result(10) == b"data"
        assert not any(waiter.wait() for waiter in waiters)
        fcntl.flock(held, fcntl.LOCK_UN)
    for waiter in waiters:
        waiter.result(20)
