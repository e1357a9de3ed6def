#!/usr/bin/python3
"""Bob's warm 4 KiB reads, alone and while 64 of Alice's are stalled or delayed."""

import argparse
import contextlib
import os
import random
import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import ALICE, BOB, KIB, MIB, Sandbox, eventually, opened, read_all
from support.files import in_threads, settle

SIZE = 16 * MIB
READERS = 64


def median_latency(path):
    times = []
    with opened(path) as file:
        for offset in random.choices(range(0, SIZE, 4 * KIB), k=10_000):
            start = time.perf_counter()
            os.pread(file, 4 * KIB, offset)
            times.append(time.perf_counter() - start)
    return statistics.median(times)


@contextlib.contextmanager
def alice_reading(path):
    def read_a_part(offset):
        with opened(path) as file:
            os.pread(file, SIZE // READERS, offset)

    readers = ALICE.start(in_threads, read_a_part, range(0, SIZE, SIZE // READERS))
    time.sleep(0.3)
    yield
    waiting = len(os.listdir(f"/proc/{readers.pid}/task")) - 1
    assert waiting == READERS, f"only {waiting} of Alice's reads were still waiting"
    readers.kill()
    readers.wait(None)


@contextlib.contextmanager
def stalled(mount):
    mount.store.fail("stall")
    with alice_reading(mount / "cold"):
        assert mount.store.stalled
        yield
    mount.store.heal()


@contextlib.contextmanager
def delayed(mount):
    before = mount.tenant(ALICE)["delay_seconds"]
    with alice_reading(mount / "bobs"):
        assert mount.tenant(ALICE)["delay_seconds"] > before
        yield


def full_cache(box):
    """Alice's share holds a file that she reads too often to give up for Bob's."""
    slow = box.slow_store()
    for name in "bobs", "alices", "junk", "cold":
        slow.put(name, SIZE)
    mount = box.mount(
        slow,
        cache={"size": 2 * SIZE, "fast_lane": False},
        policy={"name": "fairride", "eviction": "lfu"},
        backing={"bandwidth": "10KB/s", "latency": "5ms"},
    )
    settle()
    for _ in range(20):
        BOB.call(read_all, mount / "bobs")
        ALICE.call(read_all, mount / "alices")
    ALICE.call(read_all, mount / "junk")
    eventually(lambda: mount.status()["used"] > 1.9 * SIZE)
    return mount


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()

    with Sandbox(options.build) as box:
        for condition in stalled, delayed:
            ratios = []
            for _ in range(options.rounds):
                mount = full_cache(box)
                alone = BOB.call(median_latency, mount / "bobs")
                with condition(mount):
                    ratios.append(BOB.call(median_latency, mount / "bobs") / alone)
            print(
                f"{READERS} reads {condition.__name__}: {statistics.median(ratios):.2f} times the"
                f" median latency alone (rounds from {min(ratios):.2f} to {max(ratios):.2f})"
            )


if __name__ == "__main__":
    main()
