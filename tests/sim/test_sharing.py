"""The figures that docs/results.md gives for the default policy and order."""

import pytest

from support import experiments

# Blocks of cache: (LRU, Belady). libCacheSim publishes the first three for LRU.
KNOWN_MISSES = {
    "cloudphysics": {
        128: (99411, 93495),
        640: (95182, 89185),
        1024: (94816, 86881),
        4096: (92713, 74023),
    },
    "web07": {128: (49152, 37874), 640: (40141, 29853), 1024: (37631, 27617), 4096: (29660, 21527)},
}


@pytest.mark.parametrize("name", KNOWN_MISSES)
def test_exact_miss_counts(long_sim, name):
    figures = experiments.miss_counts(long_sim, [name])
    for blocks, known in KNOWN_MISSES[name].items():
        misses = figures[f"{name} {blocks}"]
        assert (misses["lru"], misses["belady"]) == known


def test_opus_learns_the_preferences(long_sim):
    figures = experiments.learned_preferences(long_sim, block="4MiB")
    opus, fairride, isolated = (figures[policy]["effective"] for policy in figures)
    assert opus >= 0.88
    assert opus > fairride > isolated


@pytest.mark.parametrize("name", experiments.TRACES)
def test_a_lone_tenant_does_as_well_as_with_lru(long_sim, name):
    for case, figures in experiments.lone_tenant(long_sim, [name]).items():
        assert figures["default"] >= figures["lru"] - 0.01, case


@pytest.mark.parametrize("part", experiments.PARTS)
def test_sharing_hurts_no_tenant(long_sim, part):
    gains = experiments.sharing_gain(long_sim, [part])
    assert len(gains) == 8
    assert min(gain for each in gains.values() for gain in each.values()) >= -0.01


def test_a_loop_over_twice_the_cache_hits(sim):
    passes = experiments.long_loop(sim)
    assert all(figures["s3fifo"] >= 0.4 for number, figures in passes.items() if number >= 3)
    assert all(figures["lru"] == 0 for figures in passes.values())
