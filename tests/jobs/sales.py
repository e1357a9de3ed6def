"""A Spark job on made-up sales, as any user might write it. It knows nothing of fairfs."""

from pyspark.sql import functions as sql


def write(spark, place, rows):
    sales = spark.range(0, rows, numPartitions=4).select(
        "id",
        (sql.col("id") % 3).alias("region"),
        sql.pmod(sql.xxhash64("id"), sql.lit(10_000)).alias("cents"),
        sql.sha2(sql.col("id").cast("string"), 256).alias("receipt"),
    )
    sales.write.mode("overwrite").partitionBy("region").parquet(f"{place}/parquet")
    lines = sales.where("id % 10 = 0").select(sql.concat_ws(" ", "region", "cents", "receipt"))
    lines.write.mode("overwrite").text(f"{place}/text")


def query(spark, place):
    """Rows, takings and a checksum of the receipts by region, and the same of the text."""
    regions = (
        spark.read.parquet(f"{place}/parquet")
        .groupBy("region")
        .agg(sql.count("id"), sql.sum("cents"), sql.sum(sql.crc32("receipt")))
    )
    text = spark.read.text(f"{place}/text").agg(sql.count("value"), sql.sum(sql.crc32("value")))
    return {"regions": sorted(regions.collect()), "text": text.first()}
