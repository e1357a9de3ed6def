#!/usr/bin/python3
"""How well mounts fill, share and measure a slow link, and how they scale with many files."""

import argparse
import contextlib
import os
import random
import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import ALICE, BOB, GIB, KIB, MIB, ROOT, Sandbox, confined, opened, read_all
from support.files import in_threads, settle

MB = 1e6
HUGE = 64 * GIB  # of a sparse file, so that the disk is never what limits the link
WARM_UP, SECONDS = 1, 3


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


@contextlib.contextmanager
def fresh_mount(options, link, files, **settings):
    with Sandbox(options.build) as box:
        slow = box.slow_store(*link)
        for name, size in files.items():
            os.truncate(slow.put(name, 0 if size == HUGE else size), size)
        wrapper = confined.WRAPPER if options.pool else ()
        mount = box.mount(slow, wrapper=wrapper, cache={"size": "512MiB"}, **settings)
        settle()
        yield mount


def stream(path, streams, start, end, chunk=256 * KIB, scattered=False):
    """Reads on that many threads until `end`, and returns the bytes per second from `start`."""

    def one(number):
        buffer, counted, offset = bytearray(chunk), 0, HUGE // streams // MIB * MIB * number
        with opened(path) as file:
            while time.monotonic() < end:
                offset = random.randrange(0, HUGE, chunk) if scattered else offset + chunk
                count = os.preadv(file, [buffer], offset)
                counted += count if start <= time.monotonic() < end else 0
        return counted

    return sum(in_threads(one, range(streams))) / (end - start)


def measured_period():
    start = time.monotonic() + WARM_UP
    return start, start + SECONDS


def link_rate(slow, start, end):
    time.sleep(max(0, start - time.monotonic()))
    before = slow.fetched
    time.sleep(end - start)
    return (slow.fetched - before) / (end - start)


def median_miss(misses, start, end):
    """Each of `misses` is a path and an offset that nobody has read."""
    times = []
    time.sleep(max(0, start - time.monotonic()))
    while time.monotonic() < end:
        path, offset = misses.pop()
        with opened(path) as file:
            times.append(timed(os.pread, file, 4 * KIB, offset))
        time.sleep(random.uniform(0.005, 0.015))
    return statistics.median(times)


def passes(options):
    size = 64 * MIB
    with fresh_mount(options, (60, 5), {"file": size}) as mount:
        cold = ALICE.call(timed, read_all, mount / "file", 64 * KIB)
        fetched = mount.store.fetched
        warm = ALICE.call(timed, read_all, mount / "file", 64 * KIB)
        return {
            "60 MB/s, 5 ms: cold pass / link": size / cold / (60 * MB),
            "second pass: times faster": cold / warm,
            "second pass: bytes fetched": mount.store.fetched - fetched,
            "second pass: seconds delayed": mount.tenant(ALICE)["delay_seconds"],
        }


def cold(options):
    size, figures = 128 * MIB, {}
    for latency in 2, 20:
        for chunk in 64 * KIB, MIB:
            with fresh_mount(options, (100, latency), {"file": size}) as mount:
                seconds = ALICE.call(timed, read_all, mount / "file", chunk)
                name = f"100 MB/s, {latency} ms, {chunk // KIB} KiB reads: cold pass / link"
                figures[name] = size / seconds / (100 * MB)
    return figures


def light(options):
    count, figures = 1000, {}
    small = {f"small{number}": 4 * KIB for number in range(count)}
    kinds = {
        "a large file": [("light", offset) for offset in random.sample(range(0, HUGE, MIB), count)],
        "4 KiB files": [(name, 0) for name in small],
    }
    for kind, places in kinds.items():
        with fresh_mount(options, (100, 2), {"light": HUGE, "heavy": HUGE} | small) as mount:
            misses = [(mount / name, offset) for name, offset in places]
            alone = BOB.call(median_miss, misses[:300], 0, time.monotonic() + 1)
            period = measured_period()
            heavy = ALICE.start(stream, mount / "heavy", 32, *period)
            beside = BOB.start(median_miss, misses[300:], *period)
            busy = link_rate(mount.store, *period) / (100 * MB)
            heavy.result()
            name = f"misses in {kind} beside 32 streams"
            figures[f"{name}: median / alone"] = beside.result() / alone
            figures[f"{name}: link busy"] = busy
    return figures


