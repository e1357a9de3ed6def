"""What scripts/run shows: three users on one slow store, under `global` and under `opus`."""

import itertools
import os
import random
import sys
import time

from support import KIB, MIB, Sandbox, User, opened
from support.files import in_threads

CACHE, LINK_MB_PER_S, LATENCY_MS = 48 * MIB, 60, 2
STEADY_SET, SCANNED_SET, RIDERS_SET = 16 * MIB, 60 * MIB, 16 * MIB
READ = 256 * KIB
WARM_UP, MEASURED = 10, 12  # seconds


def read_at_random(path, until, pause=0.0):
    with opened(path) as file:
        offsets = range(0, os.fstat(file).st_size, READ)
        while time.monotonic() < until:
            os.pread(file, READ, random.choice(offsets))
            time.sleep(pause)


def steady(mount, until):
    """reads one 16 MiB file at an easy pace"""
    read_at_random(mount / "steady", until, pause=0.01)


def scanner(mount, until):
    """goes over 60 MiB again and again, on 8 threads"""
    in_threads(lambda _: read_at_random(mount / "scanned", until, pause=0.001), range(8))


def free_rider(mount, until):
    """keeps a file of its own in the cache, and reads the steady user's too"""
    in_threads(lambda name: read_at_random(mount / name, until, pause=0.004), ["own", "steady"])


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
        for name, size in ("steady", STEADY_SET), ("scanned", SCANNED_SET), ("own", RIDERS_SET):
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
