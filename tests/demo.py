"""What scripts/run shows: three users on one slow store, under `global` and under `opus`."""

import itertools
import os
import random
import sys
import time

from support import KIB, MIB, Sandbox, User, opened
from support.files import in_threads

CACHE, LINK_MB_PER_S, LATENCY_MS = 48 * MIB, 100, 2
FILES = {"popular": 4 * MIB, "steady": 12 * MIB, "scanned": 80 * MIB, "rider": 24 * MIB}
READ = 256 * KIB
WARM_UP, MEASURED = 10, 12  # seconds


def read_at_random(mount, names, until, pause):
    reads = [(name, offset) for name in names for offset in range(0, FILES[name], READ)]
    while True:
        for name, offset in random.sample(reads, len(reads)):
            if time.monotonic() > until:
                return
            with opened(mount / name) as file:
                os.pread(file, READ, offset)
            time.sleep(pause)


def steady(mount, until):
    """goes over 16 MiB at an easy pace, so a third of the cache would hold it all"""
    read_at_random(mount, ["popular", "steady"], until, pause=0.02)


def scanner(mount, until):
    """goes over 80 MiB as fast as 8 threads can"""
    in_threads(lambda _: read_at_random(mount, ["scanned"], until, pause=0), range(8))


def free_rider(mount, until):
    """hammers 24 MiB of its own, and helps itself to 4 MiB of the steady user's"""
    in_threads(lambda _: read_at_random(mount, ["popular", "rider"], until, pause=0.002), range(2))


USERS = {
    User(work.__name__.replace("_", "-"), uid, uid): work
    for uid, work in zip(itertools.count(61001), (steady, scanner, free_rider))
}


def measure(box, slow, policy):
    mount = box.mount(
        slow,
        cache={"size": CACHE, "fast_lane": False},
        policy={"name": policy, "interval": "1s"},
        tenants=[{"name": user.name, "users": [user]} for user in USERS],
    )
    until = time.monotonic() + WARM_UP + MEASURED
    readers = [user.start(work, mount, until) for user, work in USERS.items()]
    time.sleep(WARM_UP)
    before = [mount.tenant(user) for user in USERS]
    for reader in readers:
        reader.result()
    after = [mount.tenant(user) for user in USERS]
    mount.unmount()
    return zip(before, after, strict=True)


def print_row(before, after):
    read, hit, delay = (
        after[key] - before[key] for key in ("read_bytes", "hit_bytes", "delay_seconds")
    )
    print(
        f"  {after['name']:<12}{read / MEASURED / 1e6:8.1f}{hit / max(read, 1):8.0%}"
        f"{after['charged_bytes'] / MIB:10.1f} MiB{delay:9.1f} s",
        flush=True,
    )


def main(build):
    print(
        f"A {CACHE // MIB} MiB cache, in front of storage slowed to {LINK_MB_PER_S} MB/s"
        f" and {LATENCY_MS} ms.\n"
    )
    for user, work in USERS.items():
        print(f"  {user.name:<12}{work.__doc__}")

    with Sandbox(build) as box:
        slow = box.slow_store(LINK_MB_PER_S, LATENCY_MS)
        for name, size in FILES.items():
            slow.put(name, size)
        for policy, gist in ("global", "one queue for all"), ("opus", "fair shares, the default"):
            print(f"\n{policy}: {gist} ({WARM_UP + MEASURED} s)", flush=True)
            print(
                f"  {'user':<12}{'MB/s':>8}{'hits':>8}{'cache used':>14}{'delayed':>11}", flush=True
            )
            for before, after in measure(box, slow, policy):
                print_row(before, after)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
