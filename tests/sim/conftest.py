import pytest

from support.traces import MissingInput, Simulator


@pytest.fixture
def sim(build, tmp_path):
    return Simulator(build, tmp_path)


@pytest.fixture
def long_sim(build, sim):
    """For runs of millions of blocks, whose code the shorter tests take through the sanitizers."""
    if build.sanitizer:
        pytest.skip("a long replay on one thread, which a sanitizer only slows")
    return sim


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except MissingInput as error:
        pytest.skip(str(error))
