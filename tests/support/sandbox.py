"""A directory of stores and mounts, all of which are gone when it closes, whatever has happened."""

import contextlib
import functools
import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

from support import kernel
from support.build import Build
from support.files import eventually
from support.ganesha import Export, Ganesha
from support.mount import Mount, config_text
from support.nfs_proxy import Proxy
from support.storage import SlowStore, Store
from support.users import LOGINS, ROOT, unfinished_calls
from support.watchdog import Watchdog, tear_away_mounts

SCRATCH = os.environ.get("FAIRFS_TEST_SCRATCH", "/var/tmp")  # on a disk, where /tmp may not be


@functools.cache
def _leave_the_machine_alone():
    """Moves to a mount namespace that ends with this process, and has the test users' logins."""
    if os.geteuid() != 0:
        raise PermissionError("tests on real mounts act as several users: run them as root")
    kernel.unshare_mounts()
    # Our copy of another run's mount would keep its daemon alive after its unmount.
    for point, kind in kernel.mounts():
        if kind in ("fuse.fairfs", "fuse.slowfs"):
            with contextlib.suppress(OSError):
                kernel.umount(point, kernel.MNT_DETACH)

    entries = {
        "/etc/passwd": "{0.name}:x:{0.uid}:{0.gid}::/nonexistent:/bin/sh\n",
        "/etc/group": "{0.name}:x:{0.gid}:\n",
    }
    for database, entry in entries.items():
        with tempfile.NamedTemporaryFile("w") as copy:
            copy.write("".join(map(entry.format, LOGINS)) + Path(database).read_text())
            copy.flush()
            os.chmod(copy.name, 0o644)
            kernel.mount(copy.name, database, flags=kernel.MS_BIND)


