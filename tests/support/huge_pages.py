"""Memory that a process holds but that its resident size leaves out."""

import re
from array import array
from collections import Counter
from pathlib import Path

PAGE, PAGES_IN_HUGE = 4096, 512
PRESENT, FRAME = 1 << 63, (1 << 55) - 1  # in pagemap
ANONYMOUS, HEAD, TAIL = 1 << 12, 1 << 15, 1 << 16  # in kpageflags


def _words(file, first, count):
    file.seek(8 * first)
    return array("Q", file.read(8 * count))


def stranded_bytes(pid):
    """The unmapped parts of its huge pages, which stay in memory until the kernel is short."""
    maps = Path(f"/proc/{pid}/maps").read_text()
    mapped = Counter()
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap:
        for span in re.findall(r"^(\w+)-(\w+) rw-p \w+ 00:00", maps, re.MULTILINE):
            first, end = (int(address, 16) // PAGE for address in span)
            entries = _words(pagemap, first, end - first)
            mapped.update((entry & FRAME) // PAGES_IN_HUGE for entry in entries if entry & PRESENT)

    with open("/proc/kpageflags", "rb", buffering=0) as flags:

        def is_huge(frame):
            head, *rest = _words(flags, frame * PAGES_IN_HUGE, PAGES_IN_HUGE)
            return head & HEAD and head & ANONYMOUS and all(page & TAIL for page in rest)

        return PAGE * sum(PAGES_IN_HUGE - used for frame, used in mapped.items() if is_huge(frame))
