"""Programs that lean on the corners of a filesystem."""

import contextlib
import os
import sqlite3

from support import ALICE, BOB, MIB, content, opened


def test_sqlite_in_wal_mode_with_several_writers(store, mount):
    def connect(place):
        return contextlib.closing(sqlite3.connect(place / "db", timeout=60, isolation_level=None))

    def create():
        with connect(mount) as db:
            assert db.execute("pragma journal_mode = wal").fetchone() == ("wal",)
            db.execute("create table rows (number integer unique, padding)")

    def insert():
        with connect(mount) as db:
            db.execute("pragma synchronous = normal")
            db.execute("pragma wal_autocheckpoint = 50")
            for _ in range(100):
                db.execute("insert into rows select count(*), randomblob(3000) from rows")

    def summary(place):
        with connect(place) as db:
            assert db.execute("pragma integrity_check").fetchall() == [("ok",)]
            return db.execute("select count(*), max(number) from rows").fetchone()

    ALICE.call(create)
    for writer in [ALICE.start(insert) for _ in range(3)]:
        writer.result()
    assert ALICE.call(summary, mount) == ALICE.call(summary, store) == (300, 299)


def test_git_clones_and_checks_a_repository(box, mount):
    def git(*arguments):
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        return ALICE.run("git", *identity, *arguments).stdout

    origin = box.directory() / "origin"
    git("init", origin)
    for version in range(3):
        for number in range(40):
            (origin / f"{number % 5}").mkdir(exist_ok=True)
            (origin / f"{number % 5}/{number}").write_bytes(content(number * 999, version))
        git("-C", origin, "add", ".")
        git("-C", origin, "commit", "-m", f"{version}")

    git("clone", origin.as_uri(), mount / "packed")
    git("clone", mount / "packed", mount / "linked")
    git("-C", mount / "linked", "checkout", "HEAD~2")
    git("-C", mount / "linked", "gc", "--prune=now")
    for clone in mount / "packed", mount / "linked":
        assert git("-C", clone, "fsck", "--full", "--strict") == ""
        assert git("-C", clone, "status", "--porcelain") == ""
    assert (mount / "packed/4/39").read_bytes() == content(39 * 999, 2)
    assert (mount / "linked/4/39").read_bytes() == content(39 * 999, 0)


def test_a_file_is_used_after_it_and_its_directory_are_gone(box, store):
    store.mkdir("directory")
    data = store.put("directory/file", MIB, owner=BOB).read_bytes()
    mount = box.mount(store, backing={"revalidate": 0})

    def open_unlink_rmdir_read():
        with opened(mount / "directory/file", os.O_RDWR) as file:
            (mount / "directory/file").unlink()
            (mount / "directory").rmdir()
            assert os.listdir(mount) == []
            os.pwrite(file, b"more", MIB)
            os.fchmod(file, 0o600)
            assert os.fstat(file).st_size == MIB + 4
            return os.read(file, 2 * MIB)

    assert BOB.call(open_unlink_rmdir_read) == data + b"more"
