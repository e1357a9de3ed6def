"""With `cache.preallocate` the memory is there before the reads, and the size is still a limit."""

import os
import signal
import time

import pytest

from support import ALICE, KIB, MIB, content, eventually, opened, read_all
from support.files import settle
from support.memory import assert_within_the_size, measures_memory
from support.mount import config_text

SIZE = 256 * MIB


def preallocated(size=SIZE, **more):
    return {"size": size, "preallocate": True} | more


@measures_memory
def test_the_memory_is_taken_only_if_asked_for(box, store):
    assert box.mount(store, cache={"size": SIZE}).memory() < 32 * MIB
    mount = box.mount(store, cache=preallocated())
    assert mount.memory() >= SIZE
    assert mount.status()["used"] == 0


@measures_memory
@pytest.mark.parametrize("block", ["4KiB", "12KiB", "256KiB", "4MiB"])
def test_a_scan_stays_within_the_size(box, store, block):
    store.put_sparse("file", SIZE * 3 // 2)
    mount = box.mount(store, cache=preallocated(block=block))
    assert ALICE.call(read_all, mount / "file") == SIZE * 3 // 2
    assert mount.status()["used"] > 0.9 * SIZE
    assert_within_the_size(mount, SIZE)


@measures_memory
def test_small_files_take_its_place_and_give_it_back(box, store):
    """They cannot use it, since it is kept in whole blocks."""
    names = [f"small/{number}" for number in range(1000)]
    for name in names:
        store.put_sparse(name, 200 * KIB)
    mount = box.mount(store, cache=preallocated())
    settle()
    for name in names:
        read_all(mount / name)
    assert mount.status()["used"] == len(names) * 200 * KIB
    assert_within_the_size(mount, SIZE)

    box.fairfs("drop", mount / "small")
    assert mount.status()["used"] == 0
    eventually(lambda: mount.memory() >= SIZE)
    assert_within_the_size(mount, SIZE)


@measures_memory
@pytest.mark.parametrize("bandwidth", ["10MB/s", "10GB/s"], ids=["fetched there", "moved there"])
def test_the_fast_lane_takes_its_place(box, store, bandwidth):
    store.put_sparse("file", 100 * MIB)
    mount = box.mount(store, cache=preallocated(fast_lane=True), backing={"bandwidth": bandwidth})
    if obstacle := mount.status()["fast_lane_obstacle"]:
        pytest.skip(obstacle)
    settle()
    eventually(lambda: read_all(mount / "file") and mount.status()["fast_lane_opens"])
    assert_within_the_size(mount, SIZE)


@measures_memory
@pytest.mark.time_limit(180)
def test_it_leaves_room_for_records_that_malloc_keeps(box, store):
    """Small blocks have so many records that a full cache holds less than its size."""
    store.put_sparse("file", 2 * SIZE)
    mount = box.mount(store, cache=preallocated(2 * SIZE, block="4KiB", fast_lane=False))
    read_all(mount / "file")
    full = mount.memory()
    box.fairfs("drop", mount / "file")
    time.sleep(2.5)  # two ticks, in which it must not grow
    assert mount.memory() < full + 8 * MIB


@measures_memory
def test_a_signal_does_not_wait_for_it(box, store):
    def signal_at_the_start():
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        signal.raise_signal(signal.SIGTERM)

    config, point = box.directory("settings") / "config", box.directory("mount")
    config.write_text(config_text({"cache": preallocated(8 * SIZE)}))
    command = [*store.enter, box.binary, "mount", "-f", "-c", config, store.source, point]
    daemon = box.spawn(*command, preexec_fn=signal_at_the_start)
    _, status, usage = os.wait4(daemon.pid, 0)
    daemon.returncode = os.waitstatus_to_exitcode(status)
    assert daemon.returncode == 0
    assert "serving" in daemon.log.read_text()
    assert usage.ru_maxrss * KIB < 8 * SIZE


@measures_memory
def test_it_follows_a_reload(box, store):
    mount = box.mount(store, cache={"size": SIZE})
    mount.reload(cache=preallocated())
    eventually(lambda: mount.memory() >= SIZE)
    mount.reload(cache=preallocated(SIZE // 2))
    assert SIZE // 2 <= mount.memory() < SIZE // 2 + 32 * MIB
    mount.reload(cache={"size": SIZE})
    assert mount.memory() < 32 * MIB


def test_reads_are_right_while_it_is_taken_and_given_back(box, store):
    def read_on():
        with opened(mount / "file") as file:
            while not (store / "stop").exists():
                for offset in range(0, len(data), MIB):
                    assert os.pread(file, MIB, offset) == data[offset : offset + MIB]

    data = content(MIB + 1) * 24
    store.put("file", data)
    mount = box.mount(store, cache=preallocated(64 * MIB))
    reader = ALICE.start(read_on)
    for size in (8, 96, 16, 64):
        mount.reload(cache=preallocated(size * MIB))
        box.fairfs("drop", mount / "file")
        eventually(lambda least=size: mount.memory() >= least * MIB and mount.status()["used"])
    store.put("stop", b"")
    reader.result()
