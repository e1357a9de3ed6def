"""A Spark standalone cluster whose machines each have their own mount of one NFS export."""

import contextlib
import re
from pathlib import Path

import pytest

from support import ALICE, eventually
from support.build import provide
from support.ganesha import Export
from support.nfs_proxy import Proxy
from support.spark import Spark

SALES = Path(__file__).with_name("sales.py")
ROWS = 60_000
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"  # six JVMs share a small machine
SETTINGS = {
    "spark.cores.max": "2",
    "spark.executor.memory": "512m",
    "spark.executor.extraJavaOptions": QUICK_START,
    "spark.driver.extraJavaOptions": QUICK_START,
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.scheduler.maxRegisteredResourcesWaitingTime": "200s",
    "spark.task.maxFailures": "1",  # a retry would hide a fault of the mount
}


@contextlib.contextmanager
def daemon(box, name, *arguments, wrapper=()):
    """Runs a master or a worker as alice, on loopback and on ports that the system picks."""
    home = box.directory("daemon")
    spark = next(provide("spark").glob("lib/*/site-packages/pyspark"))
    process = box.spawn(
        *wrapper,
        *("setpriv", f"--reuid={ALICE.uid}", f"--regid={ALICE.gid}", "--clear-groups"),
        *(spark / "bin/spark-class", f"org.apache.spark.deploy.{name}"),
        *("--host", "127.0.0.1", "--port", 0, "--webui-port", 0, *arguments),
        cwd=home,
        env={
            "HOME": str(home),
            "SPARK_HOME": str(spark),
            "SPARK_DAEMON_JAVA_OPTS": QUICK_START,
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_LOCAL_DIRS": str(home),
            "SPARK_WORKER_DIR": str(home),
            "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        },
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


def logged(process, pattern):
    def match():
        assert process.poll() is None, process.log.read_text()
        return re.search(pattern, process.log.read_text())

    return eventually(match, within=200, every=0.2)[0]


def seeing(mount, at):
    """A wrapper for a command that is to find this mount at that path, as on another machine."""
    return [
        "unshare",
        "--mount",
        "sh",
        "-ec",
        'mount --bind "$0" "$1"; shift; exec "$@"',
        mount,
        at,
    ]


@pytest.mark.time_limit(600)
def test_two_workers_write_a_table_and_read_it_back(box, exports):
    export = exports(squash=True)
    shared = box.mount(export).path  # the driver's
    links = [box.enter_context(Proxy(export.server)) for _ in range(2)]
    mounts = [box.mount(Export(export.server, link)) for link in links]

    with contextlib.ExitStack() as cluster:
        master = cluster.enter_context(daemon(box, "master.Master"))
        url = logged(master, r"spark://127\.0\.0\.1:\d+")
        for mount in mounts:
            options = ["--cores", 1, "--memory", "1g", url]
            worker = daemon(box, "worker.Worker", *options, wrapper=seeing(mount, shared))
            cluster.enter_context(worker)
        spark = Spark(box, ALICE, SALES, SETTINGS | {"spark.master": url})
        cluster.callback(spark.stop)

        plain = box.directory("plain")
        spark.call("write", plain, ROWS)
        expected = spark.call("query", plain)
        assert sum(rows for _, rows, *_ in expected["regions"]) == ROWS

        # The second table replaces one that every machine has cached names and data of.
        spark.call("write", shared / "sales", ROWS // 2)
        assert spark.call("query", shared / "sales")["text"][0] == ROWS // 20
        spark.call("write", shared / "sales", ROWS)
        assert spark.call("query", shared / "sales") == expected

    for mount, link in zip(mounts, links, strict=True):
        assert "WRITE" in link.calls
        assert mount.tenant(ALICE)["read_bytes"] > 0
    table = list((export / "sales").rglob("*"))
    assert {path.stat().st_uid for path in table} == {ALICE.uid}
    assert not [path for path in table if path.name.startswith((".nfs", "_temporary"))]
