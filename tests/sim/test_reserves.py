"""The `reserves` policy and its yardsticks. tests/unit/test_offline.c has the brute force."""

import math

import pytest

from support import experiments
from support.traces import PAGE, by_name, interleave, loop, zipf


def test_a_loop_one_block_too_long(sim):
    missed = {policy: each["missed"] for policy, each in experiments.one_too_many(sim).items()}
    assert missed["lru"] == 1
    assert missed["belady"] < missed["reserves"] < 0.05


def test_no_policy_beats_the_bound_and_the_guarantees_hold(sim):
    for blocks, ratios in experiments.near_the_bound(sim, reads=400).items():
        assert min(ratios.values()) >= 1
        assert ratios["belady"] <= 2
        assert max(ratios["fractional"], ratios["reserves"]) <= 2 * math.log(blocks + 1)


@pytest.mark.parametrize("policy", ["reserves", "targets"])
def test_no_step_breaches_a_reserve(sim, policy):
    reserves = {"a": 30, "b": 10, "scan": 0}
    filling = loop("a", "a", 30) + loop("b", "b", 10)
    streams = zipf("a", 0.5, 200, keys=60), zipf("b", 1, 600, keys=60), loop("scan", "big", 3000)
    config = {"tenants": [{"name": name, "reserve": n * PAGE} for name, n in reserves.items()]}
    trace = sim.trace(filling + interleave(*streams))
    run = sim.run(trace, policy, 50 * PAGE, config=config, warm_up=len(filling), every=1)
    assert len(run["series"]) == 3800
    for step in run["series"]:
        held = {tenant["name"]: tenant["charged_bytes"] // PAGE for tenant in step["tenants"]}
        assert all(held[name] >= reserve for name, reserve in reserves.items())
        assert sum(held.values()) <= 50


def test_an_unused_reserve_is_lent(sim):
    trace = sim.trace(loop("owner", "f", 5) + loop("other", "g", 90, passes=3))
    config = {"tenants": [{"name": "owner", "reserve": 80 * PAGE}]}
    for run in sim.runs(
        trace, "reserves,belady,fractional,bound", 100 * PAGE, config=config
    ).values():
        assert run["misses"] == 95


def test_blocks_age_under_a_limit(sim):
    trace = sim.trace(loop("a", "old", 2000) + loop("a", "new", 40, passes=50))
    config = {"tenants": [{"name": "a", "limit": 50 * PAGE}]}
    run = sim.run(trace, "reserves", 100 * PAGE, config=config, warm_up=3000)
    assert by_name(run)["a"]["hit"] > 0.98
