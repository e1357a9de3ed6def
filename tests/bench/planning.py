#!/usr/bin/python3
"""How fast plans are made: beside CVXPY, at full size, and on a mount that is serving reads."""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy

from plan_reference import fairest, preferences
from support import ALICE, KIB, Build, Sandbox, eventually, opened, stranger
from support.demand import MB, Demand, cluster, zipf

TENANTS, FILES, FILES_EACH = 200, 100_000, 2000


def timed_plan(build, demand, *options):
    """Seconds of processor time, peak MiB and the plan, for the whole command."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(demand.csv())
        file.flush()
        command = ["/usr/bin/time", "-f", "%M", build.program("fairfs"), "plan", "--json"]
        command += ["--size", demand.size, *options, file.name]
        with subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as process:
            plan, kib = json.load(process.stdout), int(process.stderr.read())
            usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, kib / 1024, plan


def beside_cvxpy(build):
    generator, groups = random.Random(1), {}
    for cached in 10, 30, 50:
        rates = [zipf(generator, range(60), MB) for _ in range(150)]
        demand = Demand(cached * 100 * MB, [100 * MB] * 60, rates)
        ours, _, plan = timed_plan(build, demand)
        wanted, sizes = preferences(demand), numpy.array(demand.sizes)
        started = time.process_time()
        best, *without = [
            fairest(rows, numpy.ones(len(rows)), sizes, demand.size, solver="CLARABEL")[0]
            for rows in [wanted] + [numpy.delete(wanted, i, 0) for i in range(len(wanted))]
        ]
        theirs = time.process_time() - started
        effective = [tenant["effective"] for tenant in plan["tenants"]]
        assert numpy.allclose(effective, numpy.exp(best - numpy.array(without)), atol=1e-3)
        groups[f"room for {cached}"] = {"times faster": theirs / ours}
        say(f"room for {cached} files: {ours:.3f} s, CVXPY {theirs:.1f} s, {theirs / ours:.0f} x")
    return chart("solver", "150 tenants and 60 files, against CVXPY", "times faster", groups)


def large_demands(generator):
    def each(rates):
        return [rates(generator.sample(range(FILES), FILES_EACH)) for _ in range(TENANTS)]

    def popular():
        odds = numpy.arange(1, FILES + 1) ** -0.8
        draw = numpy.random.default_rng(generator.getrandbits(32))
        return draw.choice(FILES, FILES_EACH, replace=False, p=odds / odds.sum()).tolist()

    equal = [100 * MB] * FILES
    mixed = [round(generator.lognormvariate(18, 1)) for _ in range(FILES)]
    yield "Zipf", equal, each(lambda files: zipf(generator, files, MB))
    yield "Zipf, mixed sizes", mixed, each(lambda files: zipf(generator, files, MB))
    yield "popular files", equal, [zipf(generator, popular(), MB) for _ in range(TENANTS)]
    yield "equal rates", equal, each(lambda files: dict.fromkeys(files, 1))
    yield "near ties", equal, each(lambda files: {j: 1 + generator.random() / 1e4 for j in files})


def at_full_size(build):
    groups = {}
    for name, sizes, rates in large_demands(random.Random(2)):
        for part in 0.05, 0.2, 0.6:
            seconds, mib, plan = timed_plan(build, Demand(round(part * sum(sizes)), sizes, rates))
            aside = sum(tenant["aside"] for tenant in plan["tenants"])
            groups.setdefault(name, {})[f"{part:.0%} cached"] = seconds
            say(f"{name}, {part:.0%} cached: {seconds:.1f} s, {mib:.0f} MiB, {aside} aside")
    return chart("solver-large", "200 tenants, each on 2,000 of 100,000 files", "seconds", groups)


def lacs(build):
    generator, groups = random.Random(3), {}
    for load, rates in ("light", [300]), ("heavy", [200, 400, 1500]):
        rates = [zipf(generator, range(5000), rates[i % len(rates)] * MB) for i in range(30)]
        demand = Demand(100_000 * MB, [100 * MB] * 5000, rates)
        seconds, _, plan = timed_plan(build, demand, *cluster(30, 587 * MB))
        groups[f"{load} load"] = {"lacs": seconds}
        say(f"lacs, {load} load: {seconds:.2f} s, phase {plan['phase']}")
    return chart("solver-lacs", "30 tenants and 5,000 files on 30 servers", "seconds", groups)


def read_files(mount, files):
    for j in files:
        with opened(mount / f"{j // 1000}/{j}") as file:
            os.read(file, 4 * KIB)


def probe(path, seconds):
    """How long each of a stream of warm reads takes, in milliseconds."""
    reads, end = [], time.monotonic() + seconds
    with opened(path) as file:
        while (start := time.monotonic()) < end:
            os.pread(file, 4 * KIB, random.randrange(64) * 4 * KIB)
            reads.append(1e3 * (time.monotonic() - start))
            time.sleep(0.001)
    cuts = statistics.quantiles(reads, n=100)
    return {"median": cuts[49], "99%": cuts[98], "worst": max(reads)}


def mount_of_many_files(box):
    """A mount that can remember the full-size demand, on sparse files of one block."""
    store = box.store()
    for j in range(FILES):
        (store / f"{j // 1000}").mkdir(exist_ok=True)
        with open(store / f"{j // 1000}/{j}", "wb") as file:
            file.truncate(256 * KIB)
    store.put("hot", 256 * KIB)
    return box.mount(
        store,
        cache={"size": "13GiB"},  # about half of the files; a smaller cache keeps less history
        policy={"interval": "1s"},
        backing={"revalidate": "1h"},
        tenants=[{"name": ALICE.name, "users": [ALICE], "reserve": "1MiB"}],
    )


def crowd(mount):
    generator = random.Random(4)
    for first in range(0, TENANTS, 20):
        say(f"{first} of {TENANTS} tenants have read their files")
        for reader in [
            stranger(number).start(read_files, mount, generator.sample(range(FILES), FILES_EACH))
            for number in range(first, first + 20)
        ]:
            reader.result(None)


def on_a_mount(build):
    """One user's hits, in its reserve, before 200 others come and while they are planned for."""
    with Sandbox(build, time_limit=1200, fast_lane=False) as box:
        mount = mount_of_many_files(box)
        groups = {"not planning": ALICE.call(probe, mount / "hot", 3)}
        crowd(mount)
        eventually(lambda: mount.status()["plans"], within=120, every=0.5)
        before = mount.status()["plans"]
        groups["planning"] = ALICE.call(probe, mount / "hot", 20)
        status = mount.status()
        say(f"mount: {status['plans'] - before} plans, the last in {status['plan_seconds']:.1f} s")
        for name, times in groups.items():
            say(f"{name}: " + ", ".join(f"{cut} {ms:.3f} ms" for cut, ms in times.items()))
    return chart("solver-live", "A hit while the mount plans for 200 tenants", "ms", groups)


def chart(name, title, unit, groups):
    return {"name": name, "title": title, "unit": unit, "groups": groups}


def say(line):
    print(line, file=sys.stderr, flush=True)


PARTS = {"cvxpy": beside_cvxpy, "large": at_full_size, "lacs": lacs, "mount": on_a_mount}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--json", action="store_true", help="also print charts, as JSON")
    parser.add_argument("--only", choices=PARTS, action="append")
    options = parser.parse_args()
    charts = [PARTS[part](Build(options.build)) for part in options.only or PARTS]
    if options.json:
        print(json.dumps(charts))


if __name__ == "__main__":
    main()
