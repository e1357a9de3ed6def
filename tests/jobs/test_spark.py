"""PySpark on file:// paths in a mount, under two uids."""

from pathlib import Path

import pytest

from support import ALICE, BOB
from support.spark import Spark

SALES = Path(__file__).with_name("sales.py")
ROWS = 120_000

pytestmark = pytest.mark.time_limit(400)


def test_two_users_get_the_answers_of_a_plain_directory_and_share_what_is_fetched(box):
    store = box.store()
    slow = box.slow_store(60, 5, path=store.path) if box.storage == "dir" else None
    writing, reading = box.mount(slow or store), box.mount(slow or store)
    plain = box.directory("plain")
    alice, bob = Spark(box, ALICE, SALES), Spark(box, BOB, SALES)

    alice.call("write", plain, ROWS)
    expected = alice.call("query", plain)
    assert sum(rows for _, rows, *_ in expected["regions"]) == ROWS
    assert expected["text"][0] == ROWS // 10

    for spark, user in (alice, ALICE), (bob, BOB):
        spark.call("write", writing / user.name, ROWS)
        assert spark.call("query", writing / user.name) == expected
        assert {path.stat().st_uid for path in (store / user.name).rglob("*")} == {user.uid}
        assert not list((store / user.name).rglob("_temporary"))

    # The second mount has read nothing yet.
    assert alice.call("query", reading / "alice") == expected
    assert reading.tenant(ALICE)["miss_bytes"] > 0
    fetched = slow and slow.fetched
    assert bob.call("query", reading / "alice") == expected
    assert reading.tenant(BOB)["hit_bytes"] == reading.tenant(BOB)["read_bytes"] > 0
    if slow:
        assert slow.fetched == fetched
