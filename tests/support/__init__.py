"""What tests and benchmarks on real mounts share. docs/testing.md shows it in use."""

from support.build import Build
from support.files import GIB, KIB, MIB, content, eventually, fails_with, opened, read_all
from support.mount import Mount
from support.sandbox import Sandbox
from support.storage import SlowStore, Store
from support.users import ALICE, BOB, CAROL, ROOT, User, stranger

__all__ = [
    "ALICE",
    "BOB",
    "CAROL",
    "GIB",
    "KIB",
    "MIB",
    "ROOT",
    "Build",
    "Mount",
    "Sandbox",
    "SlowStore",
    "Store",
    "User",
    "content",
    "eventually",
    "fails_with",
    "opened",
    "read_all",
    "stranger",
]
