#!/usr/bin/python3
"""Measures fairfs against the page cache and other FUSE filesystems, and prints Markdown.

Run it as root on a machine that is otherwise idle. It installs and builds what it needs.
docs/performance.md describes the method.
"""

import argparse
import dataclasses
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from speedbench import cold, files, parquet, scale, warm
from speedbench.report import Report
from support import GIB, Build, Sandbox
from support.build import TOP

PARTS = {"warm": warm, "cold": cold, "files": files, "scale": scale, "parquet": parquet}
PROGRAMS = ["fairfs", "tests/tools/floorfs", "tests/tools/slowfs"]
RESULTS = re.compile(r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Effort:
    short: bool
    rounds: int
    turn: float = 0.2  # seconds

    def choose(self, full, *, short):
        return short if self.short else full


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--short", action="store_true", help="one round, on smaller files")
    parser.add_argument("--rounds", type=int, help="of the warm measurements (15)")
    parser.add_argument("--build", help="the meson build directory (build)")
    parser.add_argument(
        "--write", type=Path, metavar="FILE", help="replace the results in docs/performance.md"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    target = arguments.write
    if target and not (target.is_file() and RESULTS.search(target.read_text())):
        parser.error(f"{target} has no <!-- results --> and <!-- end of results --> lines")
    if os.geteuid() != 0:
        parser.error("it reads as several users, so run it as root")
    return arguments


def prepare(build):
    subprocess.run([TOP / "scripts/provide", "build", "bench"], check=True)
    if not (build.path / "build.ninja").exists():
        subprocess.run(["meson", "setup", build.path, TOP], check=True, stdout=sys.stderr)
    subprocess.run(["ninja", "-C", build.path, *PROGRAMS], check=True, stdout=sys.stderr)


def version(program):
    output = subprocess.run([program, "--version"], capture_output=True, text=True)
    return f"{program} {re.search(r'[0-9]+(?:[.][0-9]+)+', output.stdout + output.stderr)[0]}"


def describe_run(effort, seconds, load):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")
    return (
        f"{len(os.sched_getaffinity(0))} CPUs ({model[1] if model else platform.machine()}),"
        f" {memory / GIB:.0f} GiB of RAM, Linux {'.'.join(platform.release().split('.')[:2])};"
        f" {', '.join(map(version, ['fio', 'rclone', 'mergerfs', 'bindfs']))}."
        f" A {effort.choose('full', short='short')} run of {seconds:.0f} s,"
        f" begun at a load average of {load:.1f}.\n\n"
    )


def main():
    arguments = parse_arguments()
    build = Build(arguments.build)
    load = os.getloadavg()[0]
    prepare(build)
    effort = Effort(arguments.short, arguments.rounds or (1 if arguments.short else 15))
    report, started = Report(), time.monotonic()
    for name in arguments.parts or PARTS:
        print(f"{time.monotonic() - started:4.0f} s: measuring {name}", file=sys.stderr)
        with Sandbox(build, time_limit=600 + 120 * effort.rounds) as box:
            PARTS[name].run(box, effort, report)

    text = describe_run(effort, time.monotonic() - started, load) + report.text()
    print(text, end="")
    if arguments.write:
        arguments.write.write_text(RESULTS.sub(lambda _: text, arguments.write.read_text()))


if __name__ == "__main__":
    main()
