"""Workloads that change. Settings are the defaults, but for a short window where a tenant idles."""

import time

from livebench.common import Progress, chart, meanwhile
from support import ALICE, BOB, CAROL, MIB, read_all
from support.files import settle

SIZE = 64 * MIB


def passes(mount, user, name, count, pause=0.3):
    """The effective hit ratio of each."""
    ratios = []
    for _ in range(count):
        progress = Progress(mount, user)
        user.call(read_all, mount / name)
        ratios.append(progress.figures()["effective"])
        time.sleep(pause)
    return ratios


def newcomer(mount):
    with meanwhile(ALICE, read_all, mount / "large"), meanwhile(BOB, read_all, mount / "large"):
        time.sleep(7)
        return {"measured": passes(mount, CAROL, "third", 3)[-1], "best": 1}


def new_working_set(mount):
    with meanwhile(BOB, read_all, mount / "large"):
        before = passes(mount, ALICE, "old", 25)[-1]
        return {"measured": passes(mount, ALICE, "new", 10)[-1], "best": before}


def idle_tenant(mount):
    passes(mount, ALICE, "old", 3)
    return {"measured": passes(mount, BOB, "most", 20)[-1], "best": 1}


def loop(mount):
    ratios = passes(mount, ALICE, "large", 6, pause=0)[1:]
    return {"measured": sum(ratios) / len(ratios), "best": 0.5}


def run(box):
    slow = box.slow_store(200, 2)
    sizes = {"large": 128, "most": 60, "old": 28, "new": 28, "third": 21}
    for name, size in sizes.items():
        slow.put(name, size * MIB)
    settle()
    cases = {
        "newcomer, third pass": (newcomer, {}),
        "new working set, tenth pass": (new_working_set, {}),
        "beside an idle tenant": (idle_tenant, {"window": 4}),
        "loop over twice the cache": (loop, {}),
    }
    groups = {}
    for title, (case, policy) in cases.items():
        mount = box.mount(slow, cache={"size": SIZE}, policy=policy)
        groups[title] = case(mount)
        mount.unmount()
    yield chart("moving", "Workloads that move", "effective hit ratio", groups)
