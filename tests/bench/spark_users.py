#!/usr/bin/python3
"""Two users' times for one Spark query on slow storage, with and without fairfs."""

import argparse
import statistics
import sys
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import ALICE, BOB, Sandbox
from support.build import TOP
from support.spark import Spark


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    with Sandbox(options.build, time_limit=1800) as box:
        slow = box.slow_store(60, 5)
        alice, bob = (Spark(box, user, TOP / "tests/jobs/sales.py") for user in (ALICE, BOB))
        alice.call("write", slow.path, options.rows)
        expected = alice.call("query", slow.path)
        assert bob.call("query", slow.path) == expected  # and both JVMs are warm

        results = defaultdict(list)
        for _ in range(options.rounds):
            mount = box.mount(slow, cache={"size": "1GiB"})
            for label, spark, place in (
                ("the slow storage itself", bob, slow.source),
                ("fairfs, first user", alice, mount.path),
                ("fairfs, second user", bob, mount.path),
                ("a local directory in the page cache", bob, slow.path),
            ):
                before = slow.fetched
                assert spark.call("query", place) == expected
                results[label].append((spark.seconds, slow.fetched - before))
            mount.unmount()

    for label, rounds in results.items():
        seconds, fetched = map(statistics.median, zip(*rounds, strict=True))
        print(f"{label:<38}{seconds:6.2f} s {fetched / 1e6:8.1f} MB fetched")


if __name__ == "__main__":
    main()
