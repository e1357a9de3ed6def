"""The simulator's experiments. tests/sim checks their figures, and tests/bench/run draws them.

Each takes a Simulator and gives {group: {series: figure}}.
"""

import csv
import gzip
import itertools
import math
import random
import statistics

from support.traces import PAGE, by_name, footprint, interleave, loop, shared, zipf

TRACES = ("cloudphysics", "web07", "nasa")
PARTS = (0.01, 0.1, 0.5)


def published_trace(name):
    return shared(f"traces/{name}.csv.gz")


def hits(run):
    return {tenant["name"]: tenant["hit"] for tenant in run["tenants"]}


def miss_counts(sim, traces=TRACES[:2], sizes=(128, 640, 1024, 4096)):
    figures = {}
    for name, blocks in itertools.product(traces, sizes):
        policies = "global,reserves,fractional,belady"
        runs = sim.runs(published_trace(name), policies, blocks * PAGE, eviction="lru")
        figures[f"{name} {blocks}"] = {
            "lru" if policy == "global" else policy: run["misses"] for policy, run in runs.items()
        }
    return figures


def learned_preferences(sim, block=None, policies="opus,fairride,isolated"):
    """The OpuS paper's cluster experiment: whole files, drawn from its authors' preferences."""
    with shared("cases/opus-authors.csv").open() as file:
        rows = list(csv.DictReader(file))
    choices = [(row["tenant"], row["file"], 0, int(row["size"])) for row in rows]
    reads = random.Random(1).choices(choices, [float(row["rate"]) for row in rows], k=40000)
    runs = sim.runs(sim.trace(reads, per_second=20), policies, 5e9, block=block, warm_up="50%")
    return {
        policy: {
            figure: statistics.mean(tenant[figure] for tenant in run["tenants"])
            for figure in ("hit", "effective")
        }
        for policy, run in runs.items()
    }


def lone_tenant(sim, traces=TRACES, block=PAGE):
    """The default policy and order beside plain LRU, with all of a trace's reads by one tenant."""
    figures = {}
    for name in traces:
        with gzip.open(published_trace(name), "rt") as file:
            header, *rows = csv.reader(file)
        trace = sim.scratch / f"lone-{name}.csv"
        with trace.open("w", newline="") as file:
            csv.writer(file).writerows([header, *([row[0], "one", *row[2:]] for row in rows)])
        whole = footprint(published_trace(name))
        for part in PARTS:
            size = part * whole
            figures[f"{name} {part:.0%}"] = {
                "default": sim.run(trace, "opus", size, block=block)["effective"],
                "lru": sim.run(trace, "global", size, block=block, eviction="lru")["effective"],
            }
    return figures


def sharing_gain(sim, parts=PARTS, block=PAGE):
    """What each of the NASA log's tenants gains by the default policy over `isolated`."""
    trace = published_trace("nasa")
    whole, figures = footprint(trace), {}
    for part in parts:
        runs = sim.runs(trace, "opus,isolated", part * whole, block=block)
        alone = by_name(runs["isolated"])
        for name, tenant in by_name(runs["opus"]).items():
            gain = tenant["effective"] - alone[name]["effective"]
            figures.setdefault(name, {})[f"{part:.0%} of the footprint"] = gain
    return figures


def long_loop(sim):
    """Each pass of a loop over twice the cache, which starts full of other blocks, once hot."""
    before = loop("one", "old", 1000, passes=5)
    trace = sim.trace(before + loop("one", "new", 2000, passes=8))
    figures = {}
    for name, policy in ("s3fifo", "opus"), ("lru", "opus"), (None, "reserves"), (None, "belady"):
        run = sim.run(trace, policy, 1000 * PAGE, eviction=name, warm_up=len(before), every=2000)
        for number, period in enumerate(run["series"], 1):
            figures.setdefault(number, {})[name or policy] = period["effective"]
    return figures


def equal_targets(sim, reads=100000):
    """Two tenants of different skew, in the setting of the targets paper's Figures 2 and 3."""
    trace = sim.trace(interleave(zipf("steep", 1.0, reads), zipf("flat", 0.8, reads)))
    config = {"tenants": [{"name": name, "target": {"soft": 0.4}} for name in ("steep", "flat")]}
    runs = sim.runs(
        trace, "global,isolated,targets", 3000 * PAGE, config=config, eviction="lru", warm_up="50%"
    )
    return {policy: hits(run) for policy, run in runs.items()}


