#!/usr/bin/python3
"""lacs on a cluster: its guarantee, its balance, and its gain over max-min under heavy load."""

import argparse
import json
import math
import random
import sys
from pathlib import Path
from statistics import mean

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import Build
from support.demand import MB, Demand, cluster, random_cluster, server_loads, zipf

# The paper's testbed: 30 servers of 4.7 Gbit/s and 1 GB, and files of 100 MB.
SERVERS, BANDWIDTH, FILE, BACKING = 30, 587.5 * MB, 100 * MB, 100 * MB


def say(line):
    print(line, file=sys.stderr, flush=True)


def testbed(generator, files, reads_per_second):
    rates = [zipf(generator, range(files), n * FILE) for n in reads_per_second for _ in range(5)]
    return Demand(30_000 * MB, [FILE] * files, rates)


def evenly_isolated(demand, tenant, outcome, servers, bandwidth):
    """The latency of a private share if files could be split over servers. None: overloaded."""
    unit = mean(demand.sizes[file] for file in set().union(*demand.rates))
    spare = bandwidth / len(demand.rates) - sum(demand.rates[tenant].values()) / servers
    return unit / spare + (1 - outcome["isolated"]) * unit / BACKING if spare > 0 else None


def guarantee(build):
    for most_files in 400, 40, 8:
        slower = {"in isolation": [], "with files split evenly": []}
        for seed in range(2000):
            demand, servers, bandwidth = random_cluster(random.Random(seed), most_files)
            plan = demand.plan(build, *cluster(servers, bandwidth))
            for tenant, outcome in enumerate(plan["tenants"]):
                even = evenly_isolated(demand, tenant, outcome, servers, bandwidth)
                bars = outcome["isolated_latency"], even
                for verdicts, bar in zip(slower.values(), bars, strict=True):
                    if bar is not None:
                        verdicts.append((outcome["latency"] or math.inf) > bar * (1 + 1e-6))
        for name, verdicts in slower.items():
            say(f"up to {most_files} files: {sum(verdicts)} of {len(verdicts)} slower than {name}")


def balance(build):
    errors = []
    for seed in range(20):
        demand = testbed(random.Random(seed), 1500, (4, 6, 9))
        loads = server_loads(demand, demand.plan(build, *cluster(SERVERS, BANDWIDTH)), SERVERS)
        errors += [abs(load / mean(loads) - 1) for load in loads]
    say(f"1,500 files: off the ideal load by {mean(errors):.3%}, and at most {max(errors):.3%}")


def arrivals(generator, demand, seconds):
    for tenant, rates in enumerate(demand.rates):
        times, rate = [], sum(rates.values()) / FILE
        while (now := (times[-1] if times else 0) + generator.expovariate(rate)) < seconds:
            times.append(now)
        files = generator.choices(list(rates), rates.values(), k=len(times))
        yield from ((now, tenant, file) for now, file in zip(times, files, strict=True))


def replay(demand, plan, reads):
    """Each tenant's mean latency through token buckets and M/M/1 servers, all empty at first."""
    generator, admitted = random.Random(0), []
    tokens_at, free_at = [0] * len(demand.rates), [0] * SERVERS
    for start, tenant, file in reads:
        throttle = plan["tenants"][tenant].get("throttle") or math.inf
        admitted.append((max(start, tokens_at[tenant]), start, tenant, file))
        tokens_at[tenant] = admitted[-1][0] + FILE / throttle
    latencies = [[] for _ in demand.rates]
    for now, start, tenant, file in sorted(admitted):
        server = plan["files"][file].get("server", file % SERVERS)
        free_at[server] = max(now, free_at[server]) + generator.expovariate(BANDWIDTH / FILE)
        missed = 1 - plan["files"][file]["cached"]
        latencies[tenant].append(free_at[server] - start + missed * FILE / BACKING)
    return list(map(mean, latencies))


def heavy_load(build):
    """The load is above the capacity, so max-min's queues grow, and the gain does with the run."""
    groups = {}
    for seconds in 10, 30, 60, 300:
        gains, throttled = [], []
        for seed in range(10):
            generator = random.Random(seed)
            demand = testbed(generator, 500, (4, 10, 23))
            reads = list(arrivals(generator, demand, seconds))
            plan = demand.plan(build, *cluster(SERVERS, BANDWIDTH))
            ours = replay(demand, plan, reads)
            theirs = replay(demand, demand.plan(build, "--policy", "maxmin"), reads)
            gains.append([1 - a / b for a, b in zip(ours, theirs, strict=True)])
            throttled.append(sum(tenant["throttled"] for tenant in plan["tenants"]))
        groups[f"{seconds} s"] = figures = {
            "mean": mean(map(mean, gains)),
            "mean without elephants": mean(mean(run[:10]) for run in gains),
            "best": mean(map(max, gains)),
        }
        listed = ", ".join(f"{name} {gain:.1%}" for name, gain in figures.items())
        say(f"gain over max-min in {seconds} s: {listed}; {mean(throttled):.1f} throttled")
    title = "Latency that lacs saves over max-min, by length of run"
    return {"name": "lacs", "title": title, "unit": "ratio", "groups": groups}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--json", action="store_true", help="also print charts, as JSON")
    options = parser.parse_args()
    build = Build(options.build)
    guarantee(build)
    balance(build)
    chart = heavy_load(build)
    if options.json:
        print(json.dumps([chart]))


if __name__ == "__main__":
    main()
