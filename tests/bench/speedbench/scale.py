"""The time of a hit on the direct path, as the tenants and the cache grow."""

import os
import re
from pathlib import Path

from speedbench import contenders, fio
from speedbench.report import Comparison
from support import ALICE, GIB, MIB, read_all, stranger

FEW, MANY = 2, 200
SHARED_SIZE, OWN_SIZE = 32 * MIB, MIB
FULLNESS = 0.9  # leaves room for the cache's own records, so that nothing is evicted


def hit_microseconds(mounts, reader, effort):
    job = {"rw": "randread", "bs": "4k"} | fio.as_user(reader)
    turns = [fio.Turn(name, [job | {"filename": mount / "f"}]) for name, mount in mounts.items()]
    with contenders.only_hits(mounts.values()):
        speeds = fio.alternate(turns, 2 * effort.rounds, effort.turn)
    return {
        name: [1e6 / speed.calls_per_second for speed in rounds] for name, rounds in speeds.items()
    }


def crowded_mount(box, store, policy, tenants):
    """Every tenant reads a file of its own and the timed one, whose reader is the last to come."""
    mount = contenders.fairfs(box, store, fast_lane=False, policy=policy)
    for number, user in enumerate([*map(stranger, range(tenants - 1)), ALICE]):
        user.call(lambda own: read_all(mount / own) + read_all(mount / "f"), str(number))
    return mount


def compare_tenants(box, effort, report):
    store = box.store()
    store.put("f", SHARED_SIZE)
    for number in range(MANY):
        store.put(str(number), OWN_SIZE)
    comparison = Comparison()
    for policy in "opus", "fairride":
        mounts = {f"{n} tenants": crowded_mount(box, store, policy, n) for n in (FEW, MANY)}
        comparison[policy] = hit_microseconds(mounts, ALICE, effort)
        for mount in mounts.values():
            mount.unmount()
    few, many = mounts
    report.target(f"A hit's time, {many} to {FEW}", comparison.ratios(many, few), most=1.2)
    return comparison.table(few, "µs")


def full_mount(box, size):
    store = box.store()
    os.truncate(store.put("f", b""), int(size * FULLNESS) // MIB * MIB)
    mount = contenders.fairfs(box, store, fast_lane=False, size=size)
    ALICE.call(read_all, mount / "f")
    return mount


def available_memory():
    return int(re.search(r"MemAvailable: +(\d+)", Path("/proc/meminfo").read_text())[1]) * 1024


def compare_sizes(box, effort, report):
    sizes = effort.choose((GIB, 10 * GIB), short=(GIB // 8, 10 * GIB // 8))
    if available_memory() < sum(sizes) + GIB:
        return f"The cache sizes were skipped: they need {sum(sizes) / GIB + 1:g} GiB of free RAM."
    mounts = {f"{size / GIB:g} GiB": full_mount(box, size) for size in sizes}
    comparison = Comparison({"opus": hit_microseconds(mounts, ALICE, effort)})
    small, large = mounts
    report.target(f"A hit's time, {large} to {small}", comparison.ratios(large, small), most=1.2)
    return comparison.table(small, "µs")


def run(box, effort, report):
    report.section(
        "Growth",
        "The mean time of a random 4 KiB hit on the direct path. Lower is better."
        " First, on a file that every tenant has read:",
        compare_tenants(box, effort, report),
        f"Then over all of a cache that is {FULLNESS:.0%} full:",
        compare_sizes(box, effort, report),
    )
