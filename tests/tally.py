"""Adds up the steps that scripts/test has run, from what each left in the given directory.

NAME.status holds a step's exit status and seconds. Its cases are in NAME.xml (pytest) or
NAME.json (meson); a step with neither is one case.
"""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def pytest_cases(report):
    for case in ElementTree.parse(report).iter("testcase"):
        if case.find("failure") is not None or case.find("error") is not None:
            yield "failed"
        else:
            yield "passed" if case.find("skipped") is None else "skipped"


def meson_cases(log):
    for program in map(json.loads, log.read_text().splitlines()):
        lines = re.findall(r"^(?:not )?ok \d+.*", program.get("stdout", ""), re.MULTILINE)
        cases = [
            "skipped" if "# SKIP" in line else "passed" if line.startswith("ok") else "failed"
            for line in lines
        ]
        whole = {"OK": "passed", "SKIP": "skipped"}.get(program["result"], "failed")
        yield from cases
        if not cases or (whole == "failed" and "failed" not in cases):
            yield whole


def count(step, succeeded):
    cases = Counter()
    for suffix, reader in (".xml", pytest_cases), (".json", meson_cases):
        if step.with_suffix(suffix).exists():
            cases.update(reader(step.with_suffix(suffix)))
    if not succeeded:
        cases["failed"] = max(cases["failed"], 1)
    return cases or Counter(passed=1)


def in_words(cases):
    skipped = f", {cases['skipped']} skipped" if cases["skipped"] else ""
    return f"{cases['passed']} passed, {cases['failed']} failed{skipped}"


def main(results):
    total = Counter()
    print()
    for step in sorted(Path(results).glob("*.status"), key=lambda path: path.stat().st_mtime_ns):
        status, seconds = step.read_text().split()
        cases = count(step, status == "0")
        print(f"{step.stem:<14}{seconds:>4} s   {in_words(cases)}")
        total += cases
    skipped = total.pop("skipped", 0)
    print(f"\n{skipped} skipped, and not counted below" if skipped else "")
    print(in_words(total))
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
