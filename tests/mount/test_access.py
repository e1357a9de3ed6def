"""A user can do through the mount just what they can do on the storage."""

import errno
import fcntl
import mmap
import os
import shutil
import stat
import threading
from pathlib import Path

import pytest

from support import ALICE, BOB, CAROL, KIB, ROOT, eventually, fails_with, kernel, opened, read_all
from support.files import outcome, settle

TEAM = 61100
BOB_IN_TEAM = BOB.in_groups(TEAM)
needs_acls = pytest.mark.not_over_nfs("NFS version 3 has no ACLs")


def close_after(name, flags):
    os.close(os.open(name, flags))


ATTEMPTS = {
    "read": read_all,
    "open to write": lambda name: close_after(name, os.O_WRONLY),
    "open to truncate": lambda name: close_after(name, os.O_RDONLY | os.O_TRUNC),
    "access": lambda name: [os.access(name, mode) for mode in (os.R_OK, os.W_OK, os.X_OK)],
    "stat": lambda name: os.stat(name).st_mode,
    "list": lambda name: name.split("/")[1] in os.listdir(os.path.dirname(name)),
    "truncate": lambda name: os.truncate(name, 1),
    "touch": os.utime,
    "set times": lambda name: os.utime(name, (1, 1)),
    "chmod": lambda name: os.chmod(name, 0o600),
    "take": lambda name: os.chown(name, os.getuid(), -1),
    "regroup": lambda name: os.chown(name, -1, os.getgid()),
    "make a sibling": lambda name: os.mkdir(f"{name}.new"),
    "rename": lambda name: os.rename(name, f"{name}.moved"),
    "unlink": os.unlink,
}
DIRECTORY_MODES = (0o777, 0o1777, 0o750, 0o711, 0o744)
FILE_MODES = (0o600, 0o640, 0o606, 0o064, 0o222, 0o755)


def make_cases(store, tree):
    """A file of Alice's and the team's for each directory mode, file mode and attempt."""
    cases = {}
    for directory_mode in DIRECTORY_MODES:
        directory = store.mkdir(f"{tree}/{directory_mode:o}", directory_mode)
        os.chown(directory, ALICE.uid, TEAM)
        for mode in FILE_MODES:
            for label, attempt in ATTEMPTS.items():
                name = f"{directory.name}/{mode:o} {label}"
                os.chown(store.put(f"{tree}/{name}", b"secret", mode), ALICE.uid, TEAM)
                cases[name] = attempt
    return cases


@pytest.mark.parametrize("user", [ALICE, BOB_IN_TEAM, CAROL], ids=["owner", "group", "other"])
def test_every_attempt_ends_as_on_the_storage_even_when_cached(box, store, user):
    make_cases(store, "plain")
    cases = make_cases(store, "mounted")
    mount = box.mount(store, backing={"revalidate": "60s"})
    for name in cases:
        read_all(mount / "mounted" / name)

    def outcomes(directory):
        os.chdir(directory)
        return {name: outcome(attempt, name) for name, attempt in cases.items()}

    assert user.call(outcomes, mount / "mounted") == user.call(outcomes, store / "plain")


def test_groups_are_the_processes_and_not_the_users(store, mount):
    os.chown(store.put("file", b"secret", mode=0o640), 0, TEAM)
    for _ in range(2):
        assert BOB_IN_TEAM.call(read_all, mount / "file") == 6
        with fails_with(errno.EACCES):
            BOB.call(read_all, mount / "file")


def test_the_last_of_many_groups_counts(store, mount):
    os.chown(store.put("file", b"secret", mode=0o640), 0, TEAM)
    assert BOB.in_groups(*range(TEAM - 2000, TEAM + 1)).call(read_all, mount / "file") == 6


def test_groups_count_when_a_set_id_program_asks_what_its_user_may_do(store, mount):
    os.chown(store.mkdir("team", 0o750), 0, TEAM)
    store.put("team/file", b"")

    def ask_for_bob():
        os.setgroups([TEAM])
        os.setresgid(BOB.gid, BOB.gid, BOB.gid)
        os.setresuid(BOB.uid, 0, 0)
        return os.access(mount / "team/file", os.R_OK)

    assert ROOT.call(ask_for_bob)


