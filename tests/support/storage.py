"""The storage that a mount is put in front of."""

import os

from support.files import content_in_pieces


class Store:
    """A directory. `store / name` is the file itself, behind the mount's back."""

    def __init__(self, path, source=None, enter=()):
        self.path = path
        self.source = source or path  # what fairfs mounts
        self.enter = list(enter)  # goes before a command that must reach the source

    def __truediv__(self, name):
        return self.path / name

    def put(self, name, data, mode=0o644, owner=None):
        """Makes a file and its directories. A number as `data` means content(data, name)."""
        path = self / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(content_in_pieces(data, name) if isinstance(data, int) else [data])
        return self._hand_over(path, mode, owner)

    def put_sparse(self, name, size):
        os.truncate(self.put(name, b"start"), size)

    def mkdir(self, name, mode=0o777, owner=None):
        (self / name).mkdir(parents=True)
        return self._hand_over(self / name, mode, owner)

    @staticmethod
    def _hand_over(path, mode, owner):
        if owner:
            os.chown(path, owner.uid, owner.gid)
        path.chmod(mode)
        return path


def _count(name):
    return property(lambda store: int(os.getxattr(store.source, f"user.{name}")))


class SlowStore(Store):
    """A directory seen through slowfs, whose controls are in tests/tools/slowfs/conditions.h."""

    fetched = _count("bytes")
    reads = _count("reads")
    written = _count("written")
    stalled = _count("stalled")
    faults = _count("faults")

    def __init__(self, path, source):
        super().__init__(path, source)
        self._rules = []

    def set_link(self, mb_per_s, latency_ms):
        self._set("link", f"{mb_per_s} {latency_ms}")

    def set_tick(self, milliseconds):
        self._set("tick", milliseconds)

    def fail(self, kind, on="read", file=None, user=None, chance=None, times=None):
        """Adds a fault: "eio", "enospc", "estale", "stall", "short" or "eof".

        `on` lists any of "read,write,sync,open,names". `file` is a name in the store.
        """
        conditions = {
            "on": on,
            "inode": file and (self / file).stat().st_ino,
            "uid": user and user.uid,
            "chance": chance,
            "times": times,
        }
        words = [f"{key}={value}" for key, value in conditions.items() if value is not None]
        self._rules.append(" ".join([kind, *words]))
        self._set("fault", ";".join(self._rules))

    def heal(self):
        self._rules.clear()
        self._set("fault", "")

    def _set(self, name, value):
        os.setxattr(self.source, f"user.{name}", str(value).encode())
