"""why, warm, pin, unpin, drop and prefer, and who may use them on what."""

import json

import pytest

from support import ALICE, BOB, KIB, MIB, ROOT, read_all

SMALL = {"size": "16MiB", "fast_lane": False}
SCAN = bytes(32 * MIB)  # twice the cache
POLICIES = ["opus", "fairride", "maxmin", "isolated", "global", "targets", "reserves", "lacs"]


def why(mount, name, *flags, user=ROOT):
    output = mount.box.fairfs("why", "--json", *flags, mount / name, user=user).stdout
    return json.loads(output)["paths"][0]


def payers(mount, name):
    return {payer["name"]: payer["charged_bytes"] for payer in why(mount, name)["payers"]}


def refused(box, *arguments, user=ROOT, status=1):
    """The one line that a command fails with."""
    result = box.fairfs(*arguments, user=user, check=False)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (status, "", 1), result
    return result.stderr


def test_warm_brings_a_tree_in_for_its_caller(box, slow):
    sizes = {"set/a": 3 * MIB + 5, "set/deep/b": 100, "set/empty": 0}
    for name, size in sizes.items():
        slow.put(name, size)
    slow.put("outside", MIB)
    (slow / "set/link").symlink_to("../outside")
    (slow / "set/again").hardlink_to(slow / "set/a")
    mount = box.mount(slow, cache=SMALL)

    assert box.fairfs("warm", mount / "set", user=ALICE).stdout == "Warmed 3 files, 3 MiB.\n"
    assert payers(mount, "set") == {"alice": 3 * MIB + 8 * KIB}
    assert why(mount, "outside")["cached_bytes"] == 0
    fetched = slow.fetched
    assert [ALICE.call(read_all, mount / name) for name in sizes] == list(sizes.values())
    assert slow.fetched == fetched


def test_warm_takes_nothing_from_another_tenant(box, store):
    store.put("bobs", 6 * MIB)
    store.put("huge", SCAN)
    mount = box.mount(store, cache=SMALL)
    BOB.call(read_all, mount / "bobs")
    assert "Only" in box.fairfs("warm", mount / "huge", user=ALICE).stdout
    assert payers(mount, "bobs") == {"bob": 6 * MIB}


def test_warm_reports_a_failed_read_and_goes_on(box, slow):
    slow.put("set/bad", MIB)
    slow.put("set/good", MIB)
    mount = box.mount(slow)
    slow.fail("eio", file="set/bad")
    result = box.fairfs("warm", mount / "set", check=False)
    assert (result.returncode, result.stdout) == (1, "Warmed 1 file, 1 MiB.\n")
    assert "set/bad: Input/output error" in result.stderr


@pytest.mark.parametrize("policy", POLICIES)
def test_a_pinned_file_survives_its_owners_scan(box, slow, policy):
    slow.put("kept", 4 * MIB)
    slow.put("scan", SCAN)
    mount = box.mount(slow, cache=SMALL, policy={"name": policy, "eviction": "lru"})
    assert box.fairfs("pin", mount / "kept", user=ALICE).stdout == "Pinned 1 file, 4 MiB.\n"
    ALICE.call(read_all, mount / "scan")
    fetched = slow.fetched
    ALICE.call(read_all, mount / "kept")
    assert slow.fetched == fetched
    assert mount.tenant(ALICE)["pinned_bytes"] == 4 * MIB


def test_an_unpinned_file_does_not(box, store):
    store.put("kept", 4 * MIB)
    store.put("scan", SCAN)
    mount = box.mount(store, cache=SMALL, policy={"name": "global", "eviction": "lru"})
    box.fairfs("pin", mount / "kept", user=ALICE)
    assert box.fairfs("unpin", mount / "kept", user=BOB).stdout == "Unpinned 0 files, 0 B.\n"
    assert box.fairfs("unpin", mount / "kept", user=ALICE).stdout == "Unpinned 1 file, 4 MiB.\n"
    ALICE.call(read_all, mount / "scan")
    assert why(mount, "kept")["cached_bytes"] == 0


def test_pins_that_do_not_fit_are_all_refused_with_the_figures(box, store):
    for name in "first", "set/a", "set/b", "bobs":
        store.put(name, 3 * MIB)
    mount = box.mount(store, cache=SMALL)
    BOB.call(read_all, mount / "bobs")
    box.fairfs("pin", mount / "first", user=ALICE)
    line = refused(box, "pin", mount / "set", user=ALICE)
    assert "6 MiB does not fit: alice may pin 8 MiB" in line
    assert "has pinned 3 MiB" in line
    assert mount.tenant(ALICE)["pinned_bytes"] == 3 * MIB
    box.fairfs("pin", mount / "first", mount / "set/a", user=ALICE)
    assert mount.tenant(ALICE)["pinned_bytes"] == 6 * MIB