def test_callers_do_not_borrow_each_others_rights(store, mount):
    users = (ALICE, BOB, CAROL)
    for user in users:
        store.put(f"{user.name}.secret", b"secret", mode=0o600, owner=user)

    def work(me):
        for number in range(100):
            (mount / f"{me.name}.{number}").touch()
            for user in users:
                expected = 6 if user == me else "EACCES"
                assert outcome(read_all, mount / f"{user.name}.secret") == expected

    for worker in [user.start(work, user) for user in users]:
        worker.result()
    for user in users:
        owners = {path.stat()[4:6] for path in store.path.glob(f"{user.name}.*")}
        assert owners == {(user.uid, user.gid)}


def test_a_right_that_the_storage_takes_away_is_gone_at_the_next_open(box, store):
    mount = box.mount(store, backing={"revalidate": "60s"})
    store.put("file", 64 * KIB)
    for _ in range(2):
        BOB.call(read_all, mount / "file")
    (store / "file").chmod(0o600)
    with fails_with(errno.EACCES):
        BOB.call(read_all, mount / "file")


def test_a_directory_that_the_storage_closes_is_closed_within_the_window(box, store):
    mount = box.mount(store, backing={"revalidate": "200ms"})
    store.put("directory/file", b"secret")
    BOB.call(read_all, mount / "directory/file")
    (store / "directory").chmod(0o700)
    eventually(lambda: BOB.call(outcome, read_all, mount / "directory/file") == "EACCES", 5)


def test_an_open_file_keeps_the_rights_of_its_opener(store, mount):
    def create_without_rights():
        with opened(mount / "file", os.O_RDWR | os.O_CREAT, mode=0) as file:
            os.write(file, b"data!")
            os.ftruncate(file, 4)
            return os.pread(file, 10, 0)

    assert ALICE.call(create_without_rights) == b"data"
    store.put("roots", b"handed over", mode=0o600)
    with opened(mount / "roots") as file:
        assert BOB.call(os.pread, file, 20, 0) == b"handed over"


@needs_acls
def test_acls_grant_and_deny(store, mount):
    store.put("granted", b"secret", mode=0o600, owner=ALICE)
    ROOT.run("setfacl", "-m", "u:bob:-", store.put("denied", b"public"))
    ALICE.run("setfacl", "-m", "u:bob:r", mount / "granted")
    assert "user:bob:r--" in ROOT.run("getfacl", store / "granted").stdout
    for name, allowed, refused in ("granted", BOB, CAROL), ("denied", CAROL, BOB):
        assert allowed.call(read_all, mount / name) == 6
        assert refused.call(outcome, read_all, mount / name) == "EACCES"
    ALICE.call(os.chmod, mount / "granted", 0o600)  # which empties the ACL's mask
    assert BOB.call(outcome, read_all, mount / "granted") == "EACCES"
    assert BOB.run("setfacl", "-m", "u:bob:r", mount / "denied", check=False).returncode


@needs_acls
def test_a_default_acl_is_inherited_and_overrides_the_umask(store, mount):
    def inherited(directory):
        script = "umask 077 && touch file && mkdir directory && getfacl file directory"
        return ALICE.run("sh", "-c", script, cwd=directory).stdout

    for name in "plain", "mounted":
        ROOT.run("setfacl", "-d", "-m", "u:bob:rwx", store.mkdir(name))
    assert inherited(mount / "mounted") == inherited(store / "plain")


def test_what_is_made_belongs_to_the_caller_and_to_a_setgid_directorys_group(store, mount):
    def make(directory):
        os.umask(0o027)
        (directory / "file").touch()
        (directory / "directory").mkdir()
        (directory / "link").symlink_to("file")
        os.mkfifo(directory / "pipe")

    def owners_and_modes(directory):
        return {
            path.name: (path.lstat()[4:6], path.lstat().st_mode) for path in directory.iterdir()
        }

    for mode, group in (0o777, ALICE.gid), (0o2777, TEAM):
        for name, place in (f"plain{mode}", store), (f"mounted{mode}", mount):
            os.chown(store.mkdir(name, mode), 0, TEAM)
            ALICE.call(make, place / name)
        made = owners_and_modes(store / f"mounted{mode}")
        assert made == owners_and_modes(store / f"plain{mode}")
        assert made["file"] == ((ALICE.uid, group), stat.S_IFREG | 0o640)


