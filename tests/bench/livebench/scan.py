"""A user who rereads 3/8 of the cache, beside one who scans with 8 threads."""

import contextlib
import os
import resource
import sys
import time
from pathlib import Path

from livebench.common import Progress, chart, meanwhile
from support import ALICE, BOB, MIB, ROOT, opened, read_all
from support.files import in_threads, settle

SIZE = 128 * MIB
STEADY = SIZE * 3 // 8
SCANNED = [f"scanned{number}" for number in range(8)]
PASSES = 6
# Between two passes the scanner reads this much, so a cache without tenants has forgotten them.
GAP = 2 * SIZE


def scan(directory):
    in_threads(read_all, [directory / name for name in SCANNED])


def wait_for_scan(scanned_bytes):
    goal = scanned_bytes() + GAP
    while scanned_bytes() < goal:
        time.sleep(0.05)


def on_fairfs(box, slow, **policy):
    mount = box.mount(slow, cache={"size": SIZE}, policy=policy)
    with meanwhile(BOB, scan, mount):
        ALICE.call(read_all, mount / "steady")
        progress = Progress(mount, ALICE)
        for _ in range(PASSES):
            wait_for_scan(lambda: slow.fetched)
            ALICE.call(read_all, mount / "steady")
    figures = progress.figures()
    return {"hit": figures["hit"], "effective": figures["effective"]}


@contextlib.contextmanager
def memory_cgroup(size):
    """The file that a process writes its id to, in order to join."""
    top = Path("/sys/fs/cgroup")
    lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    own = {controllers: path.lstrip("/") for _, controllers, path in lines}
    parent, limit = top, "memory.max"
    if "memory" in own:
        parent, limit = top / "memory" / own["memory"], "memory.limit_in_bytes"
    group = parent / f"fairfs-bench.{os.getpid()}"
    group.mkdir()
    try:
        (group / limit).write_text(str(size))
        yield group / "cgroup.procs"
    finally:
        group.rmdir()


def within(cgroup, user, function, *arguments):
    cgroup.write_text(str(os.getpid()))
    user.become()
    return function(*arguments)


def page_cache_pass(path):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    read_all(path)
    return 1 - min(1, (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - before) * 512 / STEADY)


def bytes_read_by(pid):
    return int(Path(f"/proc/{pid}/io").read_text().split()[1])


def on_page_cache(store):
    for name in "steady", *SCANNED:
        with opened(store / name) as file:
            os.fsync(file)
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
    with memory_cgroup(SIZE) as cgroup:
        scanner = ROOT.start(within, cgroup, BOB, lambda: [scan(store) for _ in iter(int, 1)])
        try:
            hits = []
            for _ in range(PASSES + 1):
                hits.append(ROOT.call(within, cgroup, ALICE, page_cache_pass, store / "steady"))
                wait_for_scan(lambda: bytes_read_by(scanner.pid))
        finally:
            scanner.kill()
            scanner.wait(None)
    hit = sum(hits[1:]) / PASSES
    return {"hit": hit, "effective": hit}


def run(box):
    slow = box.slow_store(200, 2)
    slow.put("steady", STEADY)
    for name in SCANNED:
        slow.put(name, SIZE * 3 // 4)
    settle()
    groups = {
        "opus": on_fairfs(box, slow),
        "global": on_fairfs(box, slow, name="global"),
        "global, lru": on_fairfs(box, slow, name="global", eviction="lru"),
    }
    try:
        groups["page cache"] = on_page_cache(slow)
    except OSError as error:
        print(f"skipped the page cache, for want of a memory cgroup: {error}", file=sys.stderr)
    yield chart("scan", "A steady reader beside a scan", "the reader's ratio", groups)
