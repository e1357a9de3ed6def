"""The other end of support.spark: calls a script's functions, one for each line of input."""

import json
import os
import runpy
import sys
import time

from pyspark.sql import SparkSession


def main(script, settings):
    # The JVM inherits standard output, so the replies need a descriptor of their own.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    functions = runpy.run_path(script)
    with SparkSession.builder.config(map=json.loads(settings)).getOrCreate() as session:
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            start = time.monotonic()
            value = functions[name](session, *arguments)
            print(json.dumps([value, time.monotonic() - start]), file=replies, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
