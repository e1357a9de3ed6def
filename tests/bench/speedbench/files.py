"""Small files, stat and writes, on a local directory."""

from speedbench import contenders, fio
from speedbench.contenders import BINDFS, FAIRFS, OPUS, PAGE_CACHE, RCLONE
from speedbench.report import Comparison
from support import ALICE, KIB, MIB, read_all

COUNT, SIZE = 1000, 16 * KIB
WRITTEN = 128 * MIB
TURN = 1  # all let the kernel keep attributes for a second, so this has one refresh of each
SMALL_FILES = {
    "filename_format": "$filenum",
    "nrfiles": COUNT,
    "filesize": SIZE,
    "bs": SIZE,
    "openfiles": 1,
    "file_service_type": "sequential",
    "fadvise_hint": 0,
} | fio.as_user(ALICE)
NEW_FILE = {
    "rw": "write",
    "bs": "1m",
    "size": WRITTEN,
    "loops": 1,
    "runtime": 0,
    "allow_file_create": 1,
    "create_on_open": 1,
    "fallocate": "none",
    "unlink": 1,
} | fio.as_user(ALICE)


def read_small_files(directory):
    for number in range(COUNT):
        read_all(directory / str(number), SIZE)


def calls_per_second(paths, job, effort):
    turns = [fio.Turn(name, [job | {"directory": path}]) for name, path in paths.items()]
    speeds = fio.alternate(turns, (effort.rounds + 1) // 2, TURN)
    return {name: [speed.calls_per_second for speed in rounds] for name, rounds in speeds.items()}


def run(box, effort, report):
    store = box.store()
    for number in range(COUNT):
        store.put(str(number), SIZE)
    mounts = {
        FAIRFS: contenders.fairfs(box, store),
        OPUS: contenders.fairfs(box, store, fast_lane=False),
    }
    paths = {PAGE_CACHE: store.path} | mounts | contenders.peers(box, store)
    for path in paths.values():
        ALICE.call(read_small_files, path)

    with contenders.only_hits(mounts.values()):
        comparison = Comparison(
            {
                "open, read, close": calls_per_second(paths, SMALL_FILES, effort),
                "stat": calls_per_second(paths, SMALL_FILES | {"ioengine": "filestat"}, effort),
                "1 MiB write": calls_per_second(paths, NEW_FILE, effort),
            }
        )
    for work, ratio in comparison.ratios(FAIRFS, BINDFS).items():
        report.target("fairfs to bindfs", {work: ratio}, least=1)
    report.section(
        "Small files, stat and writes",
        f"{COUNT} warm files of {SIZE // KIB} KiB, and a new file of {WRITTEN // MIB} MiB with no"
        f" fsync. {RCLONE} writes only to its cache in that time. Higher is better.",
        comparison.table(PAGE_CACHE, "a second"),
    )
