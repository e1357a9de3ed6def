"""`targets` and `reserves` on a live mount. tests/sim has their figures."""

import os
import random

import pytest

from support import ALICE, BOB, KIB, MIB, eventually, opened, read_all

BLOCK = 16 * KIB
CACHE = {"size": "2MiB", "block": "16KiB", "fast_lane": False}


def read_blocks(path, blocks):
    with opened(path) as descriptor:
        for block in blocks:
            assert len(os.pread(descriptor, BLOCK, block * BLOCK)) == BLOCK


def read_at_random(path, blocks, count):
    read_blocks(path, random.Random(1).choices(range(blocks), k=count))


@pytest.mark.parametrize("policy", ["targets", "reserves"])
def test_a_reserve_outlasts_a_scan(box, store, policy):
    store.put("hot", MIB)
    store.put("big", 8 * MIB)
    tenants = [
        {"name": "web", "users": [ALICE], "reserve": "1MiB"},
        {"name": "scan", "users": [BOB], "target": {"soft": 0.9}},
    ]
    mount = box.mount(store, cache=CACHE, policy={"name": policy}, tenants=tenants)
    ALICE.call(read_all, mount / "hot")
    BOB.call(read_all, mount / "big")
    ALICE.call(read_all, mount / "hot")
    assert mount.tenant("web")["hit_bytes"] == MIB


def test_reserves_hits_on_a_loop_one_block_too_long(box, store):
    store.put("file", 129 * BLOCK)
    mount = box.mount(store, cache=CACHE, policy={"name": "reserves"})
    ALICE.call(read_blocks, mount / "file", list(range(129)) * 30)
    tenant = mount.tenant(ALICE)
    assert tenant["miss_bytes"] < 0.1 * tenant["read_bytes"]


def test_an_automatic_reserve_and_the_report_of_a_missed_target(box, store):
    store.put("file", 4 * MIB)
    web = {
        "name": "web",
        "users": [ALICE],
        "reserve": "auto",
        "target": {"hard": 0.25, "soft": 0.75},
    }
    policy = {"name": "targets", "interval": "100ms"}
    mount = box.mount(store, cache=CACHE, policy=policy, tenants=[web])
    ALICE.call(read_at_random, mount / "file", 256, 6000)

    eventually(lambda: MIB <= mount.tenant("web")["reserve_bytes"] <= 1.3 * MIB)
    target = mount.tenant("web")["target"]
    assert (target["hard"]["met"], target["soft"]["met"]) == (True, False)
    assert target["soft"]["needs_bytes"] == pytest.approx(3 * MIB, rel=0.2)
