"""Reruns the experiments in docs/results.md, prints their figures and draws them as SVG."""

import argparse
import functools
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import charts

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from support import Build, experiments  # noqa: E402
from support.traces import PAGE, MissingInput, Simulator, interleave, zipf  # noqa: E402


def processor_seconds(call):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    call()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def replay_speed(sim):
    """Eight tenants share a file, a block to a row. Reading the trace counts."""
    figures = {}
    for rows, repeats in (400_000, 10), (4_000_000, 1):
        streams = (zipf(f"t{n}", 0.9, rows // 8, keys=50000) for n in range(8))
        reads = ((tenant, "shared", *rest) for tenant, _, *rest in interleave(*streams))
        trace = sim.trace(reads, per_second=10000)
        for policy in "global", "fairride":
            replay = functools.partial(sim.run, trace, policy, 10000 * PAGE)
            seconds = sum(processor_seconds(replay) for _ in range(repeats)) / repeats
            figures.setdefault(policy, {})[f"{rows:,} rows"] = rows / seconds / 1e6
    return figures


# name: (experiment, unit, title)
SIMULATED = {
    "misses": (experiments.miss_counts, "misses", "Published traces, by blocks of cache"),
    "preferences": (experiments.learned_preferences, "mean ratio", "The OpuS authors' workload"),
    "lone": (experiments.lone_tenant, "hit ratio", "A lone tenant, by part of the footprint"),
    "sharing": (experiments.sharing_gain, "effective ratio gained", "NASA log: opus over isolated"),
    "loop": (experiments.long_loop, "hit ratio", "A loop over twice the cache, by pass"),
    "equal-targets": (experiments.equal_targets, "hit ratio", "Two tenants, one soft target"),
    "unequal-rates": (experiments.unequal_rates, "hit ratio", "Rates of 5:1, hard targets of 0.3"),
    "saved-2": (
        functools.partial(experiments.memory_saved, skews=(1.0, 0.7)),
        "part of the memory saved",
        "targets with two tenants, by the hit ratio that all must get",
    ),
    "saved-4": (
        functools.partial(experiments.memory_saved, skews=(1.0, 0.9, 0.8, 0.7)),
        "part of the memory saved",
        "targets with four tenants, by the hit ratio that all must get",
    ),
    "auto": (experiments.automatic_reserve, "ratio", "Automatic reserves, by order, skew, target"),
    "loop-101": (experiments.one_too_many, "miss ratio", "A loop of 101 blocks in a cache of 100"),
    "bound": (experiments.near_the_bound, "misses / bound", "With reserves, by blocks of cache"),
    "speed": (replay_speed, "million blocks a second", "Speed of fairfs sim"),
}
# With --json, each prints a list of charts.
SCRIPTS = {"planning": "planning.py", "lacs": "lacs.py", "live": "live_fairness.py"}
# Each prints only text.
REPORTS = {"link": "link.py"}


def measure(name, build):
    if name in REPORTS:
        subprocess.run([sys.executable, HERE / REPORTS[name], "--build", build.path], check=True)
        return []
    if name in SCRIPTS:
        command = [sys.executable, HERE / SCRIPTS[name], "--build", build.path, "--json"]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    experiment, unit, title = SIMULATED[name]
    with tempfile.TemporaryDirectory(prefix="fairfs-bench-") as scratch:
        groups = experiment(Simulator(build, scratch))
    return [{"name": name, "title": title, "unit": unit, "groups": groups}]


def parse_arguments():
    known = [*SIMULATED, *SCRIPTS, *REPORTS]
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(known)}; default: all"
    )
    parser.add_argument("--build", type=Build, default=Build(), help="default: build")
    parser.add_argument("--output", type=Path, help="default: results, in the build directory")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"{name!r} is no experiment; choose from {', '.join(known)}")
    try:
        arguments.build.program("fairfs")
    except FileNotFoundError as error:
        parser.error(str(error))
    return arguments.names or known, arguments.build, arguments.output


def main():
    names, build, output = parse_arguments()
    output = output or build.path / "results"
    output.mkdir(parents=True, exist_ok=True)
    status = 0
    for name in names:
        try:
            for chart in measure(name, build):
                print(charts.as_text(chart), flush=True)
                charts.draw(chart, output / f"{chart['name']}.svg")
                (output / f"{chart['name']}.json").write_text(json.dumps(chart, indent=2) + "\n")
        except MissingInput as error:
            print(f"{name}: skipped, since {error}\n", file=sys.stderr)
        except (RuntimeError, subprocess.CalledProcessError) as error:
            print(f"{name}: failed: {error}\n", file=sys.stderr)
            status = 1
    print(f"The plots are in {output}")
    return status


if __name__ == "__main__":
    sys.exit(main())
