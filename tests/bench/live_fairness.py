#!/usr/bin/python3
"""Fairness on live mounts, with real uids and wall-clock times."""

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from livebench import cheating, delays, moving, scan
from support import Sandbox

EXPERIMENTS = {
    "delay": delays.run,
    "scan": scan.run,
    "cheat": cheating.run,
    "moving": moving.run,
}


def show(chart):
    print(f"\n{chart['title']} ({chart['unit']})")
    for group, bars in chart["groups"].items():
        print(f"  {group:28}", "  ".join(f"{name} {value:.3f}" for name, value in bars.items()))
    sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}")
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--fast-lane", choices=("on", "off"), default="on")
    parser.add_argument("--json", action="store_true", help="print charts for tests/bench/run")
    options = parser.parse_args()
    if unknown := set(options.experiments) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")

    charts = []
    for name in options.experiments or EXPERIMENTS:
        with Sandbox(options.build, time_limit=1200, fast_lane=options.fast_lane == "on") as box:
            for chart in EXPERIMENTS[name](box):
                charts.append(chart)
                if not options.json:
                    show(chart)
    if options.json:
        print(json.dumps(charts))


if __name__ == "__main__":
    main()
