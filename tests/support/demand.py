"""Inputs for `fairfs plan`, and models of its answers that share no code with it."""

import json
import math
import subprocess
import tempfile
from dataclasses import dataclass, field

from support.mount import config_text

MB = 10**6


@dataclass
class Demand:
    """`rates[i][j]` is how fast tenant "t{i}" reads file "f{j}". Settings are by tenant."""

    size: int
    sizes: list
    rates: list
    weights: list = None
    reserves: dict = field(default_factory=dict)

    def __post_init__(self):
        self.weights = self.weights or [1] * len(self.rates)

    def csv(self):
        return "tenant,file,size,rate,weight\n" + "".join(
            f"t{i},f{j},{self.sizes[j]},{rate!r},{self.weights[i]!r}\n"
            for i, rates in enumerate(self.rates)
            for j, rate in rates.items()
        )

    def plan(self, build, *options):
        """The JSON, with "files" keyed by their numbers."""
        tenants = [{"name": f"t{i}", "reserve": f"{size}"} for i, size in self.reserves.items()]
        with tempfile.NamedTemporaryFile("w") as config:
            config.write(config_text({"tenants": tenants} if tenants else {}))
            config.flush()
            command = [build.program("fairfs"), "plan", "--json", "-c", config.name]
            command += ["--size", self.size, *options, "-"]
            done = subprocess.run(
                list(map(str, command)), input=self.csv(), capture_output=True, text=True
            )
        assert (done.returncode, done.stderr) == (0, "")
        plan = json.loads(done.stdout)
        return plan | {"files": {int(file["file"][1:]): file for file in plan["files"]}}

    def ranking(self, tenant):
        """Its files, best first. Equal ones are in the order in which the CSV first has them."""
        order = {j: k for k, j in enumerate(dict.fromkeys(j for r in self.rates for j in r))}
        rates = self.rates[tenant]
        return sorted(rates, key=lambda j: (-rates[j] / self.sizes[j], order[j]))

    def preference(self, tenant, file):
        return self.rates[tenant].get(file, 0) / sum(self.rates[tenant].values())


def cluster(servers, server_bandwidth, backing_bandwidth=100 * MB):
    """The options for lacs on a cluster."""
    return [
        *("--policy", "lacs", "--servers", servers),
        *("--server-bandwidth", server_bandwidth, "--backing-bandwidth", backing_bandwidth),
    ]


def zipf(generator, files, rate, exponent=1.05):
    """A tenant's rates: the files are ranked at random."""
    weights = [rank**-exponent for rank in range(1, len(files) + 1)]
    generator.shuffle(weights)
    scale = rate / sum(weights)
    return {file: weight * scale for file, weight in zip(files, weights, strict=True)}


def random_demand(generator, most_tenants, most_files):
    """Often awkward: ties, twins, loners, sizes and rates far apart, a cache of whole files."""

    def amounts(count):
        spread = generator.choice([1, 1, 3, 30, 1000])
        drawn = [spread ** generator.random() for _ in range(count)]
        return [round(amount) for amount in drawn] if generator.random() < 0.3 else drawn

    sizes = [round(MB * amount) for amount in amounts(generator.randint(1, most_files))]
    rates = []
    for _ in range(generator.randint(1, most_tenants)):
        files = sorted(generator.sample(range(len(sizes)), generator.randint(1, len(sizes))))
        own = dict(zip(files, amounts(len(files)), strict=True))
        rates.append(rates[-1] if rates and generator.random() < 0.1 else own)
    weights = [generator.choice([0.5, 1, 1, 2, 5]) for _ in rates]
    size = 1.05 * sum(sizes) * generator.random()
    size = math.ceil(size / MB) * MB if generator.random() < 0.5 else math.ceil(size)
    return Demand(size, sizes, rates, weights if generator.random() < 0.5 else None)


def fluid_model(demand, slices):
    """Each tenant's (maxmin, fairride) ratios: the poorest takes a slice, until the cache is full.

    Files are cut into slices of about 1 / `slices` of the cache.
    """
    counts = [max(1, round(size * slices / demand.size)) for size in demand.sizes]
    tenants = range(len(demand.rates))
    wishes = {i: ((j, k) for j in demand.ranking(i) for k in range(counts[j])) for i in tenants}
    charges, owners, used = [0.0] * len(tenants), {}, 0
    fits = sum(demand.sizes[j] for j in set().union(*demand.rates)) <= demand.size
    while wishes and (fits or used < demand.size * (1 - 1e-9)):
        poorest = min(wishes, key=lambda i: charges[i] / demand.weights[i])
        if (piece := next(wishes[poorest], None)) is None:
            del wishes[poorest]
            continue
        cost, others = demand.sizes[piece[0]] / counts[piece[0]], owners.setdefault(piece, [])
        used += 0 if others else cost
        for other in others:
            charges[other] -= cost / len(others) - cost / (len(others) + 1)
        others.append(poorest)
        charges[poorest] += cost / len(others)

    def ratios(i):
        worth = {j: demand.preference(i, j) / counts[j] for j in demand.rates[i]}
        hits = [(worth.get(j, 0), group) for (j, _), group in owners.items()]
        blocked = sum(hit / (len(group) + 1) for hit, group in hits if i not in group)
        return sum(hit for hit, _ in hits), sum(hit for hit, _ in hits) - blocked

    return [ratios(i) for i in tenants]


def server_loads(demand, plan, servers):
    """The bytes per second that each server is sent, after throttling."""
    loads = [0] * servers
    for rates, tenant in zip(demand.rates, plan["tenants"], strict=True):
        admitted = tenant["throttle"] / sum(rates.values()) if tenant["throttled"] else 1
        for j, rate in rates.items():
            loads[plan["files"][j]["server"]] += rate * admitted
    return loads


def random_cluster(generator, most_files=400):
    """A demand, a number of servers and their bandwidth. Some tenants are elephants."""
    tenants, servers = generator.randint(2, 8), generator.randint(1, 10)
    bandwidth, spread = 600 * MB, generator.choice([1, 4])
    count = generator.randint(most_files // 4, most_files)
    sizes = [round(100 * MB * spread ** generator.random()) for _ in range(count)]
    rates = [
        zipf(
            generator,
            sorted(generator.sample(range(count), generator.randint(count // 4 + 1, count))),
            servers * bandwidth / tenants * generator.uniform(0.05, generator.choice([1, 1, 3])),
            generator.choice([0, 0.5, 1.05]),
        )
        for _ in range(tenants)
    ]
    return Demand(round(sum(sizes) * generator.uniform(0.05, 1)), sizes, rates), servers, bandwidth
