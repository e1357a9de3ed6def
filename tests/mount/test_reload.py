"""Changing the settings of a live mount."""

import multiprocessing
import os
import random
import signal

import pytest

from support import ALICE, BOB, CAROL, KIB, MIB, content, eventually, opened, read_all


def read_for_ever(path, stored, counts, index):
    """Compares random reads with the file in the store."""
    generator = random.Random(index)
    with opened(path) as descriptor, opened(stored) as truth:
        while True:
            where = 256 * KIB, generator.randrange(os.fstat(truth).st_size)
            assert os.pread(descriptor, *where) == os.pread(truth, *where)
            counts[index] += 1


def halve_under_load(box, store, size):
    """Returns the daemon's memory before and after, both taken while three users read."""
    mount = box.mount(store, cache={"size": size})
    readers, counts = [], multiprocessing.RawArray("q", 3)
    for index, user in enumerate((ALICE, BOB, CAROL)):
        stored = store.put(user.name, content(MIB + 1, index) * (size // 2 // MIB - 1))
        user.call(read_all, mount / user.name)
        readers.append(user.start(read_for_ever, mount / user.name, stored, counts, index))

    def read_on():
        for index, reader in enumerate(readers):
            goal = counts[index] + 100
            eventually(lambda i=index, g=goal: counts[i] > g or readers[i].wait())
            assert not reader.wait(), reader.result()

    read_on()
    assert mount.status()["used"] > 0.9 * size
    before = mount.memory()
    mount.reload(cache={"size": size // 2}, policy={"name": "fairride"})
    read_on()
    status = mount.status()
    assert (status["policy"], status["size"]) == ("fairride", size // 2)
    assert size // 4 < status["used"] <= size // 2
    return before, mount.memory()


def test_halving_the_size_and_changing_the_policy_gives_no_reader_an_error(box, store):
    halve_under_load(box, store, 32 * MIB)


@pytest.mark.unsanitized("a sanitizer keeps freed memory")
def test_halving_the_size_gives_the_memory_back(box, store):
    before, after = halve_under_load(box, store, 128 * MIB)
    print(f"resident: {before / MIB:.0f} MiB, then {after / MIB:.0f} MiB")
    assert before - after > 40 * MIB


def test_tenants_change_and_the_cache_is_kept(box, slow):
    slow.put("file", 4 * MIB)
    mount = box.mount(slow, cache={"fast_lane": False})
    ALICE.call(read_all, mount / "file")
    fetched = slow.fetched
    etl = {"name": "etl", "users": [ALICE], "weight": 3, "reserve": "8MiB"}
    mount.reload(cache={"size": "128MiB", "fast_lane": False}, tenants=[etl])
    ALICE.call(read_all, mount / "file")
    tenant = mount.tenant("etl")
    assert (tenant["weight"], tenant["reserve_bytes"], tenant["hit_bytes"]) == (3, 8 * MIB, 4 * MIB)
    assert slow.fetched == fetched


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('cache = { size = "8MiB"; };\npolicy = { name = "opsu"; };', ":2:"),
        ('cache = { size = "8MiB"; }; tenants = ({ name = "a"; reserve = "9MiB"; });', "reserve"),
        ('cache = { size = "8MiB"; block = "64KiB"; };', "block"),
        (None, "No such file"),
    ],
)
def test_a_bad_file_changes_nothing_and_says_why(box, mount, text, cause):
    if text:
        mount.config.write_text(text)
    else:
        mount.config.unlink()
    result = box.fairfs("reload", mount, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert cause in result.stderr
    status = mount.status()
    assert (status["size"], status["policy"], status["tenants"]) == (64 * MIB, "opus", [])


def test_an_ordinary_user_cannot_reload_but_sighup_does(box, mount):
    mount.config.write_text('cache = { size = "8MiB"; };')
    result = box.fairfs("reload", mount, user=ALICE, check=False)
    assert result.returncode == 1
    assert "only root" in result.stderr
    assert mount.status()["size"] == 64 * MIB
    mount.daemon.send_signal(signal.SIGHUP)
    eventually(lambda: mount.status()["size"] == 8 * MIB)
