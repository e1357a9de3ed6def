"""Ends a sandbox's processes and mounts when its time is up or its owner has died.

It is a process because a signal cannot free a caller that a FUSE daemon has not answered, and a
thread cannot run while that caller, faulting on a mapping, holds the interpreter's lock.
"""

import contextlib
import os
import select
import shutil
import signal
import socket
import time
from pathlib import Path

from support import kernel


def tear_away_mounts(directory):
    """Fails every call that waits on a mount under `directory`, and detaches the mount."""
    for point, _ in kernel.mounts():
        if directory in point.parents:
            with contextlib.suppress(OSError):
                kernel.umount(point, kernel.MNT_FORCE | kernel.MNT_DETACH)


def _describe_threads(pid):
    for thread in Path(f"/proc/{pid}/task").glob("*"):
        with contextlib.suppress(OSError):
            name, place = ((thread / part).read_text().strip() for part in ("comm", "wchan"))
            yield f"{thread.name} {name}: {place}\n"


def _give_up(*_):
    raise AssertionError("out of time")


class Watchdog:
    def __init__(self, directory, seconds):
        signal.signal(signal.SIGALRM, _give_up)
        self._report = directory / "out-of-time"
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        owner = os.pidfd_open(os.getpid())
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.setsid()
                self._watch(directory, time.monotonic() + seconds, owner, theirs)
            finally:
                os._exit(0)
        os.close(owner)
        theirs.close()

    def _watch(self, directory, deadline, owner, channel):
        events, processes = select.poll(), {}
        events.register(owner, select.POLLIN)
        events.register(channel, select.POLLIN)
        while ready := dict(events.poll(max(0, deadline - time.monotonic()) * 1000)):
            if owner in ready:
                break
            pid, (pidfd,), *_ = socket.recv_fds(channel, 16, 1)
            processes[int(pid)] = pidfd
        else:
            threads = [line for pid in processes for line in _describe_threads(pid)]
            self._report.write_text("".join(threads[:100]))

        for pidfd in processes.values():
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        tear_away_mounts(directory)
        # The owner may be waiting for something else.
        if owner not in ready and not select.select([owner], [], [], 5)[0]:
            signal.pidfd_send_signal(owner, signal.SIGALRM)
        select.select([owner], [], [])
        shutil.rmtree(directory, ignore_errors=True)

    def guard(self, pid):
        pidfd = os.pidfd_open(pid)
        socket.send_fds(self._channel, [str(pid).encode()], [pidfd])
        os.close(pidfd)

    def dismiss(self):
        """Returns what the processes were waiting for if the time ran out, else None."""
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        self._channel.close()
        return self._report.read_text() if self._report.exists() else None
