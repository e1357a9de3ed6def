#!/usr/bin/env python3
"""Sequential reads from NFS-Ganesha: against nfs-cat, a slowed link, and a mounted directory."""

import argparse
import statistics
import sys
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import MIB, ROOT, Sandbox, Store, read_all
from support.ganesha import MOUNT_PORT, Export
from support.nfs_proxy import Proxy

LINK = {"bandwidth": 100e6, "latency": 0.010}
CHUNK = MIB  # as nfs-cat reads
REST_SECONDS = 4  # in which a virtual machine may hand its free memory back to its host
PREALLOCATED = {"preallocate": True}


def speed(size, action):
    """In MB/s."""
    start = time.perf_counter()
    action()
    return size / (time.perf_counter() - start) / 1e6


class Bench:
    def __init__(self, box, size, rounds):
        self.box, self.size, self.rounds = box, size, rounds
        self.export = box.export()
        self.export.put("file", size)

    def nfs_cat(self, options="", output=">/dev/null"):
        url = self.export.server.url("file") + options
        command = [*self.export.enter, "sh", "-c", f'nfs-cat "$0" {output}', url]
        return speed(self.size, lambda: ROOT.run(*command))

    def mount(self, store, **cache):
        return self.box.mount(store, cache={"size": 2 * self.size} | cache)

    def read(self, mount, passes=1):
        paths = [mount / "file"] * passes
        return speed(passes * self.size, lambda: [read_all(path, CHUNK) for path in paths])

    def cold(self, store, rest=0, **cache):
        mount = self.mount(store, **cache)
        time.sleep(rest)
        result = self.read(mount)
        mount.unmount()
        return result

    def compare(self, title, ours, other_name, other):
        """The two take turns, also at going first, so that both meet the same noise."""
        pairs = [
            (ours(), other()) if turn % 2 else (other(), ours())[::-1]
            for turn in range(self.rounds)
        ]
        medians = [statistics.median(side) for side in zip(*pairs, strict=True)]
        low, ratio, high = statistics.quantiles(mine / theirs for mine, theirs in pairs)
        print(
            f"{title:34} {medians[0]:6.0f}   {other_name:14} {medians[1]:6.0f}"
            f" {ratio:7.2f} ±{(high - low) / 2:.2f}"
        )

    def over_loopback(self):
        for title, cache in {
            "cold, empty cache": {},
            "cold, empty cache, fast lane off": {"fast_lane": False},
            "cold, preallocated": PREALLOCATED,
            "cold, full cache": {"size": self.size // 8},
        }.items():
            self.compare(title, partial(self.cold, self.export, **cache), "nfs-cat", self.nfs_cat)
        piped = partial(self.nfs_cat, output="| cat >/dev/null")
        self.compare("cold, empty cache", partial(self.cold, self.export), "nfs-cat | cat", piped)

    def after_a_rest(self):
        """Rounds in quick succession reuse each other's memory, which a first mount cannot."""

        def nfs_cat():
            time.sleep(REST_SECONDS)
            return self.nfs_cat()

        for title, cache in {"empty cache": {}, "preallocated": PREALLOCATED}.items():
            ours = partial(self.cold, self.export, REST_SECONDS, **cache)
            self.compare(f"cold, after a rest, {title}", ours, "nfs-cat", nfs_cat)

    def over_slow_link(self):
        with Proxy(self.export.server, **LINK) as proxy:
            slow, title = Export(self.export.server, proxy), "cold, 100 MB/s and 10 ms"
            ports = f"?nfsport={proxy.port}&mountport={MOUNT_PORT}"
            self.compare(title, lambda: self.cold(slow), "nfs-cat", lambda: self.nfs_cat(ports))
            self.compare(
                title, lambda: self.cold(slow), "the link", lambda: LINK["bandwidth"] / 1e6
            )

    def warm(self, title, fast_lane):
        stores = self.export, Store(self.export.path)
        nfs, directory = (self.mount(store, fast_lane=fast_lane) for store in stores)
        for mount in [nfs, directory] * 2:
            self.read(mount)
        self.compare(
            title, partial(self.read, nfs, 8), "directory", partial(self.read, directory, 8)
        )
        nfs.unmount()
        directory.unmount()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--mib", type=int, default=256, help="the size of the file")
    parser.add_argument("--rounds", type=int, default=25, help="each figure is their median")
    arguments = parser.parse_args()
    if arguments.rounds < 2:
        parser.error("--rounds must be 2 or more")

    with Sandbox(arguments.build) as box:
        print(f"{'':34} {'MB/s':>6}   {'against':14} {'MB/s':>6} {'ratio':>7}")
        bench = Bench(box, arguments.mib * MIB, arguments.rounds)
        bench.over_loopback()
        bench.warm("warm", fast_lane=True)
        bench.warm("warm, fast lane off", fast_lane=False)
        Bench(box, arguments.mib * MIB, rounds=9).after_a_rest()
        Bench(box, arguments.mib * MIB // 2, rounds=3).over_slow_link()


if __name__ == "__main__":
    main()
