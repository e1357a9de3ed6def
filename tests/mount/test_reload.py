"""Changing the settings of a live mount."""

import itertools
import os
import random
import signal

import pytest

from support import ALICE, BOB, CAROL, KIB, MIB, content, eventually, opened, read_all
from support.mount import config_text


def reload(mount, **settings):
    mount.config.write_text(config_text(settings))
    mount.box.fairfs("reload", mount)


def read_until(stop, path, expected):
    generator = random.Random(os.getpid())
    with opened(path) as descriptor:
        for count in itertools.count():
            if stop.exists():
                return count
            offset = generator.randrange(len(expected))
            assert os.pread(descriptor, 256 * KIB, offset) == expected[offset : offset + 256 * KIB]


def halve_under_load(box, store, size):
    """Returns the daemon's memory before and after, both taken while three users read."""
    users, stop = (ALICE, BOB, CAROL), box.path / "stop"
    mount = box.mount(store, cache={"size": size})
    readers = []
    for user in users:
        store.put(user.name, size // 2)
        user.call(read_all, mount / user.name)
        readers.append(
            user.start(read_until, stop, mount / user.name, content(size // 2, user.name))
        )

    def read_on():
        before = [mount.tenant(user)["read_bytes"] + 8 * MIB for user in users]
        for user, goal, reader in zip(users, before, readers, strict=True):
            eventually(
                lambda u=user, g=goal, r=reader: r.wait() or mount.tenant(u)["read_bytes"] > g
            )

    read_on()
    assert mount.status()["used"] > 0.9 * size
    before = mount.memory()
    reload(mount, cache={"size": size // 2}, policy={"name": "fairride"})
    read_on()
    status = mount.status()
    after = mount.memory()
    stop.touch()
    assert all(reader.result() > 0 for reader in readers)
    assert (status["policy"], status["size"]) == ("fairride", size // 2)
    assert size // 4 < status["used"] <= size // 2
    return before, after


def test_halving_the_size_and_changing_the_policy_gives_no_reader_an_error(box, store):
    halve_under_load(box, store, 32 * MIB)


@pytest.mark.unsanitized("a sanitizer keeps freed memory")
def test_halving_the_size_gives_the_memory_back(box, store):
    before, after = halve_under_load(box, store, 192 * MIB)
    print(f"resident: {before / MIB:.0f} MiB, then {after / MIB:.0f} MiB")
    assert before - after > 64 * MIB


def test_tenants_change_and_the_cache_is_kept(box, slow):
    slow.put("file", 4 * MIB)
    mount = box.mount(slow, cache={"fast_lane": False})
    ALICE.call(read_all, mount / "file")
    fetched = slow.fetched
    etl = {"name": "etl", "users": [ALICE], "weight": 3, "reserve": "8MiB"}
    reload(mount, cache={"size": "128MiB", "fast_lane": False}, tenants=[etl])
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