def write(path):
    with opened(path, os.O_WRONLY) as file:
        os.write(file, b"x")


def allocate(path):
    with opened(path, os.O_WRONLY) as file:
        kernel.fallocate(file, 0, 0, 100)


def copy_into(path):
    with opened(path, os.O_RDWR) as file:
        os.copy_file_range(file, file, 2, 0, 2)


def truncate(path):
    os.truncate(path, 1)


def open_truncating(path):
    close_after(path, os.O_WRONLY | os.O_TRUNC)


KEPT_BY_GANESHA = pytest.mark.not_over_nfs("the test server keeps set-ID bits when it truncates")


@pytest.mark.parametrize(
    "change",
    [
        write,
        pytest.param(truncate, marks=KEPT_BY_GANESHA),
        pytest.param(open_truncating, marks=KEPT_BY_GANESHA),
        copy_into,
        pytest.param(allocate, marks=pytest.mark.not_over_nfs("NFS version 3 has no fallocate")),
    ],
)
def test_changing_a_file_clears_its_set_id_bits(store, mount, change):
    for user in ALICE, BOB:
        store.put(user.name, b"program", mode=0o6777, owner=ALICE)
        user.call(change, mount / user.name)
        for place in store, mount:
            assert stat.S_IMODE((place / user.name).stat().st_mode) == 0o777


def test_set_id_programs_and_devices_give_nothing_by_default(store, mount):
    os.chmod(shutil.copy("/usr/bin/id", store / "id"), 0o4755)
    os.mknod(store / "zero", stat.S_IFCHR | 0o644, os.makedev(1, 5))
    assert ALICE.run(mount / "id", "-u").stdout == f"{ALICE.uid}\n"
    assert ALICE.call(outcome, close_after, mount / "zero", os.O_RDONLY) == "EACCES"


@pytest.mark.parametrize("flags", [0, os.O_TRUNC], ids=["overwritten", "truncated"])
@pytest.mark.parametrize("behind", [False, True], ids=["through", "behind"])
def test_a_set_id_program_that_was_just_rewritten_runs_as_its_caller(box, store, behind, flags):
    program = Path("/usr/bin/id").read_bytes()
    for name in "id", "untouched":
        store.put(name, program, mode=0o4777, owner=ALICE)
    mount = box.mount(store, options="suid", backing={"revalidate": "60s"})
    if os.statvfs(mount).f_flag & os.ST_NOSUID:
        pytest.skip("the scratch directory is mounted nosuid")

    def rewrite():
        with opened((store if behind else mount) / "id", os.O_WRONLY | flags) as file:
            os.write(file, program)

    assert BOB.run(mount / "untouched", "-u").stdout == f"{ALICE.uid}\n"
    with opened(mount / "id"):
        BOB.call(rewrite)
        assert BOB.run(mount / "id", "-u").stdout == f"{BOB.uid}\n"


@pytest.mark.parametrize("restriction", ["nosuid", "nodev", "noexec"])
def test_no_option_lifts_a_restriction_of_the_storage(box, tmpfs, restriction):
    ROOT.run("mount", "-o", f"remount,{restriction}", tmpfs.path)
    mount = box.mount(tmpfs, options="suid,dev,exec")
    restrictions = os.ST_NOSUID | os.ST_NODEV | os.ST_NOEXEC
    assert os.statvfs(mount).f_flag & restrictions == getattr(os, f"ST_{restriction.upper()}")


@pytest.mark.not_over_nfs("NFS version 3 has no append-only files")
def test_an_append_only_file_is_not_overwritten_in_the_cache(box, store, mount):
    log = store.put("log", bytes(128 * KIB), mode=0o666)
    if ROOT.run("chattr", "+a", log, check=False).returncode:
        pytest.skip("the scratch directory has no append-only files")
    box.callback(ROOT.run, "chattr", "-a", log)

    def append_then_overwrite(path):
        with opened(path, os.O_WRONLY | os.O_APPEND) as file:
            os.write(file, b"end")
            fcntl.fcntl(file, fcntl.F_SETFL, 0)
            os.pwrite(file, b"new", 0)

    settle()
    read_all(mount / "log")
    with opened(mount / "log") as reader:
        for path in mount / "log", log:
            assert BOB.call(outcome, append_then_overwrite, path) == "EPERM"
        assert os.pread(reader, 3, 0) == bytes(3)
    assert log.read_bytes() == bytes(128 * KIB) + b"endend"


