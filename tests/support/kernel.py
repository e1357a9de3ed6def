"""The system calls that Python lacks."""

import ctypes
import mmap
import os
import re
from pathlib import Path

CLONE_NEWNS = 0x20000
MS_BIND, MS_REC, MS_PRIVATE = 0x1000, 0x4000, 0x40000
MNT_FORCE, MNT_DETACH, UMOUNT_NOFOLLOW = 1, 2, 8
PR_SET_DUMPABLE = 4
AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE, FALLOC_FL_ZERO_RANGE = 1, 2, 16

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def mount(source, target, kind=None, flags=0, options=None):
    source, target, kind, options = (
        word and os.fsencode(word) for word in (source, target, kind, options)
    )
    checked(libc.mount(source, target, kind, ctypes.c_ulong(flags), options))


def umount(target, flags=0):
    checked(libc.umount2(os.fsencode(target), flags | UMOUNT_NOFOLLOW))


def mounts():
    """Each mount point and its type, the newest first."""
    lines = os.fsdecode(Path("/proc/thread-self/mounts").read_bytes()).split("\n")[-2::-1]
    return [
        (Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point)), kind)
        for point, kind in (line.split(" ")[1:3] for line in lines)
    ]


def unshare_mounts():
    checked(libc.unshare(CLONE_NEWNS))
    mount(None, "/", flags=MS_REC | MS_PRIVATE)


def look_newly_started():
    """After a change of uid, gives the process its own /proc files back, as exec would."""
    checked(libc.prctl(PR_SET_DUMPABLE, 1, 0, 0, 0))


def rename(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags))


def fallocate(descriptor, mode, offset, length):
    checked(libc.fallocate64(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def bytes_in_page_cache(descriptor):
    with mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY) as memory:
        pages = ctypes.create_string_buffer(-(-len(memory) // mmap.PAGESIZE))
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(memory)))
        checked(libc.mincore(address, ctypes.c_size_t(len(memory)), pages))
    return sum(page & 1 for page in pages.raw) * mmap.PAGESIZE
