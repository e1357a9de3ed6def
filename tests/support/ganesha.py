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

from support.files import eventually
from support.storage import Store

PORTMAPPER_PORT = 111
NFS_PORT = 2049
MOUNT_PORT = 20048
CLONE_NEWNET = 0x40000000

# Holds the namespaces until its input ends. It starts the server too, because a child of the test
# would close the test's files, and so wait for the very server that it was about to become.
# Copies of FUSE mounts are detached, since they would keep their daemons alive after an unmount.
KEEPER = """
grep ' - fuse[. ]' /proc/self/mountinfo | cut -d' ' -f5 | while read -r point; do
    umount --lazy --no-canonicalize --internal-only "$(printf %b "$point")"
done
ip link set lo up && mount -t tmpfs none /run && mkdir /run/rpcbind /run/ganesha || exit
trap "" INT
rpcbind -f &
portmapper=$!
while echo ready && read -r order epoch; do
    case $order in
    start)
        ganesha.nfsd -F -f ganesha.conf -L "$PWD/ganesha.log" -p /run/ganesha/pid -E "$epoch" >&2 &
        server=$! ;;
    kill) [ "$server" ] && kill -KILL "$server" && wait "$server" 2>/dev/null; server= ;;
    esac
done
kill -KILL $portmapper $server
wait
"""

# The server keeps no attributes or names, so tests may change the directory behind its back.
CONFIG = """
NFS_CORE_PARAM {{ Protocols = {versions}; NFS_Port = {nfs_port}; MNT_Port = {mount_port};
    Enable_NLM = false; Enable_RQUOTA = false; Enable_NFSACL = {acls}; }}
NFSV4 {{ Graceless = true; RecoveryRoot = "/run/ganesha"; }}
MDCACHE {{ Dir_Chunk = 0; }}
EXPORT {{ Export_Id = 1; Path = "{directory}"; Pseudo = /export; Protocols = {versions};
    Transports = TCP; Attr_Expiration_Time = 0; {options} FSAL {{ Name = VFS; }} }}
"""


def obstacle():
    """Why no server can be started on this machine, or None."""
    for program in ("ganesha.nfsd", "rpcbind", "ip"):
        if not shutil.which(program):
            return f"{program} is not installed; scripts/test --all installs it"
    return None


class Ganesha:
    """Exports `directory`, and keeps its own files in `state`.

    `options` are further keys of the EXPORT block. A client must run with `enter` before its
    arguments, which changes its network and nothing else.
    """

    def __init__(self, directory, state, squash=False, acls=False, versions=3, **options):
        self.directory = Path(directory)
        self.state = Path(state)
        self.acls, self.versions = acls, versions
        self.options = {
            "Access_Type": "RW",
            "SecType": "sys",
            "Squash": "Root_Squash" if squash else "No_Root_Squash",
        } | options
        self.enter = []
        self._keeper = None
        self._epoch = int(time.time())

    def __enter__(self):
        self._keeper = subprocess.Popen(
            ["unshare", "--net", "--mount", "--propagation=private", "sh", "-c", KEEPER],
            cwd=self.state,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        try:
            assert self._keeper.stdout.readline(), "could not make a network namespace"
            self.enter = ["nsenter", f"--net=/proc/{self._keeper.pid}/ns/net"]
            eventually(lambda: self._listens(PORTMAPPER_PORT), every=0.005)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._keeper.communicate(timeout=30)

    def url(self, directory=None, port=None):
        """The source that names the export, or a directory in it."""
        path = quote(os.fsencode(self.directory / (directory or "")))
        return f"nfs://127.0.0.1{f':{port}' if port else ''}{path}"

    def start(self):
        """Returns once the server serves. Each start has a write verifier of its own."""
        config = self.state / "ganesha.conf"
        config.write_text(
            CONFIG.format(
                nfs_port=NFS_PORT,
                mount_port=MOUNT_PORT,
                acls=str(self.acls).lower(),
                versions=self.versions,
                directory=self.directory,
                options=" ".join(f"{key} = {value};" for key, value in self.options.items()),
            )
        )
        log = self.state / "ganesha.log"
        log.write_text("")
        self._epoch += 1
        self._order(f"start {self._epoch}")

        def serves():
            text = log.read_text(errors="replace")
            assert ":FATAL" not in text, f"the NFS server did not start:\n{text}"
            return "NFS SERVER INITIALIZED" in text

        eventually(serves, within=60, every=0.005)

    def kill(self):
        """Ends the server as a crash would."""
        self._order("kill")

    def socket(self):
        """A TCP socket in the server's network."""

        def make():
            with open(f"/proc/{self._keeper.pid}/ns/net", "rb") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "setns")
            return socket.socket()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(make).result()

    def _order(self, line):
        print(line, file=self._keeper.stdin, flush=True)
        assert self._keeper.stdout.readline()

    def _listens(self, port):
        with self.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0


class Export(Store):
    """A store that `server` exports, seen through `proxy` if there is one."""

    def __init__(self, server, proxy=None):
        super().__init__(server.directory, (proxy or server).url(), server.enter)
        self.server, self.proxy = server, proxy
