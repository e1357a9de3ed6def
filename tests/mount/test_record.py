"""`fairfs record`: whose reads it shows, under what names, and that `sim` takes the result."""

import csv
import json
import os
import signal

from support import ALICE, BOB, KIB, MIB, ROOT, eventually, kernel, opened, read_all


class Recording:
    def __init__(self, mount, user=ROOT):
        self.process = mount.box.spawn(mount.box.binary, "record", mount, user=user)
        self.path = self.process.log
        eventually(self.path.read_text)

    def wait_for(self, rows):
        eventually(lambda: self.path.read_text().count("\n") > rows)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(30) == 0, self.path.read_text()
        with self.path.open(newline="") as file:
            rows = list(csv.DictReader(file))
        times = [float(row["time"]) for row in rows]
        assert times == sorted(times)
        return [
            (row["tenant"], row["file"], int(row["offset"]), int(row["length"])) for row in rows
        ]


def read_at(path, offset, length):
    with opened(path) as descriptor:
        os.pread(descriptor, length, offset)


def test_root_gets_every_read_and_a_user_their_own(box, store, mount):
    store.put('set/a, "b"', 100 * KIB)
    store.put("bobs/secret", KIB, mode=0o600, owner=BOB)
    everyones, alices = Recording(mount), Recording(mount, ALICE)
    ALICE.call(read_at, mount / 'set/a, "b"', 5, 4096)
    BOB.call(read_at, mount / "bobs/secret", 0, 4096)
    ALICE.call(read_at, mount / 'set/a, "b"', 0, 10)
    first, last = ("alice", 'set/a, "b"', 5, 4096), ("alice", 'set/a, "b"', 0, 10)
    assert everyones.stop() == [first, ("bob", "bobs/secret", 0, KIB), last]
    assert alices.stop() == [first, last]


def test_a_name_that_the_user_could_not_list_is_withheld(store, mount):
    store.mkdir("dropbox", mode=0o711, owner=BOB)
    store.put("dropbox/secret", KIB)
    recording = Recording(mount, ALICE)
    ALICE.call(read_at, mount / "dropbox/secret", 0, 1)
    ((_, name, _, _),) = recording.stop()
    assert name.startswith("#")


def test_a_file_keeps_one_name_and_its_successor_gets_another(store, mount):
    store.put("part", KIB)
    recording = Recording(mount)
    read_at(mount / "part", 0, 1)
    recording.wait_for(1)
    (mount / "part").rename(mount / "done")
    (mount / "part").write_bytes(b"new")
    read_at(mount / "done", 0, 1)
    read_at(mount / "part", 0, 1)
    old, renamed, new = (row[1] for row in recording.stop())
    assert old == renamed == "part"
    assert new.startswith("part#")


def test_sim_replays_a_recording_even_of_a_file_that_could_take_the_fast_lane(box, store, mount):
    store.put("file", 4 * MIB)
    recording = Recording(mount)
    for _ in range(4):
        ALICE.call(read_all, mount / "file", 256 * KIB)
    assert sum(row[3] for row in recording.stop()) == 16 * MIB
    output = box.fairfs("sim", "--json", "--size=64MiB", "--policy=opus", recording.path).stdout
    (run,) = json.loads(output)["runs"]
    assert (run["requests"], run["misses"]) == (64, 16)


def test_a_recorder_that_stands_still_loses_reads_and_says_so(box, store, mount):
    store.put("file", 40_000)
    recording = Recording(mount)
    recording.process.send_signal(signal.SIGSTOP)
    assert ALICE.call(read_all, mount / "file", 1) == 40_000
    recording.process.send_signal(signal.SIGINT)
    recording.process.send_signal(signal.SIGCONT)
    assert recording.process.wait(30) == 0
    *lines, warning = recording.path.read_text().splitlines()
    assert f"{40_001 - len(lines)} of 40000 reads came too fast" in warning


def test_a_duration_ends_it(box, mount):
    output = box.fairfs("record", "--duration", "50ms", mount).stdout
    assert output == "time,tenant,file,offset,length\n"


def test_so_does_an_unmount(mount):
    recording = Recording(mount)
    kernel.umount(mount.path, kernel.MNT_DETACH)
    assert recording.process.wait(30) == 0
    assert recording.path.read_text().endswith("has been unmounted\n")
