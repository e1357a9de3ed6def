"""A proxy in front of an NFS server: a slow link, and faults on chosen calls."""

import contextlib
import itertools
import queue
import socket
import struct
import threading
import time
from dataclasses import dataclass

from support.ganesha import NFS_PORT

NFS_PROGRAM = 100003
ACL_PROCEDURES = ("NULL", "GETACL", "SETACL")
PROCEDURES = (
    *("NULL", "GETATTR", "SETATTR", "LOOKUP", "ACCESS", "READLINK", "READ", "WRITE", "CREATE"),
    *("MKDIR", "SYMLINK", "MKNOD", "REMOVE", "RMDIR", "RENAME", "LINK", "READDIR", "READDIRPLUS"),
    *("FSSTAT", "FSINFO", "PATHCONF", "COMMIT"),
)
# How many optional attributes follow the status in a failed call's reply, where that is not one.
OPTIONAL_FIELDS = {"GETATTR": 0, "LINK": 3, "RENAME": 4} | dict.fromkeys(
    ["SETATTR", "WRITE", "CREATE", "MKDIR", "SYMLINK", "MKNOD", "REMOVE", "RMDIR", "COMMIT"], 2
)
LAST_FRAGMENT = 1 << 31

# A rule returns None to pass the call on, an NFS status to fail it with, the bytes of a reply of
# its own, or one of these.
IGNORE = "the call is never answered"
LOSE_REPLY = "the server carries the call out, and the connection drops before its reply"


ERR_IO, ERR_ACCES, ERR_NOSPC, ERR_BAD_COOKIE = 5, 13, 28, 10003
ERR_NOTSUPP, ERR_JUKEBOX = 10004, 10008


def words(*numbers):
    return struct.pack(f">{len(numbers)}I", *numbers)


@dataclass
class Call:
    xid: int
    procedure: str
    uid: int | None
    arguments: memoryview

    @classmethod
    def parse(cls, record):
        xid, _, _, program, _, procedure, _, length = struct.unpack_from(">8I", record, 4)
        uid = None
        if length:
            (host,) = struct.unpack_from(">I", record, 40)
            (uid,) = struct.unpack_from(">I", record, 44 + (host + 3) // 4 * 4)
        name = (PROCEDURES if program == NFS_PROGRAM else ACL_PROCEDURES)[procedure]
        return cls(xid, name, uid, memoryview(record)[44 + length :])

    def split(self):
        """The file handle that the arguments start with, and the rest of them."""
        end = 4 + (int.from_bytes(self.arguments[:4], "big") + 3) // 4 * 4
        return bytes(self.arguments[:end]), self.arguments[end:]

    def reply(self, body):
        return words(LAST_FRAGMENT | 24 + len(body), self.xid, 1, 0, 0, 0, 0) + body

    def failure(self, status):
        return self.reply(words(status, *[0] * OPTIONAL_FIELDS.get(self.procedure, 1)))


def records(connection):
    """Each RPC record that arrives, with its length in front, until the connection ends."""
    with contextlib.suppress(OSError):
        while len(mark := connection.recv(4, socket.MSG_WAITALL)) == 4:
            length = int.from_bytes(mark, "big") & ~LAST_FRAGMENT
            record = bytearray(4 + length)
            record[:4] = mark
            if connection.recv_into(memoryview(record)[4:], length, socket.MSG_WAITALL) < length:
                return
            yield record


def spawn(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


class Wire:
    """One direction of the link, which all connections share."""

    def __init__(self, bandwidth, delay):
        self.bandwidth = bandwidth
        self.delay = delay
        self._free_at = 0.0
        self._lock = threading.Lock()

    def arrival(self, size):
        with self._lock:
            self._free_at = max(self._free_at, time.monotonic()) + size / self.bandwidth
            return self._free_at + self.delay


class Outlet:
    """Delivers records to a socket, each when the wire would have."""

    def __init__(self, wire, connection):
        self._wire = wire
        self._pending = queue.SimpleQueue()
        spawn(self._deliver, connection)

    def send(self, record):
        self._pending.put((self._wire.arrival(len(record)), record))

    def close(self):
        self._pending.put(None)

    def _deliver(self, connection):
        with connection, contextlib.suppress(OSError):
            for arrival, record in iter(self._pending.get, None):
                time.sleep(max(0, arrival - time.monotonic()))
                connection.sendall(record)
            connection.shutdown(socket.SHUT_RDWR)


class Proxy:
    """Listens on `port` in the server's network. `latency` is that of a round trip.

    `rule`, which a test may replace at any time, is given each call and decides its fate.
    `calls` lists the procedure of every call so far.
    """

    def __init__(self, server, bandwidth=float("inf"), latency=0.0):
        self.server = server
        self.rule = lambda call: None
        self.calls = []
        self._up = Wire(bandwidth, latency / 2)
        self._down = Wire(bandwidth, latency / 2)
        self._listener = server.socket()
        self._listener.bind(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        self._listener.listen()
        spawn(self._accept)
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def url(self, directory=None):
        return self.server.url(directory, self.port)

    def fail(self, procedure, fate, times=float("inf"), user=None):
        """Sets a rule that gives this fate to so many calls of one procedure."""
        count = itertools.count()

        def rule(call):
            chosen = call.procedure == procedure and (user is None or call.uid == user.uid)
            return fate if chosen and next(count) < times else None

        self.rule = rule

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                spawn(self._serve, self._listener.accept()[0])

    def _serve(self, client):
        upstream = self.server.socket()
        if upstream.connect_ex(("127.0.0.1", NFS_PORT)):
            upstream.close()
            client.close()
            return
        for end in (client, upstream):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        to_server, to_client = Outlet(self._up, upstream), Outlet(self._down, client)
        doomed = set()
        spawn(self._pass_replies, upstream, to_client, doomed)
        for record in records(client):
            call = Call.parse(record)
            self.calls.append(call.procedure)
            fate = self.rule(call)
            if fate is LOSE_REPLY:
                doomed.add(call.xid)
            if isinstance(fate, int):
                to_client.send(call.failure(fate))
            elif isinstance(fate, bytes):
                to_client.send(call.reply(fate))
            elif fate is not IGNORE:
                to_server.send(record)
        to_server.close()

    @staticmethod
    def _pass_replies(upstream, to_client, doomed):
        for record in records(upstream):
            if int.from_bytes(record[4:8], "big") in doomed:
                break
            to_client.send(record)
        to_client.close()
