"""The `targets` policy."""

import pytest

from support import experiments
from support.traces import PAGE, by_name, interleave, loop, zipf


def settle(sim, trace, blocks, tenants, **policy):
    config = {
        "policy": policy,
        "tenants": [{"name": name, **each} for name, each in tenants.items()],
    }
    return by_name(sim.run(trace, "targets", blocks * PAGE, config=config, warm_up="50%"))


def test_one_soft_target_gives_one_hit_ratio(long_sim):
    figures = experiments.equal_targets(long_sim, reads=50000)
    gaps = {policy: abs(hits["steep"] - hits["flat"]) for policy, hits in figures.items()}
    assert gaps["targets"] <= 0.03
    assert gaps["global"] > 0.15


def test_a_slow_tenant_keeps_its_hard_target(long_sim):
    slow = {case: hits["slow"] for case, hits in experiments.unequal_rates(long_sim, 20000).items()}
    assert slow.pop("global") < 0.3
    assert min(slow.values()) >= 0.3


def test_targets_save_memory(long_sim):
    saved = experiments.memory_saved(long_sim, (1.0, 0.7), reads=30000, targets=[0.4])["40%"]
    assert saved["against isolated"] > saved["against global"] > 0.2


@pytest.mark.parametrize("order", ["lru", "s3fifo"])
def test_an_automatic_reserve_is_near_the_least(long_sim, order):
    (figures,) = experiments.automatic_reserve(long_sim, [(0.9, 0.5)], [order]).values()
    assert figures["hit / target"] >= 1
    assert 0.95 <= figures["reserve / least"] <= 1.25


def test_a_selfish_tenant_stops_giving_way_at_its_target(sim):
    trace = sim.trace(
        zipf("first", 1, 5000, 2000)
        + interleave(zipf("first", 1, 15000, 2000, seed=1), loop("scan", "big", 15000))
    )
    tenants = {"first": {"target": {"soft": 0.6}}, "scan": {"target": {"soft": 0.5}}}
    assert settle(sim, trace, 500, tenants, sharing="fair")["first"]["hit"] < 0.3
    assert 0.6 <= settle(sim, trace, 500, tenants, sharing="selfish")["first"]["hit"] < 0.72


def test_an_idle_tenant_gives_way_whatever_its_target(sim):
    trace = sim.trace(loop("idle", "f", 500) + loop("busy", "g", 90, passes=40), per_second=100)
    tenants = settle(sim, trace, 100, {"idle": {"target": {"hard": 0.9}}}, window="3s")
    assert tenants["busy"]["hit"] == 1


def test_a_missed_target_says_what_it_would_take(sim):
    trace = sim.trace(zipf("a", 0, 30000, keys=1000))
    settings = {"target": {"hard": 0.1, "soft": 0.8}}
    target = settle(sim, trace, 200, {"a": settings})["a"]["target"]
    assert (target["hard"]["met"], target["soft"]["met"]) == (True, False)
    assert target["hard"]["needs_bytes"] == pytest.approx(100 * PAGE, rel=0.2)
    assert target["soft"]["needs_bytes"] == pytest.approx(800 * PAGE, rel=0.2)


def test_automatic_reserves_fit_the_cache_and_skip_the_hopeless(sim):
    streams = [zipf(name, 0, 10000, keys=200) for name in "ab"]
    trace = sim.trace(interleave(*streams, loop("scan", "big", 10000)))
    tenants = {name: {"reserve": "auto", "target": {"hard": 0.7}} for name in ("a", "b", "scan")}
    reserves = {
        name: each["reserve_bytes"] for name, each in settle(sim, trace, 200, tenants).items()
    }
    assert reserves["scan"] == 0
    assert 190 * PAGE <= reserves["a"] + reserves["b"] <= 200 * PAGE
