"""The Spark side of parquet.py."""

COLUMNS = 20


def write_table(spark, path, size):
    """Random doubles, which do not compress, in files of one row group."""
    rows, files = size // (8 * COLUMNS), max(2, size // 125_000_000)
    columns = [f"rand({number}) as c{number}" for number in range(COLUMNS)]
    table = spark.range(rows, numPartitions=files).selectExpr(*columns)
    table.write.options(**{"compression": "none", "parquet.enable.dictionary": "false"}).parquet(
        path
    )


def query(spark, path):
    return spark.read.parquet(path).where("c3 < c12").count()
