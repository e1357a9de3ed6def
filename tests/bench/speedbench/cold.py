"""Sequential reads of files that nobody has read, over slow storage."""

import os

from speedbench import contenders, fio
from speedbench.contenders import FAIRFS, PEERS, STORAGE
from speedbench.report import Comparison
from support import MIB

LINK = "link"
MB_PER_SECOND = 100
LATENCIES_MS = (2, 20)
SIZE = 128 * MIB
LONGEST_TURN = 1.5  # enough for the whole file at the link's speed

MOUNTERS = {
    STORAGE: lambda box, store: store.source,
    FAIRFS: lambda box, store: contenders.fairfs(box, store).path,
} | PEERS


def measure(box, latency_ms, rounds):
    """Each contender has a link of its own, which what it still reads ahead cannot take from the
    next. The files are holes, since slowfs alone sets their speed."""
    files = box.store()
    for number in range(rounds):
        os.truncate(files.put(str(number), b""), SIZE)
    paths = [
        (contender, mount(box, box.slow_store(MB_PER_SECOND, latency_ms, path=files.path)))
        for contender, mount in MOUNTERS.items()
    ]
    speeds = {LINK: [MB_PER_SECOND] * rounds} | {contender: [] for contender in MOUNTERS}
    job = {"rw": "read", "bs": "64k", "loops": 1}
    for number in range(rounds):
        turns = [fio.Turn(name, [job | {"filename": path / str(number)}]) for name, path in paths]
        for contender, speed in fio.take_turns(turns, LONGEST_TURN).items():
            speeds[contender].append(speed.bytes_per_second / 1e6)
    return speeds


def run(box, effort, report):
    rounds = effort.choose(3, short=1)
    comparison = Comparison(
        {f"{latency} ms": measure(box, latency, rounds) for latency in LATENCIES_MS}
    )
    report.target("Cold reads to the link", comparison.ratios(FAIRFS, LINK), least=0.9)
    report.section(
        "Cold reads",
        f"A new file of {SIZE // MIB} MiB in 64 KiB reads, by the storage's latency."
        " Higher is better.",
        comparison.table(LINK, "MB/s"),
    )
