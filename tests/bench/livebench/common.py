"""Timing reads, and reading the difference between two reports."""

import contextlib
import os
import time

from support import KIB, opened
from support.files import in_threads

CHUNK = 64 * KIB


def chart(name, title, unit, groups):
    return {"name": name, "title": title, "unit": unit, "groups": groups}


def timed_pass(path, threads=1):
    """Seconds to read a file once, each thread taking one part of it."""
    size = os.path.getsize(path)

    def read_part(part):
        with opened(path) as file:
            for offset in range(part * size // threads, (part + 1) * size // threads, CHUNK):
                os.pread(file, CHUNK, offset)

    start = time.perf_counter()
    in_threads(read_part, range(threads))
    return time.perf_counter() - start


def forever(function, *arguments):
    while True:
        function(*arguments)


@contextlib.contextmanager
def meanwhile(user, function, *arguments):
    """Has the user call a function over and over."""
    call = user.start(forever, function, *arguments)
    try:
        yield
        if call.wait():
            call.result()
    finally:
        call.kill()
        call.wait(None)


class Progress:
    """What a tenant gets from now until each figure is asked for."""

    def __init__(self, mount, user):
        self._mount, self._user = mount, user
        self._before = self._counts()

    def _counts(self):
        try:
            tenant = self._mount.tenant(self._user)
        except KeyError:
            return 0, 0, 0, 0
        read = tenant["read_bytes"]
        return read, tenant["hit_bytes"], tenant["effective"] * read, tenant["delay_seconds"]

    def figures(self):
        pairs = zip(self._counts(), self._before, strict=True)
        read, hit, effective, delay = (now - before for now, before in pairs)
        return {"hit": hit / read, "effective": effective / read, "delay": delay}
