"""The limit on the daemon's resident memory."""

import pytest

from support.files import MIB

measures_memory = pytest.mark.unsanitized("a sanitizer's own memory would be counted")


def assert_within_the_size(mount, size=None):
    peak, size = mount.memory(peak=True), size or mount.status()["size"]
    print(f"resident at most {peak / MIB:.1f} MiB, with a size of {size / MIB:.0f} MiB")
    assert peak < 1.05 * size + 64 * MIB
