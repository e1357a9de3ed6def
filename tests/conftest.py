"""The options and fixtures of every test that runs fairfs. docs/testing.md describes them."""

import pytest

pytest.register_assert_rewrite("support")

from support import Build, Sandbox, ganesha  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--build", help="the meson build directory (default: $FAIRFS_BUILD or build)")
    parser.addoption("--storage", choices=["dir", "nfs"], default="dir", help="what stores are")
    parser.addoption("--fast-lane", choices=["on", "off"], default="on", help="unless a test says")


def pytest_collection_modifyitems(config, items):
    """A run over NFS leaves out the tests that pick their storage, and would only repeat."""
    if config.getoption("storage") == "nfs":
        picked = {"slow", "tmpfs", "exports"}
        repeats = [item for item in items if picked & set(item.fixturenames)]
        config.hook.pytest_deselected(items=repeats)
        items[:] = [item for item in items if item not in repeats]


@pytest.fixture(scope="session")
def build(pytestconfig):
    return Build(pytestconfig.getoption("build"))


@pytest.fixture
def box(request, build):
    """A sandbox. A test that runs out of time or upsets a daemon fails when this closes."""
    storage = request.config.getoption("storage")
    for name, applies in ("not_over_nfs", storage == "nfs"), ("unsanitized", build.sanitizer):
        if applies and (marker := request.node.get_closest_marker(name)):
            pytest.skip(marker.args[0])

    limit = request.node.get_closest_marker("time_limit")
    seconds = (limit.args[0] if limit else 60) * (3 if build.sanitizer else 1)
    fast_lane = request.config.getoption("fast_lane") == "on"
    with Sandbox(build, time_limit=seconds, storage=storage, fast_lane=fast_lane) as sandbox:
        yield sandbox
        for mount in sandbox.mounts:
            print(mount.log(), end="")  # shown if the test has failed


@pytest.fixture
def store(box):
    """An empty store: a directory, or with --storage=nfs an export."""
    return box.store()


@pytest.fixture
def tmpfs(box):
    """An empty store in memory, for tests of very many files."""
    return box.memory_store()


@pytest.fixture
def slow(box):
    """An empty store behind slowfs, at full speed until it is told otherwise."""
    return box.slow_store()


@pytest.fixture
def exports(box):
    """Sandbox.export, for the tests of NFS itself."""
    if reason := ganesha.obstacle():
        pytest.skip(reason)
    return box.export


@pytest.fixture
def export(exports):
    """An empty export behind a proxy, at full speed and with no faults until it is told."""
    return exports(link={})


@pytest.fixture
def mount(box, store):
    """`store`, mounted with a cache of 64 MiB and otherwise the defaults."""
    return box.mount(store)
