"""Random work by several users on a tiny cache. FAIRFS_SEED chooses other operations."""

import os

import pytest

from support.model import Model, inject_faults, settings_for
from support.mount import POLICIES

SEED = os.environ.get("FAIRFS_SEED", "1")


def run_model(box, store, policy, size, files):
    model = Model(box, store, files)
    mount = box.mount(store, **settings_for(policy, size))
    model.start(mount, f"{SEED}.{policy}", users=4, threads=2, operations=250)
    counts = model.finish()
    status = mount.status()
    assert counts["read"] > 400 and counts["write"] > 150
    assert sum(tenant["hit_bytes"] for tenant in status["tenants"]) > 0
    assert status["used"] <= status["size"]
    return model, mount, counts


@pytest.mark.parametrize("policy", POLICIES)
def test_no_wrong_byte_on_faulty_storage(box, slow, policy):
    slow.set_link(0, 0.2)
    inject_faults(slow)
    model, mount, counts = run_model(box, slow, policy, "2MiB", files=10)
    assert counts["failed"] > 0
    slow.heal()
    model.check(mount)


@pytest.mark.parametrize("size", ["2MiB", "32MiB"], ids=["evicting", "all fits"])
def test_no_wrong_byte_and_no_error_on_sound_storage(box, store, size):
    model, mount, counts = run_model(box, store, "opus", size, files=6)
    assert counts["failed"] == 0
    model.check(mount)
