"""Runs fio. One process takes all the turns of a round, since starting it outlasts a turn."""

import dataclasses
import json

from support import ROOT

# A turn opens its file again after each pass, as a job that reads it once would. Reading the same
# pages over and over through one descriptor would measure only the kernel's page cache.
COMMON = {
    "ioengine": "psync",
    "iomem": "mmap",  # some processors copy five times slower to a buffer that is not aligned
    "loops": 1_000_000,
    "invalidate": 0,
    "allow_file_create": 0,
    "random_generator": "lfsr",
    "randrepeat": 0,
    "gtod_reduce": 1,
    "disk_util": 0,
    "group_reporting": 1,
}


@dataclasses.dataclass(frozen=True)
class Turn:
    """One contender's go at a piece of work: the options of each job that runs in it."""

    contender: str
    jobs: list


@dataclasses.dataclass(frozen=True)
class Speed:
    bytes_per_second: float
    calls_per_second: float


def as_user(user):
    return {"uid": user.uid, "gid": user.gid}


def _section(name, options):
    return f"[{name}]\n" + "".join(f"{key}={value}\n" for key, value in options.items())


def _speed(group):
    side = max(group["read"], group["write"], key=lambda side: side["total_ios"])
    if group["error"] or not side["total_ios"]:
        raise RuntimeError(f"fio did no work, or failed: {group['job options']}")
    return Speed(side["bw_bytes"], side["iops"])


def take_turns(turns, seconds):
    """Runs the turns one after another, each for at most `seconds`, and returns their speeds."""
    text = _section("global", COMMON | {"runtime": f"{seconds * 1000:.0f}ms"})
    for number, turn in enumerate(turns):
        for index, options in enumerate(turn.jobs):
            text += _section(f"turn{number}.{index}", options | {"stonewall": int(index == 0)})
    output = ROOT.run("fio", "--output-format=json", "-", input=text).stdout
    groups = json.loads(output[output.index("{") :])["jobs"]
    return {turn.contender: _speed(group) for turn, group in zip(turns, groups, strict=True)}


def alternate(turns, rounds, seconds):
    """Each contender's speed in every round. The order moves on by one each time."""
    speeds = {turn.contender: [] for turn in turns}
    for number in range(rounds):
        first = number % len(turns)
        for contender, speed in take_turns(turns[first:] + turns[:first], seconds).items():
            speeds[contender].append(speed)
    return speeds
