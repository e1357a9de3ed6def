#!/usr/bin/env python3
"""What watching a mount costs its readers: warm 4 KiB reads, as a ratio to an undisturbed run.

usage: tests/bench/control_cost.py BUILD_DIRECTORY
"""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import ALICE, BOB, KIB, MIB, Sandbox, kernel, opened, read_all

ROUNDS, SECONDS, SIZE = 7, 0.5, 16 * MIB
PR_SET_NAME = 15


def reads_per_second(path):
    count, end = 0, time.monotonic() + SECONDS
    with opened(path) as descriptor:
        while time.monotonic() < end:
            os.pread(descriptor, 4 * KIB, count * 7919 * 4 * KIB % SIZE)
            count += 1
    return count / SECONDS


def repeat(function, *arguments):
    kernel.libc.prctl(PR_SET_NAME, b"fairfs", 0, 0, 0)
    while True:
        with contextlib.suppress(OSError):
            function(*arguments)


@contextlib.contextmanager
def nothing():
    yield


@contextlib.contextmanager
def flood(function, *arguments):
    call = BOB.start(repeat, function, *arguments)
    yield
    call.kill()
    call.wait(10)


@contextlib.contextmanager
def command(mount, *arguments):
    process = mount.box.spawn(mount.box.binary, *arguments, mount, stdout=subprocess.DEVNULL)
    yield
    process.terminate()
    process.wait()


def measure(box):
    store = box.store()
    store.put("file", SIZE)
    mount = box.mount(store, tenants=[{"name": f"tenant{number}"} for number in range(50)])
    ALICE.call(read_all, mount / "file")
    disturbances = {
        "nothing": nothing,
        "top, ten frames a second": lambda: command(mount, "top", "-d0.1", "-n1000"),
        "record": lambda: command(mount, "record"),
        "a flood of status calls": lambda: flood(os.getxattr, mount, "system.fairfs.status {}"),
        "a flood of plain statfs calls": lambda: flood(os.statvfs, mount),
    }
    rates = {name: [] for name in disturbances}
    for _ in range(ROUNDS):
        for name, disturbance in disturbances.items():
            with disturbance():
                time.sleep(0.1)
                rates[name].append(ALICE.call(reads_per_second, mount / "file"))
    return {name: statistics.median(values) for name, values in rates.items()}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with Sandbox(sys.argv[1], time_limit=170, fast_lane=False) as sandbox:
        medians = measure(sandbox)
    for label, rate in medians.items():
        print(f"{label:32}{rate:8.0f} reads/s {rate / medians['nothing']:6.2f}")
