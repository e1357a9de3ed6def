"""Hadoop's own client, and Java's mapped files, as a user who did not mount."""

import collections
import random
import zlib
from pathlib import Path

import pytest

from support import ALICE, MIB, ROOT, read_all
from support.build import provide

pytestmark = pytest.mark.time_limit(200)


@pytest.fixture
def java(box):
    """Compiles one of the programs here, and runs it as Alice."""
    home = box.directory("java")
    jars = f"{home}:{provide('hadoop')}/*"

    def run(program, *arguments):
        ROOT.run("javac", "-cp", jars, "-d", home, Path(__file__).with_name(f"{program}.java"))
        return ALICE.run("java", "-XX:TieredStopAtLevel=1", "-cp", jars, program, *arguments).stdout

    return run


@pytest.mark.parametrize("committer", [1, 2])
def test_map_reduce_commits_its_output(box, store, mount, java, committer):
    words = [f"word{number}" for number in random.Random(1).choices(range(500), k=90_000)]
    for part in range(3):
        store.put(f"input/{part}.txt", "\n".join(words[part::3]).encode())
    scratch = box.directory("hadoop")
    settings = {
        "mapreduce.framework.name": "local",
        "mapreduce.fileoutputcommitter.algorithm.version": committer,
        "mapreduce.job.reduces": 2,
        "mapreduce.client.completion.pollinterval": 100,
        "mapreduce.jobtracker.staging.root.dir": scratch,
        "hadoop.tmp.dir": scratch,
    }
    flags = [f"-D{key}={value}" for key, value in settings.items()]
    java("WordCount", *flags, (mount / "input").as_uri(), (mount / "output").as_uri())

    names = sorted(path.name for path in (store / "output").glob("[!.]*"))
    assert names == ["_SUCCESS", "part-r-00000", "part-r-00001"]
    assert {path.stat().st_uid for path in (store / "output").iterdir()} == {ALICE.uid}
    lines = [line for name in names for line in (mount / "output" / name).read_text().splitlines()]
    assert sorted(lines) == sorted(f"{w}\t{n}" for w, n in collections.Counter(words).items())
    assert mount.tenant(ALICE)["read_bytes"] >= sum(map(len, words))


@pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])
def test_file_channel_map_reads_and_writes(store, mount, java, warm):
    data = store.put("file", 3 * MIB + 17, owner=ALICE).read_bytes()
    if warm:
        ALICE.call(read_all, mount / "file")
    assert int(java("MapFile", mount / "file", MIB, "mapped")) == zlib.crc32(data)
    expected = data[:MIB] + b"mapped" + data[MIB + 6 :]
    assert (store / "file").read_bytes() == (mount / "file").read_bytes() == expected