class Sandbox(contextlib.ExitStack):
    """Use it in a `with`, on the main thread.

    Leaving it raises if the time ran out, a daemon failed, or a sanitizer reported anything.
    """

    def __init__(self, build=None, *, time_limit=600, storage="dir", fast_lane=True):
        super().__init__()
        _leave_the_machine_alone()
        os.umask(0o022)
        self.build = build if isinstance(build, Build) else Build(build)
        self.storage, self.fast_lane = storage, fast_lane
        self.path = Path(tempfile.mkdtemp(prefix="fairfs-test.", dir=SCRATCH)).resolve()
        self.path.chmod(0o755)
        self.mounts = []
        self._numbers = itertools.count(1)
        self._processes, self._slow_stores = [], []
        self._earlier_calls = set(unfinished_calls)
        self._reports = self.directory("reports")
        self._environment = mock.patch.dict(os.environ, self._sanitizer_variables())
        self._environment.start()
        self._watchdog = Watchdog(self.path, time_limit)

    def _sanitizer_variables(self):
        log = f"log_path={self._reports}/report"
        return {
            "ASAN_OPTIONS": f"detect_stack_use_after_return=1:{log}",
            "UBSAN_OPTIONS": f"print_stacktrace=1:halt_on_error=1:{log}",
            "TSAN_OPTIONS": f"second_deadlock_stack=1:{self._suppressing('races.supp')}:{log}",
            "LSAN_OPTIONS": f"{self._suppressing('leaks.supp')}:print_suppressions=0",
        }

    def _suppressing(self, name):
        """The option that names a copy of the list, which a daemon of any user can read."""
        copy = shutil.copy(Path(__file__).with_name(name), self.path)
        os.chmod(copy, 0o644)
        return f"suppressions={copy}"

    def __exit__(self, *exception):
        try:
            self._end_users()
            problems = [problem for mount in self.mounts[::-1] if (problem := self._end(mount))]
            super().__exit__(*exception)
        finally:
            self._environment.stop()
            tear_away_mounts(self.path)
            for process in self._processes:
                process.kill()
                process.wait()
            waits = self._watchdog.dismiss()
            reports = [path.read_text(errors="replace") for path in self._reports.iterdir()]
            shutil.rmtree(self.path, ignore_errors=True)
        if waits is not None:
            problems = [f"out of time, with the threads here:\n{waits}"]
        assert not problems + reports, "\n".join(problems + reports)

    def _end_users(self):
        for store in self._slow_stores:
            with contextlib.suppress(OSError):
                store.heal()
        calls = unfinished_calls - self._earlier_calls
        for call in calls:
            call.kill()
        for call in calls:
            call.wait(5)

    @staticmethod
    def _end(mount):
        if mount.daemon.poll() is None:
            try:
                kernel.umount(mount.path)
            except OSError:
                mount.daemon.terminate()
        try:
            status = mount.daemon.wait(30)
        except subprocess.TimeoutExpired:
            return f"the daemon outlived its mount:\n{mount.log()}"
        if status != mount.expected_status:
            return f"the daemon ended with status {status}:\n{mount.log()}"
        return None

    @functools.cached_property
    def binary(self):
        """A copy of fairfs that every user can run, wherever the checkout is."""
        program = shutil.copy(self.build.program("fairfs"), self.path)
        os.chmod(program, 0o755)
        return Path(program)

    def fairfs(self, *arguments, user=ROOT, **options):
        """Runs a command of fairfs, with the options of User.run."""
        return user.run(self.binary, *arguments, **options)

    def directory(self, name="directory", mode=0o777):
        """A new, empty directory."""
        path = self._new_path(name)
        path.mkdir()
        path.chmod(mode)
        return path

    def _new_path(self, name):
        return self.path / f"{name}{next(self._numbers)}"

    def spawn(self, *argv, user=ROOT, **options):
        """Starts a process that ends with the sandbox. Its output goes to its `log`."""
        log = self._new_path("log")
        with log.open("w") as file:
            process = user.popen(*argv, **{"stdout": file, "stderr": file} | options)
        process.log = log
        self._processes.append(process)
        self._watchdog.guard(process.pid)
        return process

    def serve(self, mountpoint, *argv, **options):
        """Spawns a filesystem's daemon, and returns it once it answers on `mountpoint`."""
        daemon = self.spawn(*argv, **options)

        def listed():
            return mountpoint in dict(kernel.mounts())

        def answers():
            assert daemon.poll() is None, f"{argv} did not mount:\n{daemon.log.read_text()}"
            with contextlib.suppress(OSError):
                # A dead mount may be taken away in between, and leave the bare directory to answer.
                return listed() and os.statvfs(mountpoint) and listed()

        eventually(answers, within=30, every=0.005)
        return daemon

    def store(self):
        """An empty store that all may write in, of this run's kind: a directory or an export."""
        return Store(self.directory("store")) if self.storage == "dir" else self.export()

    def memory_store(self, size="50%"):
        """An empty tmpfs, which unlike a disk makes and deletes many files in no time."""
        path = self.directory("store")
        kernel.mount("tmpfs", path, "tmpfs", options=f"size={size}")
        return Store(path)

    def export(self, link=None, **options):
        """An empty NFS export. `options` are Ganesha's, and `link` those of a Proxy before it."""
        server = Ganesha(self.directory("store"), self.directory("ganesha"), **options)
        self.enter_context(server)
        return Export(server, None if link is None else self.enter_context(Proxy(server, **link)))

    def slow_store(self, mb_per_s=0, latency_ms=0, *, root_squash=False, path=None):
        """A new directory, or `path`, behind slowfs. A speed of 0 has no limit."""
        store = SlowStore(path or self.directory("store"), self.directory("slowfs"))
        program = self.build.program("tests/tools/slowfs")
        arguments = [store.path, store.source, mb_per_s, latency_ms] + ["root_squash"] * root_squash
        self.serve(store.source, program, *arguments)
        self._slow_stores.append(store)
        return store

    def mount(self, store, *, options=None, at=None, wrapper=(), env=None, **settings):
        """Mounts a store. `settings` are the configuration file's, as in cache={"size": "8MiB"}.

        `options` go after -o, and `wrapper` before the command, as in ["prlimit", "-n1024"].
        """
        settings["cache"] = {"size": "64MiB", "fast_lane": self.fast_lane} | settings.get(
            "cache", {}
        )
        config = self._new_path("config")
        config.write_text(config_text(settings))
        path = at or self.directory("mount")
        command = [*store.enter, *wrapper, self.binary, "mount", "-f", "-c", config]
        command += ["-o", options] if options else []
        daemon = self.serve(path, *command, store.source, path, env=env)
        if settings["cache"].get("preallocate"):
            eventually(lambda: "serving" in daemon.log.read_text(), within=60, every=0.005)
        self.mounts.append(Mount(self, store, path, config, daemon))
        return self.mounts[-1]
