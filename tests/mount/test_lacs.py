"""lacs on a live mount."""

import os
import random
import time

import pytest

from support import ALICE, BOB, KIB, MIB, eventually, opened, read_all
from support.files import in_threads, settle

LINK = 20  # MB/s


def browse(path, size):
    """Some twenty small reads a second, for ever."""
    with opened(path) as file:
        while True:
            os.pread(file, 4 * KIB, random.randrange(size))
            time.sleep(0.05)


def scan_for_ever(path):
    while True:
        read_all(path)


@pytest.mark.time_limit(120)
def test_an_elephant_is_throttled_until_it_calms_down(box, slow):
    for name in "light", "heavy0", "heavy1":
        slow.put(name, 32 * MIB)
    slow.set_link(LINK, 1)
    settle()
    mount = box.mount(
        slow,
        cache={"size": "4MiB", "block": "64KiB"},
        policy={"name": "lacs", "interval": "200ms"},
        backing={"bandwidth": f"{LINK}MB/s", "latency": "1ms"},
    )
    for user in ALICE, BOB:
        user.call(lambda: os.pread(os.open(mount / "light", os.O_RDONLY), 1, 0))
    ALICE.start(browse, mount / "light", 32 * MIB)
    elephant = BOB.start(in_threads, scan_for_ever, [mount / "heavy0", mount / "heavy1"])

    assert eventually(lambda: mount.tenant(BOB)["throttle"], within=60) == LINK * 1e6 / 2
    eventually(lambda: mount.tenant(BOB)["throttled_seconds"] > 0.2)
    assert not mount.tenant(ALICE)["throttle"]
    assert not elephant.wait(), "a throttled read failed"

    elephant.kill()
    BOB.start(browse, mount / "heavy0", 32 * MIB)
    eventually(lambda: not mount.tenant(BOB)["throttle"], within=60)
    assert mount.tenant(BOB)["delay_seconds"] == 0
