"""Runs a command as a container's seccomp profile would: without io_uring, openat2 or handles."""

import ctypes
import errno
import os
import platform
import struct
import sys

WRAPPER = (sys.executable, "-I", __file__)

IO_URING_SETUP, OPENAT2 = 425, 437
NAME_TO_HANDLE_AT = {"x86_64": 303}.get(platform.machine(), 264)
LOAD_WORD, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
ALLOW, FAIL_WITH = 0x7FFF0000, 0x50000
PR_SET_SECCOMP, SECCOMP_MODE_FILTER = 22, 2


def forbid(*calls):
    program = [(LOAD_WORD, 0, 0, 0)]
    for call in calls:
        program += [(JUMP_IF_EQUAL, 0, 1, call), (RETURN, 0, 0, FAIL_WITH | errno.EPERM)]
    program.append((RETURN, 0, 0, ALLOW))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    header = struct.pack("HP", len(program), ctypes.addressof(code))
    if ctypes.CDLL(None, use_errno=True).prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, header, 0, 0):
        raise OSError(ctypes.get_errno(), "cannot install the filter")


if __name__ == "__main__":
    forbid(IO_URING_SETUP, OPENAT2, NAME_TO_HANDLE_AT)
    os.execv(sys.argv[1], sys.argv[1:])
