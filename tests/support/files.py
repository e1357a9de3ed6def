"""Making, reading and waiting."""

import contextlib
import errno
import os
import random
import time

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
