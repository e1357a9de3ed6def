"""A real NFS server, NFS-Ganesha, in a network namespace that nothing else can reach."""

import ctypes
import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

NFS_PORT = 2049
MOUNT_PORT = 20048
CLONE_NEWNET = 0x40000000

# Holds the namespaces until its input ends. Copies of FUSE mounts are detached from the private
# mount namespace, where they would keep their daemons alive after the real ones were unmounted.
KEEPER = """
set -e
grep ' fuse[. ]' /proc/self/mounts | cut -d' ' -f2 | while read -r point; do
    umount --lazy --no-canonicalize --internal-only "$(printf %b "$point")" || true
done
ip link set lo up
mount -t tmpfs none /run
mkdir /run/rpcbind /run/ganesha
rpcbind -f &
echo ready
cat
kill $!
"""

# The server keeps no attributes or names, so tests may change the directory behind its back.
CONFIG = """
NFS_CORE_PARAM {{ Protocols = 3; NFS_Port = {nfs_port}; MNT_Port = {mount_port};
    Enable_NLM = false; Enable_RQUOTA = false; Enable_NFSACL = {acls}; }}
NFSV4 {{ Graceless = true; RecoveryRoot = "/run/ganesha"; }}
MDCACHE {{ Dir_Chunk = 0; }}
EXPORT {{ Export_Id = 1; Path = "{directory}"; Protocols = 3; Transports = TCP;
    Attr_Expiration_Time = 0; {options} FSAL {{ Name = VFS; }} }}
"""


def obstacle():
    """Why no server can be started on this machine, or None."""
    if os.geteuid() != 0:
        return "an NFS server needs root"
    for program in ("ganesha.nfsd", "rpcbind", "ip"):
        if not shutil.which(program):
            return f"{program} is not installed; scripts/test --all installs it"
    return None


class Ganesha:
    """Exports `directory`, and keeps its own files in `state`.

    `options` are further keys of the EXPORT block. A client must run with `enter` before its
    arguments, which changes its network and nothing else.
    """

    def __init__(self, directory, state, squash=False, acls=False, **options):
        self.directory = Path(directory)
        self.state = Path(state)
        self.acls = acls
        self.options = {
            "Access_Type": "RW",
            "SecType": "sys",
            "Squash": "Root_Squash" if squash else "No_Root_Squash",
        } | options
        self.enter = []
        self._keeper = None
        self._server = None
        self._epoch = int(time.time())

    def __enter__(self):
        self.state.mkdir(parents=True, exist_ok=True)
        self._keeper = subprocess.Popen(
            ["unshare", "--net", "--mount", "--propagation=private", "sh", "-c", KEEPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        try:
            if self._keeper.stdout.readline() != b"ready\n":
                raise RuntimeError("could not make a network namespace")
            self.enter = ["nsenter", f"--net=/proc/{self._keeper.pid}/ns/net"]
            self._await_port(111, self._keeper)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self._keeper.communicate(timeout=30)

    def url(self, directory=None, port=None):
        """The source that names the export, or a directory in it."""
        path = quote(os.fsencode(self.directory / (directory or "")))
        return f"nfs://127.0.0.1{f':{port}' if port else ''}{path}"

    def start(self):
        """Returns once the server listens. Each start has a write verifier of its own."""
        config = self.state / "ganesha.conf"
        config.write_text(
            CONFIG.format(
                nfs_port=NFS_PORT,
                mount_port=MOUNT_PORT,
                acls=str(self.acls).lower(),
                directory=self.directory,
                options=" ".join(f"{key} = {value};" for key, value in self.options.items()),
            )
        )
        self._epoch += 1
        self._server = subprocess.Popen(
            ["nsenter", "--target", str(self._keeper.pid), "--net", "--mount"]
            + ["setpriv", "--pdeathsig", "KILL"]
            + ["ganesha.nfsd", "-F", "-f", config, "-L", self.state / "ganesha.log"]
            + ["-p", "/run/ganesha/pid", "-E", str(self._epoch)],
            stdin=subprocess.DEVNULL,
        )
        self._await_port(NFS_PORT, self._server)
        self._await(self._registered, self._server)

    def kill(self):
        """Ends the server as a crash would."""
        if self._server:
            self._server.kill()
            self._server.wait()
            self._server = None

    def socket(self):
        """A TCP socket in the server's network."""

        def make():
            with open(f"/proc/{self._keeper.pid}/ns/net", "rb") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "setns")
            return socket.socket()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(make).result()

    def _registered(self):
        return "NFS SERVER INITIALIZED" in self._log().rpartition("Starting: Ganesha")[2]

    def _log(self):
        log = self.state / "ganesha.log"
        return log.read_text(errors="replace") if log.exists() else ""

    def _await_port(self, port, process):
        def listens():
            with self.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        self._await(listens, process)

    def _await(self, condition, process):
        deadline = time.monotonic() + 60
        while not condition():
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the NFS server did not start:\n{self._log()[-4000:]}")
            time.sleep(0.02)
