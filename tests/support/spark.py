"""Unmodified PySpark, running as one user."""

import json
import shutil
import subprocess
from pathlib import Path

from support.build import provide


class Spark:
    """One session, which lasts as long as the sandbox, so that a JVM starts only once.

    `script` is a Python file of functions that take the session and then plain values.
    """

    def __init__(self, box, user, script, settings=None):
        home = box.directory("spark")
        driver = Path(__file__).with_name("spark_driver.py")
        copies = [shutil.copyfile(source, home / Path(source).name) for source in (driver, script)]
        python = str(provide("spark") / "bin/python")
        settings = {
            "spark.master": "local[2]",
            "spark.local.dir": str(home),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": "2",
        } | (settings or {})
        self._driver = box.spawn(
            *(python, *copies, json.dumps(settings)),
            user=user,
            cwd=home,
            env={
                "HOME": str(home),
                "PYSPARK_PYTHON": python,
                "SPARK_LOCAL_IP": "127.0.0.1",
                "SPARK_LOCAL_HOSTNAME": "localhost",
            },
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.seconds = None  # how long the last call took
        box.callback(self.stop)

    def call(self, function, *arguments):
        """Returns what the script's function does. Paths reach it as file:// URLs."""
        words = [word.as_uri() if isinstance(word, Path) else word for word in arguments]
        print(json.dumps([function, *words]), file=self._driver.stdin, flush=True)
        reply = self._driver.stdout.readline()
        assert reply, f"Spark failed:\n{self._driver.log.read_text()[-8000:]}"
        value, self.seconds = json.loads(reply)
        return value

    def stop(self):
        if self._driver.returncode is None:
            self._driver.communicate(timeout=60)
