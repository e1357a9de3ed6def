"""Reads of one large file that every contender has cached."""

import time

from speedbench import contenders, fio
from speedbench.contenders import (
    BINDFS_KEEPING,
    FAIRRIDE,
    FAST_LANE,
    FLOOR,
    OPUS,
    PAGE_CACHE,
    PEERS,
    RCLONE,
)
from speedbench.report import Comparison
from support import MIB, read_all, stranger

READERS = [stranger(number) for number in range(8)]
PATTERNS = {
    "1 MiB": {"rw": "read", "bs": "1m"},
    "64 KiB": {"rw": "read", "bs": "64k"},
    "4 KiB random": {"rw": "randread", "bs": "4k"},
}


def jobs(path, size, pattern, readers):
    """Each reader has a part of the file, so that none is served by another's read just before."""
    part = size // len(readers)
    return [
        pattern | fio.as_user(reader) | {"filename": path, "offset": index * part, "size": part}
        for index, reader in enumerate(readers)
    ]


def compare(paths, size, effort):
    comparison = Comparison()
    for readers in READERS[:1], READERS:
        for name, pattern in PATTERNS.items():
            turns = [
                fio.Turn(contender, jobs(path / "f", size, pattern, readers))
                for contender, path in paths.items()
            ]
            speeds = fio.alternate(turns, effort.rounds, effort.turn)
            comparison[f"{name} x {len(readers)}"] = {
                contender: [speed.bytes_per_second / 1e6 for speed in rounds]
                for contender, rounds in speeds.items()
            }
    return comparison


def judge(comparison, report):
    random = [work for work in comparison if "random" in work]
    ahead = {
        f"{peer}, {work}": ratio
        for peer in PEERS
        for work, ratio in comparison.ratios(FAST_LANE, peer, random).items()
    }
    report.target("Fast lane to page cache", comparison.ratios(FAST_LANE, PAGE_CACHE), least=0.6)
    report.target("Fast lane to the best peer, 4 KiB random", ahead, least=1)
    for yardstick, least in (FLOOR, 0.85), (RCLONE, 2):
        ratios = {
            f"{policy.split()[-1]}, {work}": ratio
            for policy in (OPUS, FAIRRIDE)
            for work, ratio in comparison.ratios(policy, yardstick).items()
        }
        report.target(f"Direct path to {yardstick}", ratios, least=least)


def run(box, effort, report):
    size = effort.choose(512, short=128) * MIB
    store = box.store()
    store.put("f", size)
    mounts = {
        FAST_LANE: contenders.fairfs(box, store),
        OPUS: contenders.fairfs(box, store, fast_lane=False),
        FAIRRIDE: contenders.fairfs(box, store, fast_lane=False, policy="fairride"),
    }
    paths = {PAGE_CACHE: store.path, FLOOR: contenders.floor(box, size)}
    paths |= mounts | contenders.peers(box, store)
    paths[BINDFS_KEEPING] = contenders.bindfs(box, store, "-o", "kernel_cache")
    for path in paths.values():
        for _ in range(2):
            READERS[0].call(read_all, path / "f")
    time.sleep(2)  # fairfs moves a file in the fast lane to huge pages in the background

    with contenders.only_hits(mounts.values()):
        comparison = compare(paths, size, effort)
    judge(comparison, report)
    report.section(
        "Warm reads",
        f"One file of {size // MIB} MiB, by 1 reader and by 8 of different uids. Higher is better.",
        comparison.table(PAGE_CACHE, "MB/s"),
        "The direct path in the same rounds, against the least that a daemon can do:",
        comparison.table(FLOOR, "MB/s", [OPUS, FAIRRIDE]),
    )
