"""Making, reading and waiting."""

import contextlib
import errno
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def content_in_pieces(size, seed):
    generator = random.Random(str(seed))
    for offset in range(0, size, MIB):
        yield generator.randbytes(min(MIB, size - offset))


def content(size, seed=0):
    """Random bytes, the same for the same seed."""
    return b"".join(content_in_pieces(size, seed))


def read_all(path, chunk=MIB):
    """Reads a file from start to end, `chunk` bytes a call, and returns how many there were."""
    buffer, total = bytearray(chunk), 0
    with open(path, "rb", buffering=0) as file:
        while count := file.readinto(buffer):
            total += count
    return total


@contextlib.contextmanager
def opened(path, flags=os.O_RDONLY, mode=0o644):
    """A bare descriptor, so that no buffer stands between a test and the mount."""
    descriptor = os.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def eventually(condition, within=20.0, every=0.02):
    """Waits for `condition()` to be true, and returns its value."""
    deadline = time.monotonic() + within
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {within} s"
        time.sleep(every)
    return value


@contextlib.contextmanager
def fails_with(*errnos):
    expected = " or ".join(errno.errorcode[number] for number in errnos)
    try:
        yield
    except OSError as error:
        assert error.errno in errnos, f"expected {expected}, got: {error}"
    else:
        raise AssertionError(f"expected {expected}, but the call succeeded")


def outcome(function, *arguments):
    """What a call returns, or the name of its errno, to compare a mount with its storage."""
    try:
        return function(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]


def settle():
    """Lets new files age: what is fetched within a clock tick of a change is not trusted."""
    time.sleep(0.1)


def send_from(descriptor, length, offset):
    """As os.pread, but by sendfile, which goes through the page cache even on a direct handle."""
    with open(os.memfd_create("sent"), "rb", buffering=0) as sink:
        done = 0
        while done < length and (
            count := os.sendfile(sink.fileno(), descriptor, offset + done, length - done)
        ):
            done += count
        return os.pread(sink.fileno(), done, 0)


def in_threads(function, arguments):
    """Calls a function on every argument at once, and returns the results."""
    arguments = list(arguments)
    with ThreadPoolExecutor(len(arguments)) as pool:
        return list(pool.map(function, arguments))
