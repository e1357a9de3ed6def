"""Running functions and commands as other users."""

import contextlib
import dataclasses
import os
import pickle
import select
import signal
import subprocess
import tempfile
import traceback

from support import kernel

SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Call:
    """A function running in a child process, which has the parent's descriptors and mappings."""

    def __init__(self, user, function, args, kwargs):
        self._outcome = tempfile.TemporaryFile()  # noqa: SIM115 - closed by wait()
        self._returned = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._run(user, function, args, kwargs)
            finally:
                os._exit(0)
        self._pidfd = os.pidfd_open(self.pid)
        unfinished_calls.add(self)

    def _run(self, user, function, args, kwargs):
        try:
            user.become()
            outcome = pickle.dumps((function(*args, **kwargs), None))
        except BaseException as error:
            if not isinstance(error, Exception):
                error = AssertionError(repr(error))
            error.add_note(f"as {user.name}:\n{traceback.format_exc()}")
            outcome = pickle.dumps((None, error))
        self._outcome.write(outcome)
        self._outcome.flush()

    def wait(self, timeout=0):
        """Whether it has ended, after waiting at most this long."""
        if self._returned is None:
            ended = select.poll()
            ended.register(self._pidfd, select.POLLIN)
            if not ended.poll(None if timeout is None else timeout * 1000):
                return False
            self.status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            os.close(self._pidfd)
            unfinished_calls.discard(self)
            with self._outcome:
                self._outcome.seek(0)
                self._returned = self._outcome.read()
        return True

    def result(self, timeout=None):
        """What the function returned. What it raised is raised here."""
        if not self.wait(timeout):
            raise TimeoutError(f"the call is still running after {timeout} s")
        if not self._returned:
            raise ChildProcessError(f"the call ended with status {self.status}")
        value, error = pickle.loads(self._returned)
        if error:
            raise error
        return value

    def kill(self, number=signal.SIGKILL):
        if self._returned is None:
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(self._pidfd, number)


unfinished_calls = set()


@dataclasses.dataclass(frozen=True)
class User:
    name: str  # also the name of the tenant, unless the configuration lists the user
    uid: int
    gid: int
    groups: tuple = ()

    def in_groups(self, *groups):
        return dataclasses.replace(self, groups=groups)

    def become(self):
        os.setgroups(self.groups)
        os.setgid(self.gid)
        os.setuid(self.uid)
        kernel.look_newly_started()

    def start(self, function, /, *args, **kwargs):
        """Starts a function as this user. Import what it needs first: later may be forbidden."""
        return Call(self, function, args, kwargs)

    def call(self, function, /, *args, **kwargs):
        return self.start(function, *args, **kwargs).result()

    def popen(self, *argv, env=None, **options):
        """Starts a command. `env` is added to an environment that names nothing private."""
        kept = {name: value for name, value in os.environ.items() if name.endswith("SAN_OPTIONS")}
        plain = {"PATH": SYSTEM_PATH, "LANG": "C.UTF-8", "HOME": "/nonexistent", "USER": self.name}
        return subprocess.Popen(
            [word if isinstance(word, bytes) else str(word) for word in argv],
            user=self.uid,
            group=self.gid,
            extra_groups=self.groups,
            env=kept | plain | (env or {}),
            **{"cwd": "/", "stdin": subprocess.DEVNULL} | options,
        )

    def run(self, *argv, check=True, input=None, timeout=300, **options):
        """Runs a command to its end, with its output captured as text."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = self.popen(*argv, **pipes | {"errors": "surrogateescape"} | options)
        try:
            output, errors = process.communicate(input, timeout)
        finally:
            process.kill()
        status = process.returncode
        assert not (check and status), f"{process.args} exited with {status}:\n{output}{errors}"
        return subprocess.CompletedProcess(process.args, status, output, errors)


ROOT = User("root", 0, 0)
ALICE = User("alice", 61001, 61001)
BOB = User("bob", 61002, 61002)
CAROL = User("carol", 61003, 61003)
LOGINS = (ALICE, BOB, CAROL)  # known to /etc/passwd and /etc/group inside a sandbox


def stranger(number):
    """One of many users who have no login."""
    uid = 200_000 + number
    return User(str(uid), uid, uid)
