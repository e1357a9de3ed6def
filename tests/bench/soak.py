#!/usr/bin/python3
"""The model test for a long time: 64 threads, faulty storage, and each policy in turn."""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import MIB, Sandbox
from support.model import Model, inject_faults, settings_for
from support.mount import POLICIES

ROUNDS = 2 * len(POLICIES)
GROWTH_ALLOWED = 4 * MIB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", default="1")
    options = parser.parse_args()
    seconds = options.minutes * 60

    with Sandbox(options.build, time_limit=seconds + 120) as box:
        slow = box.slow_store(0, 0.2)
        inject_faults(slow)
        model = Model(box, slow, files=48)
        mount = box.mount(slow, **settings_for(POLICIES[0], "8MiB"))
        start = time.monotonic()
        model.start(mount, options.seed, users=8, threads=8, seconds=seconds)

        print("minute  policy    resident MiB  descriptors  GB fetched  faults")
        resident = []
        for number, policy in enumerate(POLICIES * 2, 1):
            mount.reload(**settings_for(policy, "8MiB"))
            time.sleep(max(0, start + seconds * number / ROUNDS - time.monotonic()))
            if model.has_failed():
                break
            resident.append(mount.memory())
            print(
                f"{options.minutes * number / ROUNDS:6.1f}  {policy:<8}  {resident[-1] / MIB:12.1f}"
                f"  {len(mount.descriptors()):11}  {slow.fetched / 1e9:10.1f}  {slow.faults:6}",
                flush=True,
            )

        counts = model.finish()
        slow.heal()
        model.check(mount)
        print(f"{counts.total():,} operations and no wrong byte: {dict(counts)}")
        growth = max(resident[ROUNDS // 2 :]) - max(resident[: ROUNDS // 2])
        print(f"the second half's peak is {growth / MIB:+.1f} MiB from the first's")
        return 0 if growth < GROWTH_ALLOWED or box.build.sanitizer else 1


if __name__ == "__main__":
    sys.exit(main())
