"""Many users change and read the same files at random, and every byte is checked against a model.

The model of each file is a plain file, whose flock orders the operations on it. Some reads take no
lock, so that fetches race with changes. They cannot know which version they see, but the low half
of each byte depends only on its file and offset, so they still notice bytes from anywhere else.
"""

import contextlib
import errno
import fcntl
import mmap
import os
import random
import time
from collections import Counter

from support.files import KIB, MIB, content, in_threads, opened, send_from
from support.users import stranger

LARGEST_FILE = MIB
LOW_HALF = bytes(byte & 0x0F for byte in range(256))
WITH_HIGH_HALF = [bytes(byte | high << 4 for byte in LOW_HALF) for high in range(1, 16)]
INJECTED = (errno.EIO, errno.ENOSPC, errno.ESTALE)


def settings_for(policy, size):
    """Quick plans, and tenants with each kind of setting."""
    return {
        "cache": {"size": size, "block": "64KiB"},
        "policy": {"name": policy, "interval": "100ms", "window": "2s"},
        "backing": {"revalidate": "100ms"},
        "tenants": [
            {"name": "reserved", "users": [stranger(0)], "reserve": "512KiB", "eviction": "lru"},
            {"name": "limited", "users": [stranger(1)], "limit": "512KiB", "eviction": "lfu"},
            {"name": "heavy", "users": [stranger(2)], "weight": 2, "eviction": "life"},
        ],
    }


def inject_faults(slow):
    slow.fail("eio", on="read,write", chance=0.01)
    slow.fail("eof", chance=0.005)
    slow.fail("short", on="read,write", chance=0.03)
    slow.fail("enospc", on="write", chance=0.02)
    slow.fail("estale", on="read,open", chance=0.005)


class File:
    """What all workers know of one file. Its state is in memory that they share."""

    DIRECTORY, NAME, GENERATION = range(3)

    def __init__(self, number, models):
        self.number = number
        self.pattern = content(LARGEST_FILE, number).translate(LOW_HALF)
        self.model = models / f"{number}"
        self.state = memoryview(mmap.mmap(-1, 24)).cast("Q")

    @property
    def name(self):
        return f"{self.number}.{self.state[self.DIRECTORY]}/{self.state[self.NAME]}"

    def version(self, chance, offset, length):
        return self.pattern[offset : offset + length].translate(chance.choice(WITH_HIGH_HALF))

    @contextlib.contextmanager
    def locked(self, mode):
        with opened(self.model, os.O_RDWR) as model:
            fcntl.flock(model, mode)
            yield model


def assert_same(found, expected, what):
    if found != expected:
        wrong = [at for at, (a, b) in enumerate(zip(found, expected, strict=False)) if a != b]
        detail = wrong and f"{wrong[0]} to {wrong[-1]}, {found[wrong[0]]} for {expected[wrong[0]]}"
        raise AssertionError(f"{what}: {len(found)} bytes for {len(expected)}; wrong: {detail}")