def unequal_rates(sim, reads=40000):
    """The paper's Figure 8: one tenant reads 5 times as often; both have targets 0.3 and 0.6."""
    trace = sim.trace(interleave(zipf("fast", 0.9, 5 * reads), zipf("slow", 0.7, reads)))
    options = {"size": 5000 * PAGE, "eviction": "lru", "warm_up": "50%"}
    figures = {
        name: hits(run) for name, run in sim.runs(trace, "global,isolated", **options).items()
    }
    for reserve, sharing in itertools.product((1000, 2000), ("fair", "selfish")):
        settings = {"reserve": reserve * PAGE, "target": {"hard": 0.3, "soft": 0.6}}
        tenants = [{"name": name, **settings} for name in ("fast", "slow")]
        config = {"policy": {"sharing": sharing}, "tenants": tenants}
        figures[f"{sharing} {reserve}"] = hits(sim.run(trace, "targets", config=config, **options))
    return figures


def size_reaching(points, hit):
    """Interpolates between (size, hit ratio) points, on a log scale of size."""
    for (small, low), (large, high) in itertools.pairwise(points):
        if low < hit <= high:
            return small * (large / small) ** ((hit - low) / (high - low))
    raise ValueError(f"no two sizes enclose a hit ratio of {hit}")


def memory_saved(sim, skews, reads=200000, targets=(0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)):
    """The paper's Figure 6: how much less cache gives every tenant a hit ratio, under `targets`."""
    trace = sim.trace(interleave(*(zipf(f"skew{skew}", skew, reads) for skew in skews)))
    config = {"tenants": [{"name": f"skew{skew}", "target": {"soft": 0.6}} for skew in skews]}
    curves, blocks = {}, 200 * len(skews)
    while not curves or min(curve[-1][1] for curve in curves.values()) < max(targets):
        runs = sim.runs(
            trace, "global,isolated,targets", blocks * PAGE,
            config=config, eviction="lru", warm_up="50%",
        )  # fmt: skip
        for policy, run in runs.items():
            curves.setdefault(policy, []).append((blocks, min(hits(run).values())))
        blocks = round(blocks * 1.4)
    return {
        f"{hit:.0%}": {
            f"against {policy}": 1
            - size_reaching(curves["targets"], hit) / size_reaching(curves[policy], hit)
            for policy in ("global", "isolated")
        }
        for hit in targets
    }


def least_reserve(sim, trace, hard, eviction, most):
    """The least private cache, in blocks, in which a lone tenant reaches a hit ratio."""
    low, high = 1, most
    while high > low * 1.02 + 1:
        middle = round(math.sqrt(low * high))
        run = sim.run(trace, "isolated", middle * PAGE, eviction=eviction, warm_up="50%")
        low, high = (low, middle) if run["hit"] >= hard else (middle, high)
    return high


def automatic_reserve(sim, cases=((0.7, 0.3), (0.9, 0.5), (1.0, 0.7)), orders=("lru", "s3fifo")):
    """`reserve = "auto"` beside a scan whose soft target makes it take all that it can."""
    figures, blocks = {}, 8000
    for skew, hard in cases:
        reads = zipf("web", skew, 80000)
        alone, both = sim.trace(reads), sim.trace(interleave(reads, loop("scan", "big", 80000)))
        web = {"name": "web", "reserve": "auto", "target": {"hard": hard}}
        config = {"tenants": [web, {"name": "scan", "target": {"soft": 0.9}}]}
        for order in orders:
            run = sim.run(
                both, "targets", blocks * PAGE, config=config, eviction=order, warm_up="50%"
            )
            tenant, least = by_name(run)["web"], least_reserve(sim, alone, hard, order, blocks)
            figures[f"{order} {skew} {hard:.0%}"] = {
                "hit / target": tenant["hit"] / hard,
                "reserve / least": tenant["reserve_bytes"] / PAGE / least,
            }
    return figures


def one_too_many(sim):
    """The miss ratio on a loop of 101 blocks in a cache of 100."""
    trace = sim.trace(loop("one", "file", 101, passes=200))
    runs = sim.runs(trace, "global,reserves,fractional,belady", 100 * PAGE, eviction="lru")
    return {
        "lru" if policy == "global" else policy: {"missed": run["misses"] / run["requests"]}
        for policy, run in runs.items()
    }


def near_the_bound(sim, reads=1000):
    """Misses beyond the first fill, over the bound's, for three tenants with reserves."""
    streams = zipf("a", 1.0, reads, keys=200), zipf("b", 0.6, reads, keys=100)
    trace = sim.trace(interleave(*streams, loop("c", "c", 40, passes=reads // 40)))
    reserves = {"a": 10, "b": 25, "c": 5}
    config = {"tenants": [{"name": name, "reserve": n * PAGE} for name, n in reserves.items()]}
    figures = {}
    for blocks in 50, 100:
        policies = "bound,belady,fractional,reserves,opus,global"
        runs = sim.runs(trace, policies, blocks * PAGE, config=config)
        least = runs.pop("bound")["misses"] - blocks
        figures[blocks] = {name: (run["misses"] - blocks) / least for name, run in runs.items()}
    return figures