def weights(options):
    tenants = [
        {"name": "one", "users": [ALICE], "weight": 1},
        {"name": "three", "users": [BOB], "weight": 3},
    ]
    figures = {}
    for ones, threes, scattered in (32, 1, False), (1, 32, False), (8, 8, False), (32, 8, True):
        with fresh_mount(options, (100, 2), {"a": HUGE, "b": HUGE}, tenants=tenants) as mount:
            period = measured_period()
            one = ALICE.start(stream, mount / "a", ones, *period, scattered=scattered)
            three = BOB.start(stream, mount / "b", threes, *period, scattered=scattered)
            name = f"weights 1 and 3, {ones} and {threes} {'random ' * scattered}streams: split"
            figures[name] = three.result() / one.result()
    return figures


def bucket(options):
    tenants = [{"name": "held", "users": [ALICE], "bandwidth": "20MB/s"}]
    figures = {}
    for streams in 1, 16:
        with fresh_mount(options, (100, 2), {"file": HUGE}, tenants=tenants) as mount:
            period = measured_period()
            reader = ALICE.start(stream, mount / "file", streams, *period, 64 * KIB)
            name = f"bandwidth of 20 MB/s, {streams} streams"
            figures[f"{name}: fetched / set"] = link_rate(mount.store, *period) / (20 * MB)
            figures[f"{name}: read / set"] = reader.result() / (20 * MB)
    return figures


def estimate(options):
    """What a mount takes a miss to cost after one short pass, against misses timed afterwards."""
    block, figures = 256 * KIB, {}
    for speed, latency in (100, 2), (60, 5), (100, 20), (10, 10):
        with fresh_mount(options, (speed, latency), {"short": 8 * MIB, "other": HUGE}) as mount:
            ALICE.call(read_all, mount / "short")
            cost = mount.status()
            misses = [(mount / "other", offset) for offset in range(0, GIB, 8 * MIB)]
            miss = ALICE.call(median_miss, misses, 0, time.monotonic() + 0.5)
            price = cost["latency"] + block / cost["bandwidth"]
            name = f"{speed} MB/s, {latency} ms, after 8 MiB"
            figures[f"{name}: bandwidth / true"] = cost["bandwidth"] / (speed * MB)
            figures[f"{name}: a miss's price / its time"] = price / miss
    return figures


def walk_seconds(options, count):
    with Sandbox(options.build) as box:
        store = box.store()
        store.mkdir("tree/flat")
        for number in range(count):
            directory = store / "tree" / ("flat" if number % 2 else str(number // 200))
            directory.mkdir(exist_ok=True)
            os.mknod(directory / str(number))
        tree = box.mount(store, wrapper=["prlimit", "--nofile=1024:1024"]) / "tree"
        commands = {"find": ["find"], "ls -lR": ["ls", "-lR"], "rm -r": ["rm", "-r"]}
        seconds = {name: timed(ROOT.run, *argv, tree) for name, argv in commands.items()}
        assert not os.listdir(store.path)
        return seconds


def files(options):
    quarter, whole = walk_seconds(options, 32_500), walk_seconds(options, 130_000)
    figures = {f"{name}, 130,000 files: seconds": seconds for name, seconds in whole.items()}
    return figures | {
        f"{name}: time / that of 32,500": whole[name] / quarter[name] for name in whole
    }


PARTS = {part.__name__: part for part in (passes, cold, light, weights, bucket, estimate, files)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all if none")
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--pool", action="store_true", help="forbid io_uring")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")

    print(f"{'':64}{'median':>9}{'least':>9}{'most':>9}")
    for part in options.parts or PARTS:
        rounds = [PARTS[part](options) for _ in range(options.rounds)]
        for name in rounds[0]:
            values = [figures[name] for figures in rounds]
            summary = statistics.median(values), min(values), max(values)
            print(f"{name:64}" + "".join(f"{value:9.2f}" for value in summary), flush=True)


if __name__ == "__main__":
    main()
