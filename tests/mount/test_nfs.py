"""What is particular to nfs:// sources while the server is well. --storage=nfs covers the rest."""

import errno
import os
import shutil
import struct
import threading
from pathlib import Path

import pytest

from support import ALICE, BOB, KIB, MIB, ROOT, content, eventually, fails_with, kernel, opened
from support.nfs_proxy import ERR_ACCES, ERR_BAD_COOKIE, ERR_NOTSUPP, words

NOBODY = (65534, 2**32 - 2)  # servers differ


def test_root_squash_holds_for_cached_data(box, exports):
    export = exports(squash=True, link={})
    export.put("secret", MIB, mode=0o600, owner=ALICE)
    mount = box.mount(export)

    assert ALICE.call((mount / "secret").read_bytes) == content(MIB, "secret")
    export.proxy.calls.clear()
    assert ALICE.call((mount / "secret").read_bytes) == content(MIB, "secret")
    assert "READ" not in export.proxy.calls
    for other in BOB, ROOT:
        with fails_with(errno.EACCES):
            other.call((mount / "secret").read_bytes)


def test_root_squash_keeps_root_out_of_a_directory_that_another_has_walked(box, exports):
    export = exports(squash=True)
    export.mkdir("private", 0o700, ALICE)
    export.mkdir("private/inner")
    export.put("private/inner/file", b"for alice", owner=ALICE)
    mount = box.mount(export, backing={"revalidate": "1h"})

    assert ALICE.call((mount / "private/inner/file").read_bytes) == b"for alice"
    with fails_with(errno.EACCES):
        (mount / "private/inner/file").read_bytes()
    with fails_with(errno.EACCES):
        os.listdir(mount / "private/inner")
    with fails_with(errno.EACCES):
        (mount / "private/inner/file").unlink()


def test_a_file_is_still_reached_by_the_ways_that_are_allowed(box, exports):
    export = exports(squash=True)
    export.mkdir("private", 0o700, ALICE)
    os.link(export.put("private/inner/file", b"data"), export / "public")
    mount = box.mount(export, backing={"revalidate": "1h"})

    for name in "public", "private/inner/file":
        ALICE.call((mount / name).stat)
    assert (mount / "public").read_bytes() == b"data"

    def read_as_bob_from_within():
        os.seteuid(ALICE.uid)
        os.chdir(mount / "private/inner")
        os.seteuid(0)
        return BOB.call(Path("file").read_bytes)

    assert ROOT.call(read_as_bob_from_within) == b"data"


def test_new_files_belong_to_their_makers(box, exports):
    export = exports(squash=True)
    mount = box.mount(export)

    def make_each_kind(directory):
        directory.mkdir()
        (directory / "file").write_bytes(b"x")
        (directory / "exclusive").touch(0o400, exist_ok=False)
        (directory / "link").symlink_to("file")
        os.mkfifo(directory / "pipe")

    for maker in ALICE, BOB, ROOT:
        maker.call(make_each_kind, mount / maker.name)
        made = [export / maker.name, *(export / maker.name).iterdir()]
        assert len(made) == 5
        for status in map(os.lstat, made):
            assert status.st_uid in (NOBODY if maker is ROOT else [maker.uid])
            assert status.st_gid in (NOBODY if maker is ROOT else [maker.gid])


def test_a_group_counts_though_the_user_has_more_than_a_request_can_carry(box, export):
    groups = range(70_000, 70_040)
    os.chown(export.put("shared", b"ours", mode=0o640), 0, groups[-1])
    mount = box.mount(export)

    assert ALICE.in_groups(*groups).call((mount / "shared").read_bytes) == b"ours"
    with fails_with(errno.EACCES):
        ALICE.in_groups(*groups[:-1]).call((mount / "shared").read_bytes)


def test_a_rule_that_only_the_server_knows_holds_for_cached_data(box, export):
    export.put("file", b"public, by its mode")
    mount = box.mount(export, backing={"revalidate": "1h"})
    BOB.call((mount / "file").read_bytes)

    export.proxy.fail("ACCESS", ERR_ACCES, user=BOB)
    with fails_with(errno.EACCES):
        BOB.call((mount / "file").read_bytes)
    assert ALICE.call((mount / "file").read_bytes) == b"public, by its mode"


def test_a_directory_closed_to_squashed_root_guards_what_is_below_it(box, exports):
    export = exports(squash=True)
    export.mkdir("home", 0o700, owner=ALICE)
    for name in "seen", "unseen":
        export.put(f"home/open/{name}", b"", mode=0o666, owner=ALICE)
    (export / "home/open/link").symlink_to("target")
    below = box.mount(export, backing={"revalidate": "1h"}) / "home/open"
    ALICE.call(os.utime, below / "seen")
    assert ALICE.call(os.readlink, below / "link") == "target"

    for attempt, name in (os.stat, "unseen"), (os.readlink, "link"), (os.utime, "seen"):
        with fails_with(errno.EACCES):
            attempt(below / name)


