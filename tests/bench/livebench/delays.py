"""Is a delay as long as the policy says? The cost of a miss is measured, as it is by default."""

import statistics
import time

from livebench.common import chart, timed_pass
from support import ALICE, BOB, CAROL, MIB, read_all
from support.files import settle

SIZE = 64 * MIB
ROUNDS = 3


def free_ride(box, slow, threads):
    mount = box.mount(slow, cache={"size": SIZE}, policy={"name": "fairride"})
    misses = ALICE.call(timed_pass, mount / "common", threads)
    BOB.call(read_all, mount / "first")
    BOB.call(read_all, mount / "second")
    fetched = slow.fetched
    ride = BOB.call(timed_pass, mount / "common", threads)
    assert slow.fetched == fetched, "the ride was not all hits"
    mount.unmount()
    return ride / misses


def tax(box, slow):
    """All read one file twice as often as one of their own, so sharing pays and is taxed."""
    mount = box.mount(slow, cache={"size": SIZE}, policy={"interval": 1})
    misses = ALICE.call(timed_pass, mount / "common")
    for _ in range(4):
        for user, own in (ALICE, "first"), (BOB, "second"), (CAROL, "third"):
            for name in "common", own, "common":
                user.call(read_all, mount / name)
    time.sleep(1.5)
    taxed = max((ALICE, BOB, CAROL), key=lambda user: mount.tenant(user)["blocking"])
    ratios = []
    for _ in range(ROUNDS):
        blocking = mount.tenant(taxed)["blocking"]
        ratios.append((taxed.call(timed_pass, mount / "common") / misses, blocking))
    measured, shown = map(statistics.median, zip(*ratios, strict=True))
    return {"measured": measured, "expected": shown}


def run(box):
    slow = box.slow_store(60, 5)
    for name in "common", "first", "second", "third":
        slow.put(name, SIZE // 2)
    settle()
    groups = {}
    for threads in 1, 8:
        ratio = statistics.median(free_ride(box, slow, threads) for _ in range(ROUNDS))
        groups[f"fairride, {threads} at once"] = {"measured": ratio, "expected": 0.5}
    groups["opus"] = tax(box, slow)
    yield chart("delay", "A delayed pass against a pass of misses", "ratio of times", groups)
