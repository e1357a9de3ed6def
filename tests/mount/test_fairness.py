"""Reserves, shares and delays on real mounts. Noise only lengthens a wait, so times are floors."""

import mmap
import os
import signal
import time

import pytest

from support import ALICE, BOB, CAROL, KIB, MIB, eventually, opened, read_all
from support.files import in_threads, send_from, settle
from support.mount import POLICIES

SIZE = 8 * MIB
BANDWIDTH = 10_000_000
PRICED = {"bandwidth": BANDWIDTH, "latency": "1ms"}


def mount_with(box, store, files, **settings):
    for name, size in files.items():
        store.put(name, size)
    settle()
    return box.mount(store, cache={"size": SIZE}, **settings)


def measure(mount, user, function, *arguments):
    """What the call adds to the user's counts, and the seconds that it takes."""
    before = mount.tenant(user)
    start = time.monotonic()
    user.call(function, *arguments)
    seconds = time.monotonic() - start
    after = mount.tenant(user)
    keys = "hit_bytes", "miss_bytes", "delay_seconds"
    return {key: after[key] - before[key] for key in keys} | {"seconds": seconds}


@pytest.mark.parametrize("policy", POLICIES)
def test_a_reserve_survives_a_scan_of_five_times_the_cache(box, slow, policy):
    mount = mount_with(
        box,
        slow,
        {"kept": 6 * MIB, "scanned": 5 * SIZE},
        policy={"name": policy, "interval": 0.1},
        tenants=[{"name": "alice", "users": [ALICE], "reserve": 6 * MIB}],
    )
    ALICE.call(read_all, mount / "kept")
    BOB.call(read_all, mount / "scanned")
    fetched = slow.fetched
    again = measure(mount, ALICE, read_all, mount / "kept")
    assert (again["miss_bytes"], again["delay_seconds"], slow.fetched) == (0, 0, fetched)


@pytest.mark.parametrize("policy", ["opus", "fairride"])
def test_nobody_is_delayed_while_all_fits(box, store, policy):
    mount = mount_with(box, store, {"file": SIZE}, policy={"name": policy}, backing=PRICED)
    for user in ALICE, BOB, CAROL, ALICE:
        user.call(read_all, mount / "file")
    tenants = mount.status()["tenants"]
    assert [tenant["delay_seconds"] for tenant in tenants] == [0, 0, 0]
    assert [tenant["miss_bytes"] for tenant in tenants] == [SIZE, 0, 0]


@pytest.mark.parametrize(("policy", "kept"), [("opus", True), ("global", False)])
def test_a_steady_reader_beside_a_scanner(box, store, policy, kept):
    scanned = {f"scanned{number}": SIZE // 2 for number in range(8)}
    files = scanned | {"steady": SIZE * 3 // 8}
    mount = mount_with(box, store, files, policy={"name": policy, "interval": 0.1})
    ALICE.call(read_all, mount / "steady")
    BOB.call(in_threads, read_all, [mount / name for name in scanned])
    again = measure(mount, ALICE, read_all, mount / "steady")
    assert again["hit_bytes"] == (files["steady"] if kept else 0)
    assert again["delay_seconds"] == 0


def in_parts(path):
    with opened(path) as file:
        in_threads(lambda at: os.pread(file, MIB // 2, at), range(0, SIZE // 2, MIB // 2))


def by_mmap(path):
    with opened(path) as file, mmap.mmap(file, 0, prot=mmap.PROT_READ) as mapping:
        mapping.read()


def by_sendfile(path):
    with opened(path) as file:
        send_from(file, SIZE // 2, 0)


def under_signals(path):
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
    read_all(path, 64 * KIB)
    signal.setitimer(signal.ITIMER_REAL, 0)


def after_one_byte_of_each_block(path):
    with opened(path) as file:
        in_threads(lambda at: os.pread(file, 1, at), range(0, SIZE // 2, 256 * KIB))
    read_all(path)


@pytest.mark.parametrize(
    "ride", [read_all, in_parts, by_mmap, by_sendfile, under_signals, after_one_byte_of_each_block]
)
def test_a_free_ride_waits_half_of_the_misses_however_it_reads(box, store, ride):
    files = {"owned": SIZE // 2, "junk": SIZE}
    mount = mount_with(box, store, files, policy={"name": "fairride"}, backing=PRICED)
    ALICE.call(read_all, mount / "owned")
    BOB.call(read_all, mount / "junk")
    ALICE.call(by_mmap, mount / "owned")

    got = measure(mount, BOB, ride, mount / "owned")
    half = files["owned"] / BANDWIDTH / 2
    assert got["miss_bytes"] == 0
    assert got["delay_seconds"] == pytest.approx(half, rel=0.1)
    assert got["seconds"] > 0.9 * half
    assert mount.tenant(ALICE)["delay_seconds"] == 0


def test_opus_delays_by_the_blocking_that_it_shows(box, store):
    files = dict.fromkeys(("common", "alice", "bob", "carol"), SIZE // 2)
    backing = {"bandwidth": 4 * BANDWIDTH, "latency": "100us"}
    mount = mount_with(box, store, files, policy={"interval": 0.1}, backing=backing)
    # Enough history that the read which is measured hardly moves the tax.
    for _ in range(4):
        for user in ALICE, BOB, CAROL:
            names = ["common", user.name, "common"] * 4
            user.call(list, (read_all(mount / name) for name in names))
    eventually(lambda: mount.tenant(ALICE)["standing"] == "sharing")

    before = mount.tenant(ALICE)["blocking"]
    got = measure(mount, ALICE, read_all, mount / "common")
    after = mount.tenant(ALICE)["blocking"]
    blocking = got["delay_seconds"] * backing["bandwidth"] / got["hit_bytes"]
    assert min(before, after) > 0.02
    assert 0.85 * min(before, after) < blocking < 1.15 * max(before, after)
    assert got["seconds"] > 0.9 * got["delay_seconds"]
