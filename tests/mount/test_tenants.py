"""Who is charged for a read: by uid, by gid and by cgroup."""

import contextlib
import dataclasses
import fcntl
import os
import signal
from pathlib import Path

import pytest

from support import ALICE, BOB, CAROL, MIB, ROOT, eventually, kernel, opened, read_all, stranger

DIRECT = {"fast_lane": False}


def reads(mount):
    return {tenant["name"]: tenant["read_bytes"] // MIB for tenant in mount.status()["tenants"]}


@pytest.fixture
def cgroups(box):
    """A cgroup of version 2 with the children a, a/task and b, and its path as /proc gives it."""
    top = next((point for point, kind in kernel.mounts() if kind == "cgroup2"), None)
    if not top or not os.access(top, os.W_OK):
        pytest.skip("no writable cgroup2 hierarchy is mounted")
    parent = top / box.path.name
    made = [parent / name for name in ("", "a", "a/task", "b")]
    for path in made:
        path.mkdir()
    yield parent, f"/{parent.name}"
    for path in reversed(made):
        path.rmdir()


def as_alice_in(cgroup, function, *arguments):
    def run():
        (cgroup / "cgroup.procs").write_text(str(os.getpid()))
        ALICE.become()
        return function(*arguments)

    return ROOT.call(run)


def test_users_are_tenants_by_listing_login_or_number(box, store):
    store.put("file", MIB)
    listed = [{"name": "etl", "users": ["alice", str(stranger(1).uid)]}, {"name": "bob"}]
    mount = box.mount(store, cache=DIRECT, tenants=listed)
    for user in ALICE, BOB, CAROL, stranger(1), stranger(2):
        user.call(read_all, mount / "file")
    assert reads(mount) == {"etl": 2, "bob": 1, "carol": 1, stranger(2).name: 1}


@contextlib.contextmanager
def stalled_name_service():
    """Whoever opens the sandbox's own /etc/passwd waits for this lease on it to end."""
    with opened("/etc/passwd", os.O_RDONLY) as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored, unlike SIGIO
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        yield


def test_nobody_waits_for_the_names_of_others(box, store):
    store.put("file", MIB)
    mount = box.mount(store, cache=DIRECT, backing={"revalidate": "1h"})
    ALICE.call(read_all, mount / "file")

    def is_reading(call):
        return call.wait() or "request_wait" in Path(f"/proc/{call.pid}/wchan").read_text()

    def overtakes(file, numbers):
        calls = [stranger(number).start(os.pread, file, 1, 0) for number in numbers]
        eventually(lambda: all(map(is_reading, calls)))
        ALICE.call(os.pread, file, 1, 0)
        overtook = not any(call.wait() for call in calls)
        assert all(call.result() for call in calls)
        return overtook

    # More strangers than receivers. They wait for only a second, which a busy machine may miss.
    with opened(mount / "file", os.O_RDONLY) as file, stalled_name_service():
        assert overtakes(file, range(14)) or overtakes(file, range(14, 28))


def test_groups_are_tenants(box, store):
    store.put("file", MIB)
    listed = [{"name": "lab", "users": ["carol"]}]
    mount = box.mount(store, cache=DIRECT, tenant_by="gid", tenants=listed)
    for user, group in (ALICE, BOB), (BOB, BOB), (ALICE, CAROL):
        dataclasses.replace(user, gid=group.gid).call(read_all, mount / "file")
    assert reads(mount) == {"bob": 2, "lab": 1}


def test_one_uid_in_two_cgroups_is_two_tenants(box, store, cgroups):
    directory, path = cgroups
    store.put("small", MIB)
    store.put("large", 2 * MIB)
    mount = box.mount(store, cache=DIRECT, tenant_by="cgroup")
    as_alice_in(directory / "a", read_all, mount / "small")
    as_alice_in(directory / "b", read_all, mount / "large")
    assert reads(mount) == {f"{path}/a": 1, f"{path}/b": 2}
    assert mount.tenant(f"{path}/b")["charged_bytes"] == 2 * MIB


def test_a_listed_cgroup_covers_those_below_it_and_their_commands(box, store, cgroups):
    directory, path = cgroups
    store.put("file", MIB)
    mount = box.mount(store, tenant_by="cgroup", tenants=[{"name": "job", "users": [f"{path}/a"]}])
    enter = f'echo $$ >{directory}/a/task/cgroup.procs && exec "$@"'
    ROOT.run("sh", "-c", enter, "sh", box.binary, "pin", mount / "file")
    assert mount.tenant("job")["pinned_bytes"] == MIB


def test_a_process_that_moves_is_charged_anew(box, store, cgroups):
    directory, path = cgroups
    store.put("file", MIB)
    mount = box.mount(store, cache=DIRECT, tenant_by="cgroup")

    def move_and_read():
        for name in "a", "b":
            (directory / name / "cgroup.procs").write_text(str(os.getpid()))
            eventually(lambda n=name: read_all(mount / "file") and reads(mount).get(f"{path}/{n}"))

    ROOT.call(move_and_read)
