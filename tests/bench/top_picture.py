#!/usr/bin/env python3
"""Runs four tenants on a slow store, and draws what `fairfs top` shows of them as an SVG.

usage: tests/bench/top_picture.py BUILD_DIRECTORY > docs/top.svg
"""

import os
import random
import re
import sys
import time
from pathlib import Path
from xml.sax.saxutils import escape

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import ALICE, BOB, CAROL, KIB, MIB, Sandbox, kernel, opened, stranger
from support.terminal import Terminal

COLUMNS, LINES, CELL_WIDTH, CELL_HEIGHT, MARGIN = 80, 18, 9, 19, 14
BACKGROUND, FOREGROUND, FAINT = "#1b1e24", "#dcdfe4", "#8b929e"
COLOURS = {31: "#f47067", 32: "#7fc97f", 33: "#e5c07b", 36: "#56b6c2"}
SHADES = {"█": 1, "▓": 0.8, "▒": 0.6}  # drawn as boxes, since fonts leave gaps between them
DIM, REVERSE = 2, 7

FILES = {
    "sales/2024.parquet": 48 * MIB,
    "sales/customers.parquet": 16 * MIB,
    "models/features.bin": 96 * MIB,
    "logs/archive.tar": 512 * MIB,
    "web/index.db": 16 * MIB,
}
JOBS = [
    (ALICE, ["sales/2024.parquet", "sales/customers.parquet"], 120e6),
    (BOB, ["sales/2024.parquet", "models/features.bin"], 150e6),
    (CAROL, ["logs/archive.tar"], 100e6),
    (stranger(1), ["web/index.db"], 40e6),
]
TENANTS = [
    {"name": "etl", "users": [ALICE], "reserve": "32MiB"},
    {"name": "backup", "users": [CAROL], "bandwidth": "20MB/s"},
    {"name": "web", "users": [stranger(1)], "reserve": "32MiB"},
]


def read_for_ever(mount, names, rate):
    chunk = 256 * KIB
    while True:
        (name,) = random.choices(names, [FILES[name] for name in names])
        with opened(mount / name) as descriptor:
            start = random.randrange(0, FILES[name], 4 * MIB)
            for offset in range(start, start + 4 * MIB, chunk):
                os.pread(descriptor, chunk, offset)
        time.sleep(4 * MIB / rate)


def capture(build):
    with Sandbox(build, time_limit=170, fast_lane=False) as box:
        store = box.slow_store(200, 2)
        for name, size in FILES.items():
            store.put(name, size)
        kernel.mount("tmpfs", "/mnt", "tmpfs")  # only in the sandbox's own namespace
        point = Path("/mnt/data")
        point.mkdir()
        mount = box.mount(store, at=point, cache={"size": "192MiB"}, tenants=TENANTS)
        for user, names, rate in JOBS:
            user.start(read_for_ever, mount, names, rate)
        time.sleep(45)
        terminal = Terminal(box, box.binary, "top", point, columns=COLUMNS, lines=LINES)
        terminal.wait_for("parquet")
        return terminal.screen(styles=True)


def runs(screen):
    """Each stretch of text with its line, its column and the attributes in force."""
    attributes = set()
    for line, text in enumerate(screen.splitlines()):
        column = 0
        for codes, run in re.findall(r"\x1b\[([\d;]*)m|(█+|▓+|▒+|[^\x1b█▓▒]+)", text):
            for code in [] if run else [int(code or 0) for code in codes.split(";")]:
                attributes = set() if code == 0 else attributes
                attributes = attributes - set(COLOURS) if 30 <= code <= 39 else attributes
                attributes = attributes | {code}
            if run:
                yield line, column, run, attributes
                column += len(run)


def draw_run(line, column, text, attributes):
    x, y = MARGIN + column * CELL_WIDTH, MARGIN + line * CELL_HEIGHT
    plain = FAINT if DIM in attributes else FOREGROUND
    colour = next((COLOURS[code] for code in attributes if code in COLOURS), plain)
    if text[0] in SHADES or REVERSE in attributes:
        yield (
            f'<rect x="{x}" y="{y + 1}" width="{len(text) * CELL_WIDTH}" height="{CELL_HEIGHT - 2}"'
            f' fill="{colour}" opacity="{SHADES.get(text[0], 1)}"/>'
        )
        colour = BACKGROUND
    # Each word is placed by itself, so that the columns line up in any font.
    for word in re.finditer(r"[^ █▓▒]+", text):
        yield (
            f'<text x="{x + word.start() * CELL_WIDTH}" y="{y + 14}" fill="{colour}"'
            f' textLength="{len(word[0]) * CELL_WIDTH}">{escape(word[0])}</text>'
        )


def draw(screen):
    width, height = COLUMNS * CELL_WIDTH + 2 * MARGIN, LINES * CELL_HEIGHT + 2 * MARGIN
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="15">'
    )
    yield "<title>fairfs top, with four tenants on a full cache</title>"
    yield f'<rect width="{width}" height="{height}" rx="8" fill="{BACKGROUND}"/>'
    for run in runs(screen):
        yield from draw_run(*run)
    yield "</svg>"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(*draw(capture(sys.argv[1])), sep="\n")
