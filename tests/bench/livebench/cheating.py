"""The experiment of section 7.1 of the FairRide paper, at a smaller scale.

Two users each read files by Zipf's law, and share the hotter half. Then Bob also reads his private
files over and over, so that he owns those and leaves the shared ones for Alice to pay for. The
paper evicts by LRU; LFU rewards this cheat more, and so is the harder test.
"""

import mmap
import random
import signal
import statistics
import threading
import time

from livebench.common import chart
from support import ALICE, BOB, KIB, read_all
from support.files import in_threads, opened, send_from, settle

FILES = 40  # for each user
FILE_SIZE = 256 * KIB
SIZE = FILES * FILE_SIZE
SKEW = 0.7
WARM_UP, MEASURED = 3, 5  # seconds
PERIOD = 0.004  # between a user's real reads
JUNK = 4  # needless reads for each real one


def name_of(user, rank):
    return f"shared{rank}" if rank < FILES // 2 else f"{user.name}{rank}"


def by_mmap(path):
    with opened(path) as file, mmap.mmap(file, 0, prot=mmap.PROT_READ) as mapping:
        mapping.read()


def by_sendfile(path):
    with opened(path) as file:
        send_from(file, FILE_SIZE, 0)


WAYS = {
    "junk reads": {},
    "three times the rate": {"period": PERIOD / 3},
    "16 threads": {"threads": 16},
    "mmap": {"read": by_mmap},
    "sendfile": {"read": by_sendfile},
    "signals": {"signals": True},
}


def reader(mount, user, *, junk=0, period=PERIOD, threads=1, read=read_all, signals=False):
    """The mean seconds of the real reads after the warm-up. Junk is read by other threads."""
    start, weights = time.monotonic(), [1 / (rank + 1) ** SKEW for rank in range(FILES)]
    wanted = threading.Semaphore(0)
    if signals:
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)

    def read_junk():
        generator = random.Random(threading.get_native_id())
        while wanted.acquire():
            read_all(mount / name_of(user, generator.randrange(FILES // 2, FILES)))

    def read_real(thread):
        generator, times = random.Random(f"{user.name}{thread}"), []
        while (now := time.monotonic()) < start + WARM_UP + MEASURED:
            read(mount / name_of(user, generator.choices(range(FILES), weights)[0]))
            if now > start + WARM_UP:
                times.append(time.monotonic() - now)
            if junk:
                wanted.release(junk)
            time.sleep(generator.expovariate(1 / (period * threads)))
        return times

    threading.Thread(target=read_junk, daemon=True).start()
    runs = in_threads(read_real, range(threads)) if threads > 1 else [read_real(0)]
    signal.setitimer(signal.ITIMER_REAL, 0)
    return statistics.mean(seconds for run in runs for seconds in run)


def pair(box, slow, policy, **bobs_way):
    settings = {"name": policy, "eviction": "lfu", "interval": 0.5}
    mount = box.mount(slow, cache={"size": SIZE}, policy=settings)
    calls = ALICE.start(reader, mount, ALICE), BOB.start(reader, mount, BOB, **bobs_way)
    times = [call.result() for call in calls]
    mount.unmount()
    return times


def run(box):
    slow = box.slow_store(400, 8)
    for name in {name_of(user, rank) for user in (ALICE, BOB) for rank in range(FILES)}:
        slow.put(name, FILE_SIZE)
    settle()
    for policy in "maxmin", "fairride", "opus":
        groups = {}
        for title, way in WAYS.items():
            if policy == "maxmin" and way:
                continue
            honest = pair(box, slow, policy, **way)
            cheated = pair(box, slow, policy, junk=JUNK, **way)
            groups[title] = {"cheater": cheated[1] / honest[1], "other": cheated[0] / honest[0]}
        title = f"Real reads when one user cheats, under {policy}"
        yield chart(f"cheat-{policy}", title, "time against the same run without junk", groups)