def test_one_users_lost_access_does_not_fail_another_on_the_same_block(box, export):
    export.put("file", 64 * KIB)
    mount = box.mount(export, cache={"fast_lane": False})
    alice_asked, bob_waits = threading.Event(), threading.Event()

    def refuse_alice(call):
        if (call.procedure, call.uid) != ("READ", ALICE.uid):
            return None
        alice_asked.set()
        bob_waits.wait(20)
        return ERR_ACCES

    export.proxy.rule = refuse_alice
    alice = ALICE.start((mount / "file").read_bytes)
    assert alice_asked.wait(20)
    bob = BOB.start((mount / "file").read_bytes)
    eventually(lambda: export.proxy.calls.count("ACCESS") >= 2)
    assert not bob.wait(0.5)
    bob_waits.set()

    assert bob.result() == content(64 * KIB, "file")
    with fails_with(errno.EACCES):
        alice.result()


def test_what_one_client_closes_the_next_open_on_another_sees(box, export):
    export.put("file", 300 * KIB)
    one, other = (box.mount(export, backing={"revalidate": "1h"}) for _ in range(2))
    assert (other / "file").read_bytes() == content(300 * KIB, "file")

    for version, size in enumerate([300 * KIB, 300 * KIB, MIB, 10, 0, 300 * KIB]):
        (one / "file").write_bytes(content(size, version))
        assert (other / "file").read_bytes() == content(size, version)

    (one / "next").write_bytes(b"another file under the same name")
    (one / "next").rename(one / "file")
    assert (other / "file").read_bytes() == b"another file under the same name"


def test_a_change_through_the_mount_keeps_the_rest_of_the_file_cached(box, export):
    export.put("file", 4 * MIB)
    mount = box.mount(export)
    expected = b"new" + (mount / "file").read_bytes()[3:]
    with opened(mount / "file", os.O_WRONLY) as file:
        os.write(file, b"new")
    (mount / "file").chmod(0o600)

    assert (mount / "file").read_bytes() == expected
    assert mount.status()["fetched_bytes"] < 5 * MIB


def test_appends_from_two_clients_in_turn_all_land(box, export):
    flags = os.O_WRONLY | os.O_APPEND
    export.put("log", b"")
    one, other = (box.mount(export, backing={"revalidate": "1h"}) for _ in range(2))
    with opened(one / "log", flags) as first, opened(other / "log", flags) as second:
        for _ in range(3):
            os.write(first, b"a")
            os.write(second, b"b")
    assert (export / "log").read_bytes() == b"ababab"


@pytest.mark.parametrize("how", ["unlink", "rename", "rename without links", "rmtree"])
def test_an_open_file_outlives_its_name_and_leaves_nothing(box, export, how):
    export.put("directory/file", MIB)
    mount = box.mount(export)
    path = mount / "directory/file"
    if how == "rename without links":
        export.proxy.fail("LINK", ERR_NOTSUPP)

    with opened(path, os.O_RDWR) as file:
        if how == "unlink":
            path.unlink()
        elif how == "rmtree":
            shutil.rmtree(path.parent)
        else:
            (mount / "new").write_bytes(b"new")
            (mount / "new").rename(path)
        assert os.pwrite(file, b"more", MIB) == 4
        assert os.pread(file, 2 * MIB, 0) == content(MIB, "directory/file") + b"more"
        assert os.fstat(file).st_nlink == 0
        assert not list(mount.path.rglob(".nfs*"))
        assert len(list(export.path.rglob(".nfs*"))) == 1
    eventually(lambda: not list(export.path.rglob(".nfs*")))


@pytest.mark.parametrize("links", [True, False])
def test_a_failed_rename_leaves_an_open_target_as_it_was(box, export, links):
    export.put("source", b"source")
    export.put("target", b"target")
    mount = box.mount(export)

    def rule(call):
        if call.procedure == "LINK" and not links:
            return ERR_NOTSUPP
        return (
            ERR_ACCES if call.procedure == "RENAME" and b"source" in bytes(call.arguments) else None
        )

    export.proxy.rule = rule
    with opened(mount / "target"), fails_with(errno.EACCES):
        (mount / "source").rename(mount / "target")
    assert sorted(os.listdir(export.path)) == ["source", "target"]
    assert (export / "target").read_bytes() == b"target"


def test_a_removed_file_is_never_moved_out_of_a_private_directory(box, export):
    export.mkdir("private", 0o700)
    export.put("private/file", b"readable by all who reach it")
    mount = box.mount(export)
    with opened(mount / "private/file"):
        with fails_with(errno.ENOTEMPTY):
            shutil.rmtree(mount / "private")
        assert os.listdir(export.path) == ["private"]
    (mount / "private").rmdir()


@pytest.mark.parametrize(
    "fault", [None, ("READDIRPLUS", ERR_NOTSUPP), ("READDIRPLUS", ERR_BAD_COOKIE, 1)]
)
def test_a_directory_of_many_replies_is_listed_and_removed(box, export, fault):
    names = {str(number).ljust(200 + number % 50, "x") for number in range(160)}
    for name in names:
        export.put(f"many/{name}", b"")
    mount = box.mount(export)
    if fault:
        export.proxy.fail(*fault)

    assert sorted(os.listdir(mount / "many")) == sorted(names)
    for entry in os.scandir(mount / "many"):
        os.unlink(entry)
    assert os.listdir(export / "many") == []