def test_a_program_can_be_run_by_one_who_may_not_read_it(store, mount):
    os.chmod(shutil.copy("/bin/echo", store / "program"), 0o711)
    assert ALICE.run(mount / "program", "ran").stdout == "ran\n"
    assert ALICE.call(outcome, read_all, mount / "program") == "EACCES"


@pytest.mark.not_over_nfs("NFS version 3 has no extended attributes")
def test_roots_attributes_stay_roots(store, mount):
    file = store.put("file", b"", owner=ALICE)
    os.setxattr(file, "trusted.secret", b"secret")
    assert ALICE.call(os.listxattr, mount / "file") == []
    assert ALICE.call(outcome, os.getxattr, mount / "file", "trusted.secret") == "ENODATA"
    assert ALICE.call(outcome, os.setxattr, mount / "file", "trusted.new", b"") == "EPERM"
    assert BOB.call(outcome, os.setxattr, mount / "file", "user.new", b"") == "EACCES"
    assert os.getxattr(mount / "file", "trusted.secret") == b"secret"


def test_root_squash_holds_for_root_and_hinders_nobody_else(box):
    slow = box.slow_store(root_squash=True)
    slow.mkdir("home", 0o700, owner=ALICE)
    slow.put("private", b"secret", mode=0o600, owner=ALICE)
    mount = box.mount(slow)

    def work_at_home():
        (mount / "home/file").write_bytes(b"draft")
        (mount / "home/file").rename(mount / "home/final")
        with opened(mount / "home/final", os.O_RDWR) as file, mmap.mmap(file, 0) as memory:
            memory[:] = b"final"  # the kernel writes this back in root's name
        return (mount / "home/final").read_bytes(), (mount / "private").read_bytes()

    assert ALICE.call(work_at_home) == (b"final", b"secret")
    assert (slow / "home/final").read_bytes() == b"final"
    assert outcome(read_all, mount / "private") == "EACCES"
    assert outcome(read_all, mount / "home/final") == "EACCES"


@pytest.fixture
def outside(box):
    """A directory beside the source, which nothing done through the mount may reach."""
    directory = box.directory("outside")
    (directory / "file").write_bytes(b"outside")
    yield directory
    assert [(path.name, path.read_bytes()) for path in directory.iterdir()] == [
        ("file", b"outside")
    ]
    assert (directory / "file").stat().st_mode == stat.S_IFREG | 0o644


def reach_through(directory):
    """Tries all sorts on "file" in an open directory, and returns what could be read there."""

    def read():
        with open(os.open("file", os.O_RDWR | os.O_NOFOLLOW, dir_fd=directory), "r+b", 0) as file:
            data = file.read()
            os.pwrite(file.fileno(), b"inside", 0)
            os.fchmod(file.fileno(), 0o666)
            return data

    outcome(lambda: os.mkdir("made", dir_fd=directory))
    return outcome(read)


@pytest.mark.parametrize("swapped", ["a", "a/b", "a/b/file"])
def test_a_name_swapped_for_a_symlink_does_not_lead_outside(box, store, outside, swapped):
    store.put("a/b/file", b"inside")
    mount = box.mount(store, backing={"revalidate": "60s"})
    above = box.directory()
    (above / "b").symlink_to(outside)
    with opened(mount / "a/b") as directory:
        assert reach_through(directory) == b"inside"
        (store / swapped).rename(store / "away")
        targets = {"a": above, "a/b": outside, "a/b/file": outside / "file"}
        (store / swapped).symlink_to(targets[swapped])
        assert reach_through(directory) != b"outside"


def test_nor_does_one_that_is_swapped_to_and_fro(box, store, outside):
    store.put("a/file", b"inside")
    (store / "link").symlink_to(outside)
    mount = box.mount(store, backing={"revalidate": 0})
    finished = threading.Event()

    def swap():
        while not finished.wait(0.0002):
            kernel.rename(store / "a", store / "link", kernel.RENAME_EXCHANGE)

    with opened(mount / "a") as directory:
        swapper = threading.Thread(target=swap)
        swapper.start()
        try:
            seen = {reach_through(directory) for _ in range(500)}
        finally:
            finished.set()
            swapper.join()
    assert b"inside" in seen and b"outside" not in seen
