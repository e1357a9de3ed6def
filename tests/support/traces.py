"""Made-up workloads, and `fairfs sim` to replay them. A read is (tenant, file, offset, length)."""

import csv
import gzip
import itertools
import json
import random
import subprocess
from pathlib import Path

from support.build import SHARED
from support.mount import config_text

PAGE = 4096
HEADER = "time,tenant,file,offset,length\n"


class MissingInput(Exception):
    """A published trace or case that is not part of the repository."""


def shared(name):
    if not (SHARED / name).exists():
        raise MissingInput(f"{SHARED / name} is not there; FAIRFS_SHARED names its folder")
    return SHARED / name


def loop(tenant, file, blocks, passes=1):
    return [(tenant, file, block * PAGE, PAGE) for block in range(blocks)] * passes


def zipf(tenant, skew, count, keys=20000, seed=0):
    """Reads of one block each from a file of the tenant's own, the nth with weight n ** -skew."""
    weights = list(itertools.accumulate(rank**-skew for rank in range(1, keys + 1)))
    reads = loop(tenant, tenant, keys)
    return random.Random(f"{tenant} {seed}").choices(reads, cum_weights=weights, k=count)


def interleave(*streams):
    """Spreads each stream evenly over the whole, so their lengths set their rates."""
    timed = [((i + 0.5) / len(each), read) for each in streams for i, read in enumerate(each)]
    return [read for _, read in sorted(timed, key=lambda pair: pair[0])]


def footprint(path):
    """The bytes in the distinct pages that a gzipped trace reads."""
    pages = set()
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            start, end = int(row["offset"]), int(row["offset"]) + int(row["length"])
            pages.update((row["file"], page) for page in range(start // PAGE, -(-end // PAGE)))
    return len(pages) * PAGE


def by_name(run):
    return {tenant["name"]: tenant for tenant in run["tenants"]}


class Simulator:
    """Keeps its traces and configurations in `scratch`."""

    def __init__(self, build, scratch):
        self.binary, self.scratch = build.program("fairfs"), Path(scratch)
        self.serial = itertools.count()

    def _file(self, suffix):
        return self.scratch / f"{next(self.serial)}.{suffix}"

    def trace(self, reads, per_second=1000):
        path = self._file("csv")
        with path.open("w") as file:
            file.write(HEADER)
            for row, (tenant, name, offset, length) in enumerate(reads):
                file.write(f"{row / per_second:.6f},{tenant},{name},{offset},{length}\n")
        return path

    def call(self, *arguments, **options):
        command = [self.binary, "sim", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, check=False, timeout=900, **options)

    def runs(self, trace, policies, size, block=PAGE, config=None, **flags):
        """Each policy's run, by name. `warm_up="50%"` stands for `--warm-up 50%`."""
        arguments = ["--json", "--policy", policies, "--size", int(size)]
        if config:
            flags["config"] = self._file("conf")
            flags["config"].write_text(config_text(config))
        for flag, value in {"block": block, **flags}.items():
            if value is not None:
                arguments += ["--" + flag.replace("_", "-"), value]
        result = self.call(*arguments, trace, text=True)
        if result.returncode or result.stderr:
            raise RuntimeError(f"fairfs sim gave status {result.returncode}: {result.stderr}")
        return {run["policy"]: run for run in json.loads(result.stdout)["runs"]}

    def run(self, trace, policy, size, **options):
        return self.runs(trace, policy, size, **options)[policy]
