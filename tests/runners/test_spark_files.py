"""Parquet that Spark writes is the same to Spark after `filter`."""

import os
import subprocess
import sys

from cluster import HOME, PACKAGES
from support import COMMAND
from tables import files_limited_to

from sketchbound.pipelines import build

LEAKED = "a question that is in the benchmark"
PROGRAM = f"""
import subprocess, sys
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[1]").config(map={{
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.parquet.compression.codec": "uncompressed",
}}).getOrCreate()
rows = spark.sql('''
    select id, if(id % 3 = 0, '{LEAKED}', concat('another text ', id)) as text,
        timestamp'9999-12-31 23:59:59.999999' as never, timestamp'1969-07-20 20:17:40.5' as landing,
        array(timestamp'0001-01-01 12:00:00', null) as firsts, date'1500-01-01' as early,
        named_struct('at', timestamp_seconds(id), 'local', timestamp_ntz'2020-01-01') as inner,
        map(id, array(array(id))) as pairs, cast(id as decimal(5, 2)) as narrow,
        cast(id as decimal(30, 2)) as wide, interval '3' month as months, interval '3' day as days,
        cast(id as tinyint) as small, cast('ab' as binary) as raw
    from range(0, 30, 1, 1)''')
for layout, legacy, calendar in (("new", "false", "CORRECTED"), ("old", "true", "LEGACY")):
    spark.conf.set("spark.sql.parquet.writeLegacyFormat", legacy)
    spark.conf.set("spark.sql.parquet.int96RebaseModeInWrite", calendar)
    spark.conf.set("spark.sql.parquet.datetimeRebaseModeInWrite", calendar)
    rows.write.parquet("in/" + layout)
    flags = ["--column", "text", "--drop", "-o", "out/" + layout]
    subprocess.run([sys.argv[1], "filter", "bench", "in/" + layout, *flags], check=True)
    original = spark.read.parquet("in/" + layout).where("id % 3 > 0")
    copy = spark.read.parquet("out/" + layout + "/*.parquet")
    assert copy.schema == original.schema, copy.schema
    found, wanted = (
        one.selectExpr("cast(struct(*) as string)").collect() for one in (copy, original)
    )
    assert found == wanted and len(found) == 20 and "9999-12-31" in found[0][0], found
"""


def test_spark_reads_back_what_it_wrote(tmp_path):
    (tmp_path / "questions").write_text(LEAKED)
    build(tmp_path / "questions", tmp_path / "bench", ngram=3)
    package = HOME / PACKAGES["spark"].replace("==", "-")
    [py4j] = package.glob("pyspark/python/lib/py4j-*.zip")
    environment = os.environ | {
        "PYTHONPATH": f"{package}{os.pathsep}{py4j}",
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_HOME": str(package / "pyspark"),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(tmp_path),
    }
    with files_limited_to(1 << 26):
        command = [sys.executable, "-c", PROGRAM, COMMAND]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=600)
    for folder, has_leak in (("in", True), ("out", False)):
        files = (tmp_path / folder).glob("*/*.parquet")
        assert [LEAKED.encode() in file.read_bytes() for file in files] == [has_leak] * 2