@pytest.mark.parametrize("command", [["warm"], ["pin"], ["why"], ["drop"], ["prefer", "1"]])
def test_a_file_that_the_caller_cannot_read_is_refused(box, slow, command):
    slow.put("private", MIB, mode=0o600, owner=BOB)
    mount = box.mount(slow)
    assert "Permission denied" in refused(box, *command, mount / "private", user=ALICE)
    assert slow.fetched == 0


def test_a_supplementary_group_counts(box, store):
    store.put("shared", MIB, mode=0o640, owner=BOB)
    mount = box.mount(store)
    box.fairfs("warm", mount / "shared", user=ALICE.in_groups(BOB.gid))
    assert payers(mount, "shared") == {"alice": MIB}


def test_drop_gives_up_the_callers_part_and_nobody_elses(box, store):
    store.put("file", 2 * MIB)
    mount = box.mount(store, cache=SMALL, policy={"name": "fairride"})
    for user in ALICE, BOB:
        user.call(read_all, mount / "file")
    assert payers(mount, "file") == {"alice": MIB, "bob": MIB}

    box.fairfs("drop", mount / "file", user=ALICE)
    assert "Dropped nothing" in box.fairfs("drop", mount / "file", user=ALICE).stdout
    assert "only root" in refused(box, "drop", "--all", mount / "file", user=ALICE)
    assert "only root" in refused(box, "drop", "--tenant=bob", mount / "file", user=ALICE)
    assert payers(mount, "file") == {"bob": 2 * MIB}

    assert box.fairfs("drop", "--all", mount / "file").stdout == "Dropped 2 MiB of 1 file.\n"
    assert mount.status()["used"] == 0


def test_root_acts_for_a_tenant_that_exists(box, store):
    store.put("file", MIB)
    mount = box.mount(store, tenants=[{"name": "etl", "users": [ALICE]}])
    box.fairfs("warm", "--tenant", "etl", mount / "file")
    assert payers(mount, "file") == {"etl": MIB}
    assert why(mount, "file", "--tenant", "alice")["tenant"] == "etl"
    assert "no tenant" in refused(box, "warm", "--tenant", "elt", mount / "file", status=2)


def test_a_preferred_file_is_given_up_last(box, store):
    store.put("liked", 4 * MIB)
    store.put("scan", SCAN)
    mount = box.mount(store, cache=SMALL, policy={"eviction": "lru"})
    box.fairfs("prefer", "2.5", mount / "liked", user=ALICE)
    for name in "liked", "scan":
        ALICE.call(read_all, mount / name)
    about = why(mount, "liked", user=ALICE)
    assert (about["preferred_files"], about["cached_bytes"]) == (1, 4 * MIB)
    assert why(mount, "liked", user=BOB)["preferred_files"] == 0
    box.fairfs("prefer", "0", mount / "liked", user=ALICE)
    assert why(mount, "liked", user=ALICE)["preferred_files"] == 0
    for weight in "heavy", "nan", "1e300":
        assert "not a weight" in refused(box, "prefer", weight, mount / "liked", status=2)


def test_why_explains_a_free_ride(box, store):
    store.put("bobs", 7 * MIB)
    store.put("pinned", 8 * MIB)
    store.put("scan", SCAN)
    mount = box.mount(store, cache=SMALL, policy={"name": "fairride"})
    assert "None of it is cached" in box.fairfs("why", mount / "bobs", user=ALICE).stdout
    BOB.call(read_all, mount / "bobs")
    assert "not delayed: all that is being read fits" in box.fairfs("why", mount / "bobs").stdout

    box.fairfs("pin", mount / "pinned", user=ALICE)
    ALICE.call(read_all, mount / "scan")
    assert box.fairfs("why", mount / "bobs", user=ALICE).stdout.splitlines()[1:] == [
        "  All of it is cached (100%).",
        "  bob pays for 7 MiB.",
        "  Hits by alice are delayed by 50.0% of a miss's time:",
        "  others pay for it, and the tenant's own share is full.",
    ]
    assert why(mount, "bobs", user=BOB)["blocking"] == 0


def test_wrong_paths_are_named(box, store, mount):
    store.put("odd\x1b[2Jname", b"x")
    assert "No such file" in refused(box, "warm", mount / "missing", status=2)
    for command in "status", "top", "why", "warm", "reload", "record":
        assert "not in a fairfs mount" in refused(box, command, store.path, status=2)
    assert "odd\\x1b[2Jname: 1 B" in box.fairfs("why", mount / "odd\x1b[2Jname").stdout