def test_a_server_with_small_transfers(box, exports):
    sizes = dict.fromkeys(["MaxRead", "MaxWrite", "PrefRead", "PrefWrite"], 12 * KIB)
    export = exports(**sizes)
    export.put("old", MIB + 1)
    mount = box.mount(export)
    (mount / "new").write_bytes((mount / "old").read_bytes())
    assert (export / "new").read_bytes() == content(MIB + 1, "old")


def test_what_the_protocol_lacks_fails_plainly(box, exports):
    export = exports(acls=True)  # this server answers for ACLs, and has none
    export.put("file", b"data")
    mount = box.mount(export)
    for name, value in ("user.note", b"x"), (ACCESS_ACL, acl_attribute(BOB_MAY_READ)):
        with fails_with(errno.EOPNOTSUPP):
            os.setxattr(mount / "file", name, value)
    with opened(mount / "file", os.O_RDWR) as file, fails_with(errno.EOPNOTSUPP):
        kernel.fallocate(file, 0, 0, MIB)
    with fails_with(errno.EINVAL):
        kernel.rename(mount / "file", mount / "other", kernel.RENAME_NOREPLACE)
    with fails_with(errno.ENAMETOOLONG):
        os.symlink("x" * 4090, mount / "link")
    assert os.listdir(export.path) == ["file"]


ACCESS_ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
OWNER, USER, GROUP, MASK, OTHER, DEFAULT_FLAG, NO_ID = 1, 2, 4, 16, 32, 0x1000, 2**32 - 1


def acl(owner, group, other, mask=None, **users):
    """Entries of a tag, an id and rights."""
    named = [(USER, {"bob": BOB}[name].uid, rights) for name, rights in users.items()]
    masks = [] if mask is None else [(MASK, NO_ID, mask)]
    return [(OWNER, NO_ID, owner), *named, (GROUP, NO_ID, group), *masks, (OTHER, NO_ID, other)]


def acl_attribute(entries):
    packed = (struct.pack("<HHI", tag, rights, who) for tag, who, rights in entries)
    return struct.pack("<I", 2) + b"".join(packed)


def acl_on_the_wire(entries, flag=0):
    numbers = (number for tag, who, rights in entries for number in (tag | flag, who, rights))
    return words(len(entries), len(entries), *numbers)


BOB_MAY_READ = acl(6, 4, 0, mask=4, bob=4)


class AclServer:
    """Stands in for the NFSACL service, which Debian's Ganesha has only in name."""

    def __init__(self):
        self.stored = {}  # by file handle

    def __call__(self, call):
        if call.procedure not in ("GETACL", "SETACL"):
            return None
        handle, rest = call.split()
        if call.procedure == "SETACL":
            self.stored[handle] = bytes(rest[4:])
            return words(0, 0)
        plain = acl_on_the_wire(acl(7, 7, 7, mask=7)) + acl_on_the_wire([])
        return words(0, 0, 0xF) + self.stored.get(handle, plain)


def test_acls_go_to_a_server_that_has_them_and_come_back(box, export):
    export.proxy.rule = server = AclServer()
    export.put("file", b"data", mode=0o640)
    mount = box.mount(export)
    with fails_with(errno.ENODATA):
        os.getxattr(mount / "file", ACCESS_ACL)

    os.setxattr(mount / "file", ACCESS_ACL, acl_attribute(BOB_MAY_READ))
    assert list(server.stored.values()) == [acl_on_the_wire(BOB_MAY_READ) + acl_on_the_wire([])]
    assert os.getxattr(box.mount(export) / "file", ACCESS_ACL) == acl_attribute(BOB_MAY_READ)
    assert os.listxattr(mount / "file") == [ACCESS_ACL]

    os.removexattr(mount / "file", ACCESS_ACL)
    assert os.listxattr(mount / "file") == []


def test_no_acl_is_changed_below_a_directory_that_the_server_closes(box, exports):
    export = exports(squash=True, link={})
    export.proxy.rule = server = AclServer()
    export.mkdir("private", 0o700, ALICE)
    export.put("private/file", b"data")
    mount = box.mount(export, backing={"revalidate": "1h"})
    ALICE.call((mount / "private/file").stat)

    with fails_with(errno.EACCES):
        os.setxattr(mount / "private/file", ACCESS_ACL, acl_attribute(BOB_MAY_READ))
    with fails_with(errno.EACCES):
        os.removexattr(mount / "private/file", ACCESS_ACL)
    assert not server.stored


def test_a_default_acl_takes_the_place_of_the_umask(box, export):
    export.proxy.rule = server = AclServer()
    export.mkdir("team")
    mount = box.mount(export)
    os.setxattr(mount / "team", DEFAULT_ACL, acl_attribute(acl(7, 7, 0)))
    assert next(iter(server.stored.values())).count(words(OTHER | DEFAULT_FLAG)) == 1

    for name, mode in ("team/file", 0o660), ("file", 0o644):
        (mount / name).touch(0o666, exist_ok=False)
        assert (export / name).stat().st_mode & 0o777 == mode
