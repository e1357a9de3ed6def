"""Mounts each contender in front of a store, and gives the path at which the store appears."""

import contextlib

from support import MIB, kernel

PAGE_CACHE = "page cache"
FLOOR = "do-nothing daemon"
STORAGE = "no cache"
FAIRFS = "fairfs"
FAST_LANE = "fairfs, fast lane"
OPUS = "fairfs, direct, opus"
FAIRRIDE = "fairfs, direct, fairride"
RCLONE, MERGERFS, BINDFS = "rclone", "mergerfs", "bindfs"
BINDFS_KEEPING = "bindfs -o kernel_cache"


def fairfs(box, store, *, fast_lane=True, policy="opus", size="60%"):
    """The default size has room for every reader's share; only what is read takes memory."""
    return box.mount(store, cache={"size": size, "fast_lane": fast_lane}, policy={"name": policy})


def floor(box, size):
    """It shows one file, "f"."""
    path = box.directory("floorfs")
    box.serve(path, box.build.program("tests/tools/floorfs"), path, size // MIB)
    return path


def rclone(box, store):
    cache, path = box.directory("rclone-cache"), box.directory("rclone")
    kernel.mount("tmpfs", cache, "tmpfs")
    flags = ["--config=", "--allow-other", "--vfs-cache-mode=full", f"--cache-dir={cache}"]
    flags += ["--vfs-fast-fingerprint", "--no-checksum"]  # or it hashes a whole file to open it
    box.serve(path, "rclone", "mount", *flags, store.source, path)
    return path


def mergerfs(box, store):
    path = box.directory("mergerfs")
    box.serve(path, "mergerfs", "-f", "-o", "allow_other,minfreespace=0", store.source, path)
    return path


def bindfs(box, store, *flags):
    path = box.directory("bindfs")
    box.serve(path, "bindfs", "-f", *flags, store.source, path)
    return path


PEERS = {RCLONE: rclone, MERGERFS: mergerfs, BINDFS: bindfs}


def peers(box, store):
    return {name: mount(box, store) for name, mount in PEERS.items()}


def total(mount, key):
    return sum(tenant[key] for tenant in mount.status()["tenants"])


@contextlib.contextmanager
def only_hits(mounts):
    """Makes sure that what is reported as warm was."""
    before = [total(mount, "miss_bytes") for mount in mounts]
    yield
    if before != [total(mount, "miss_bytes") for mount in mounts]:
        raise RuntimeError("fairfs missed during a measurement of hits")