class Worker:
    def __init__(self, mount, files, seed):
        self.mount, self.files, self.seed = mount, files, seed
        self.chance = random.Random(seed)
        self.held = {}  # descriptors that stay open from one operation to the next
        self.counts = Counter()

    def run(self, is_over):
        weights = {
            self.read: 40,
            self.read_whole: 6,
            self.read_racing: 20,
            self.write: 16,
            self.append: 3,
            self.truncate: 5,
            self.rename: 5,
            self.replace: 2,
            self.close: 3,
        }
        while not is_over(self.counts.total()):
            (operation,) = self.chance.choices(list(weights), list(weights.values()))
            try:
                operation(self.chance.choice(self.files))
                self.counts[operation.__name__] += 1
            except OSError as error:
                if error.errno not in INJECTED:
                    raise
                self.counts["failed"] += 1
        for file in self.files:
            self.close(file)
        return self.counts

    def extent(self):
        unit = self.chance.choice([1, 4 * KIB])
        length = self.chance.randint(1, self.chance.choice([100, 16 * KIB, 256 * KIB]))
        return self.chance.randrange(0, LARGEST_FILE, unit), length

    def reader(self, file):
        generation = file.state[File.GENERATION]
        if file in self.held and self.held[file][1] != generation:
            self.close(file)
        if file not in self.held:
            self.held[file] = os.open(self.mount / file.name, os.O_RDONLY), generation
        return self.held[file][0]

    def close(self, file):
        if file in self.held:
            os.close(self.held.pop(file)[0])

    def read_range(self, descriptor, offset, length):
        """A read may be cut short by an error, which the next one then reports."""
        method, data = self.chance.choices([os.pread, send_from], [9, 1])[0], b""
        while len(data) < length and (
            more := method(descriptor, length - len(data), offset + len(data))
        ):
            data += more
        return data, f"{method.__name__} of {length} at {offset} by worker {self.seed}"

    def read(self, file):
        offset, length = self.extent()
        with file.locked(fcntl.LOCK_SH) as model:
            data, how = self.read_range(self.reader(file), offset, length)
            assert_same(data, os.pread(model, length, offset), f"{file.name}, {how}")

    def read_whole(self, file):
        with file.locked(fcntl.LOCK_SH):
            expected = file.model.read_bytes()
            with opened(self.mount / file.name) as descriptor:
                data = b"".join(iter(lambda: os.read(descriptor, 64 * KIB), b""))
                assert_same(data, expected, f"{file.name}, whole")
                assert os.fstat(descriptor).st_size == len(expected)

    def read_racing(self, file):
        offset, length = self.extent()
        with file.locked(fcntl.LOCK_SH):
            descriptor = self.reader(file)
        data, how = self.read_range(descriptor, offset, length)
        allowed = int.from_bytes(file.pattern[offset : offset + len(data)])
        foreign = int.from_bytes(data.translate(LOW_HALF)) & ~allowed
        assert not foreign, f"{file.name}, {how}: bytes that were never written there"

    def write(self, file):
        offset, length = self.extent()
        data = file.version(self.chance, offset, length)
        with file.locked(fcntl.LOCK_EX) as model, opened(self.mount / file.name, os.O_RDWR) as real:
            os.pwrite(model, data[: os.pwrite(real, data, offset)], offset)

    def append(self, file):
        flags = os.O_WRONLY | os.O_APPEND
        with file.locked(fcntl.LOCK_EX) as model, opened(self.mount / file.name, flags) as real:
            end = os.fstat(model).st_size
            data = file.version(self.chance, end, self.extent()[1])
            os.pwrite(model, data[: os.write(real, data)], end)

    def truncate(self, file):
        size = max(self.extent()[0], self.extent()[0])
        with file.locked(fcntl.LOCK_EX) as model:
            os.truncate(self.mount / file.name, size)
            os.ftruncate(model, size)

    def rename(self, file):
        part = self.chance.choice([File.DIRECTORY, File.NAME])
        with file.locked(fcntl.LOCK_EX):
            old = self.mount / file.name
            file.state[part] ^= 1
            new = self.mount / file.name
            try:
                os.rename(*((old, new) if part == File.NAME else (old.parent, new.parent)))
            except OSError:
                file.state[part] ^= 1
                raise

    def replace(self, file):
        draft = self.mount / f"draft {self.seed}"
        data = file.version(self.chance, 0, self.extent()[0])
        draft.write_bytes(data)
        with file.locked(fcntl.LOCK_EX):
            draft.rename(self.mount / file.name)
            file.model.write_bytes(data)
            file.state[File.GENERATION] += 1


class Model:
    """Make it on an empty store, before it is mounted."""

    def __init__(self, box, store, files):
        self.store = store
        models = box.directory("model")
        self.files = [File(number, models) for number in range(files)]
        self._failed = mmap.mmap(-1, 1)
        for file in self.files:
            data = file.version(random.Random(0), 0, LARGEST_FILE // 2)
            store.mkdir(os.path.dirname(file.name))
            store.put(file.name, data, mode=0o666)
            file.model.write_bytes(data)
            file.model.chmod(0o666)

    def start(self, mount, seed, users, threads, operations=None, seconds=None):
        """Each user runs `threads` workers, each for so many operations or seconds."""
        deadline = seconds and time.monotonic() + seconds

        def is_over(done):
            return (
                self.has_failed()
                or done == operations
                or (deadline and time.monotonic() > deadline)
            )

        def work(name):
            try:
                return Worker(mount, self.files, name).run(is_over)
            except BaseException:
                self._failed[0] = 1
                raise

        def as_one_user(user):
            os.umask(0)
            return in_threads(work, (f"{seed}.{user}.{thread}" for thread in range(threads)))

        self.calls = [stranger(user).start(as_one_user, user) for user in range(users)]

    def has_failed(self):
        return self._failed[0] == 1

    def finish(self):
        """Waits for the workers, checks the storage, and returns how often each operation ran."""
        counts = sum((count for call in self.calls for count in call.result()), Counter())
        self.check(self.store)
        return counts

    def check(self, place):
        for file in self.files:
            assert_same(
                (place / file.name).read_bytes(), file.model.read_bytes(), place / file.name
            )
