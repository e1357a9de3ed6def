"""`fairfs top`, and the progress bar, on a terminal and in a pipe."""

import re

import pytest

from support import ALICE, BOB, MIB, eventually, kernel, read_all
from support.terminal import Terminal

COLOUR = re.compile(r"\x1b\[(\d+;)*3[0-7]m")


def top(mount, **options):
    return Terminal(mount.box, mount.box.binary, "top", "-d", "0.1", mount, **options)


def row(screen, name):
    return next(line for line in screen.splitlines() if line.startswith(name))


@pytest.fixture
def shared(box, store):
    """Alice has read 2 MiB twice, and Bob 10 MiB, in a directory that only he may list."""
    store.put("sales/table", 2 * MIB)
    store.mkdir("bobs", mode=0o711, owner=BOB)
    store.put("bobs/deep/secret", 10 * MIB)
    cache = {"size": "16MiB", "fast_lane": False}
    mount = box.mount(store, cache=cache, tenants=[{"name": "alice", "reserve": "4MiB"}])
    for _ in range(2):
        ALICE.call(read_all, mount / "sales/table")
    BOB.call(read_all, mount / "bobs/deep/secret")
    return mount


def test_it_shows_the_tenants_follows_reads_and_obeys_keys(shared):
    terminal = top(shared)
    screen = terminal.wait_for("sales/table")
    assert re.match(r"alice +█+_+·+ +2 MiB +50% +50% ", row(screen, "alice"))
    assert re.match(r"bob +▓+▒+ +10 MiB +0% +0% ", row(screen, "bob"))
    assert screen.index("\nbob") < screen.index("\nalice")
    assert COLOUR.search(terminal.screen(styles=True))

    for _ in range(2):
        ALICE.call(read_all, shared / "sales/table")
    assert "75%" in row(terminal.wait_for("75%"), "alice")
    terminal.press("s", "s", "s")
    screen = terminal.wait_for("by name")
    assert screen.index("\nalice") < screen.index("\nbob")
    terminal.press("q")
    assert "TENANT" not in terminal.wait_for("exit status 0")


def test_no_color_and_a_plain_locale_are_respected(shared):
    terminal = top(shared, env={"NO_COLOR": "1", "LC_ALL": "C"})
    assert re.match(r"alice +#+_+\.+ ", row(terminal.wait_for("sales/table"), "alice"))
    assert not COLOUR.search(terminal.screen(styles=True))


def test_many_tenants_scroll_on_any_size_of_screen(box, store):
    mount = box.mount(store, tenants=[{"name": f"team{number:02}"} for number in range(40)])
    terminal = top(mount)
    assert "team39" not in terminal.wait_for("1 to 11 of 40")
    terminal.press(*["NPage"] * 5)
    assert "team39" in terminal.wait_for("30 to 40 of 40")
    terminal.resize(12, 3)
    eventually(lambda: terminal.screen().count("\n") == 3 and "fairfs on" in terminal.screen())
    terminal.resize(120, 60)
    assert "team39" in terminal.wait_for("team00")


def test_it_ends_with_the_mount(box, mount):
    terminal = top(mount)
    terminal.wait_for("TENANT")
    kernel.umount(mount.path, kernel.MNT_DETACH)
    assert "has been unmounted" in terminal.wait_for("exit status 0").replace("\n", "")


def test_a_pipe_gets_one_plain_frame_of_80_columns(box, store):
    name = "d" * 120 + "/\x1b[2J\n\udcff-end"
    store.put(name, b"x" * MIB)
    mount = box.mount(store, tenants=[{"name": "n" * 60 + "-last", "users": [ALICE]}])
    ALICE.call(read_all, mount / name)
    frame = box.fairfs("top", mount).stdout
    assert frame.count("TENANT") == 1
    assert frame.isascii()
    assert all(line.isprintable() and len(line) <= 80 for line in frame.split("\n"))
    assert r"\x1b[2J\x0a\xff-end" in frame
    assert "n-last " in frame
    assert box.fairfs("top", "-n3", "-d0.1", mount).stdout.count("TENANT") == 3


def test_nobody_sees_a_name_that_they_could_not_list(box, shared):
    assert "bobs/deep/secret" in box.fairfs("top", shared, user=BOB).stdout
    assert "sales/table" in box.fairfs("top", shared, user=ALICE).stdout
    for command in ["top"], ["status"], ["status", "--json"], ["why"], ["why", "--json"], ["warm"]:
        result = box.fairfs(*command, shared, user=ALICE, check=False)
        assert result.stdout
        assert not re.search("deep|secret", result.stdout + result.stderr)


def test_nor_one_outside_their_part_of_the_mount(box, shared):
    volume = box.directory("volume")
    kernel.mount(shared / "sales", volume, flags=kernel.MS_BIND)
    frame = box.fairfs("top", volume, user=BOB).stdout
    kernel.umount(volume)
    assert "sales/table" in frame and "secret" not in frame


def test_nor_the_size_of_a_file_that_they_could_not_stat(box, shared):
    (shared / "sales").chmod(0o744)
    assert "table" not in box.fairfs("top", shared, user=BOB).stdout


def test_long_work_shows_a_progress_bar_and_clears_it(box, slow):
    slow.put("set/quick", MIB)
    slow.put("set/slow", 24 * MIB)
    mount = box.mount(slow)
    slow.set_link(2, 0)
    terminal = Terminal(box, box.binary, "warm", mount / "set")
    assert "of 25 MiB" in terminal.wait_for("reading [")
    slow.set_link(0, 0)
    assert terminal.wait_for("exit status 0").startswith("Warmed 2 files, 25 MiB.\n")
