"""A Spark query that reads 2 of the 20 columns of a Parquet table on slow storage."""

import collections
from pathlib import Path

from speedbench import cold
from speedbench.contenders import FAIRFS, PAGE_CACHE, STORAGE
from speedbench.report import Comparison
from support import ALICE, kernel
from support.spark import Spark

MB_PER_SECOND, LATENCY_MS = 100, 2
FETCHED = "bytes fetched"


def first_and_second_query(box, spark, store, contender, answer):
    """Through a new mount, on a link of its own."""
    slow = box.slow_store(MB_PER_SECOND, LATENCY_MS, path=store.path)
    path = cold.MOUNTERS[contender](box, slow)
    figures = {}
    for work in "first query", "second query":
        if spark.call("query", path / "table") != answer:
            raise RuntimeError(f"the query has another answer through {contender}")
        figures[work] = spark.seconds
        figures.setdefault(FETCHED, slow.fetched / 1e6)
    kernel.umount(path, kernel.MNT_DETACH)
    return figures


def run(box, effort, report):
    size = effort.choose(1_000_000_000, short=200_000_000)
    store = box.store()
    spark = Spark(box, ALICE, Path(__file__).with_name("parquet_job.py"))
    spark.call("write_table", store / "table", size)
    for _ in range(3):  # until the JVM has compiled the query
        answer = spark.call("query", store / "table")

    figures = collections.defaultdict(lambda: collections.defaultdict(list))
    for _ in range(effort.choose(2, short=1)):
        for work in "first query", "second query":
            spark.call("query", store / "table")
            figures[work][PAGE_CACHE].append(spark.seconds)
        for contender in cold.MOUNTERS:
            for work, value in first_and_second_query(box, spark, store, contender, answer).items():
                figures[work][contender].append(value)

    fetched = Comparison({FETCHED: figures.pop(FETCHED)})
    report.target("Parquet, fetched to asked for", fetched.ratios(FAIRFS, STORAGE), most=1.5)
    report.section(
        "Spark on Parquet",
        f"2 of 20 columns of a {size / 1e9:g} GB table, over {MB_PER_SECOND} MB/s and"
        f" {LATENCY_MS} ms. The page cache reads a local disk. Lower is better.",
        Comparison(figures).table(PAGE_CACHE, "s"),
        "With no cache, the first query fetches just what it asks for:",
        fetched.table(STORAGE, "MB"),
    )
