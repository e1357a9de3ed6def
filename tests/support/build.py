"""Where the programs under test, and the large things that some tests need, are found."""

import functools
import json
import os
import subprocess
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("FAIRFS_TEST_CACHE", "/var/cache/fairfs-tests"))
SHARED = Path(os.environ.get("FAIRFS_SHARED", TOP.parent / "shared"))  # may not exist


class Build:
    """A meson build directory: the one given, else $FAIRFS_BUILD, else build/."""

    def __init__(self, directory=None):
        self.path = Path(directory or os.environ.get("FAIRFS_BUILD", TOP / "build")).resolve()

    @functools.cached_property
    def sanitizer(self):
        """Meson's b_sanitize, such as "thread", or None."""
        options = json.loads((self.path / "meson-info/intro-buildoptions.json").read_text())
        value = next(option["value"] for option in options if option["name"] == "b_sanitize")
        return None if value in ("none", []) else value

    def program(self, target):
        path = self.path / target
        if not path.exists():
            raise FileNotFoundError(f"{path} is not built: run ninja -C {self.path} {target}")
        return path


@functools.cache
def provide(purpose):
    """Installs "spark" or "hadoop" if it is missing, and returns its directory."""
    subprocess.run([TOP / "scripts/provide", purpose], check=True)
    return CACHE / purpose
