"""`fairfs sim` as a command: what it counts, what it prints and what it refuses."""

import gzip
import json

import pytest

from support.traces import HEADER, PAGE, by_name, interleave, loop, zipf

LIVE = "opus,fairride,maxmin,isolated,global,lacs,targets,reserves"
OFFLINE = "belady,fractional,bound"


def refusal(result):
    assert (result.returncode, result.stdout) == (2, b"")
    (line,) = result.stderr.decode().splitlines()
    return line


def test_requests_are_blocks_and_ratios_are_bytes(sim):
    reads = [("a", "f", 4000, 5000), ("a", "f", 0, 1000), ("a", "f", 50, 0), ("b", "g", 0, 4000)]
    runs = sim.runs(sim.trace(reads), f"{LIVE},{OFFLINE}", 64 * PAGE)
    assert ",".join(runs) == f"{LIVE},{OFFLINE}"
    for run in runs.values():
        assert (run["requests"], run["misses"], run["hit"], run["effective"]) == (5, 4, 0.1, 0.1)
        counts = [(each["name"], each["requests"], each["misses"]) for each in run["tenants"]]
        assert counts == [("a", 4, 3), ("b", 1, 1)]


def test_a_run_does_not_depend_on_the_others_or_on_chance(sim):
    trace = sim.trace(interleave(zipf("a", 1, 2000, keys=300), zipf("b", 0.5, 2000, keys=300)), 100)
    together = sim.runs(trace, LIVE, 100 * PAGE)
    for policy, run in together.items():
        assert sim.run(trace, policy, 100 * PAGE) == run


def test_a_free_ride_shows_in_the_effective_ratio(sim):
    payer, rider = loop("payer", "f", 50, 20), loop("rider", "f", 50, 20)
    trace = sim.trace(interleave(payer, rider, loop("rider", "g", 80, 60)), per_second=100)
    runs = sim.runs(trace, "maxmin,fairride", 100 * PAGE, eviction="lfu")
    assert runs["maxmin"]["effective"] == runs["maxmin"]["hit"]
    assert runs["fairride"]["effective"] < runs["fairride"]["hit"] - 0.02


def test_each_tenant_has_its_own_order(sim):
    trace = sim.trace(interleave(loop("a", "f", 100, 10), loop("b", "g", 100, 10)))
    config = {"tenants": [{"name": "a", "eviction": "lru"}]}
    tenants = by_name(sim.run(trace, "isolated", 100 * PAGE, config=config, warm_up="50%"))
    assert tenants["a"]["hit"] == 0
    assert tenants["b"]["hit"] > 0.4


@pytest.mark.parametrize("amount", ["10", "25%", "10s"])
def test_a_warm_up_is_replayed_and_not_counted(sim, amount):
    trace = sim.trace(loop("a", "f", 10, passes=4), per_second=1)
    for run in sim.runs(trace, f"opus,{OFFLINE}", 16 * PAGE, warm_up=amount).values():
        assert (run["requests"], run["misses"]) == (30, 0)


def test_a_series_has_each_period(sim):
    trace = sim.trace(loop("a", "f", 10, passes=2), per_second=1)
    series = sim.run(trace, "opus", 16 * PAGE, every=8)["series"]
    assert [(each["row"], each["time"], each["misses"]) for each in series] == [
        (8, 7, 8),
        (16, 15, 2),
        (20, 19, 0),
    ]
    assert [each["tenants"][0]["charged_bytes"] // PAGE for each in series] == [8, 10, 10]


def test_gzip_on_standard_input_and_a_pause_of_years(sim):
    text = HEADER + "1700000000.5,a,f,0,1\n9700000000,a,f,0,1\n"
    result = sim.call("--json", "--size", "1MiB", "-", input=gzip.compress(text.encode()))
    (run,) = json.loads(result.stdout)["runs"]
    assert (run["policy"], run["requests"], run["misses"]) == ("opus", 2, 1)


def test_a_trace_with_no_rows(sim):
    for run in sim.runs(sim.trace([]), f"opus,{OFFLINE}", 16 * PAGE).values():
        assert (run["requests"], run["hit"], run["tenants"]) == (0, 0, [])


def test_time_that_goes_back_is_pointed_out_once(sim):
    result = sim.call("--json", "-", input=(HEADER + "9,a,f,0,1\n0,a,f,0,1\n" * 2).encode())
    (warning,) = result.stderr.decode().splitlines()
    assert ":3: time goes back" in warning
    assert json.loads(result.stdout)["runs"][0]["requests"] == 4


def test_names_stay_text(sim):
    trace = HEADER.encode() + b'0,"\x1b[2J,""%s\xff",f,0,1\n'
    table = sim.call("-", input=trace).stdout
    assert b'\\x1b[2J,"%s\\xff' in table
    assert b"\x1b" not in table
    (run,) = json.loads(sim.call("--json", "-", input=trace).stdout)["runs"]
    assert run["tenants"][0]["name"] == '\x1b[2J,"%s\\xff'


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("soon,a,f,0,1", "time"),
        ("1e15,a,f,0,1", "time"),
        ("1,,f,0,1", "tenant"),
        (f"1,{'a' * 256},f,0,1", "255 bytes"),
        ("1,a,f,-1,1", "offset"),
        ("1,a,f,9000000000000000000,1", "limit"),
        ("1,a,f,0,65GiB", "limit of 64 GiB"),
        ("1,a,f,0", ""),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_row_is_named_by_its_line(sim, tmp_path, row, cause):
    trace = tmp_path / "trace.csv"
    trace.write_text(f"{HEADER}0,a,f,0,1\n{row}\n")
    line = refusal(sim.call(trace))
    assert f"{trace}:3: " in line
    assert cause in line.split(":3: ")[1]


@pytest.mark.parametrize(
    ("reads", "flags", "cause"),
    [
        ([(f"t{n}", "f", 0, 1) for n in range(1001)], "", ":1002: the trace has more than 1000"),
        ([("a", "f", 0, 1 << 36)] * 300, "--block 4K", "larger --block"),
        ([("a", f"f{n}", 0, 1 << 36) for n in range(3)], "--block 4K --size 1T", "smaller --size"),
        ([("a", "f", 0, 1 << 36)] * 6, "--block 4K --policy belady", "belady takes at most"),
        ([("a", "f", 0, (1 << 30) + 1)], "--block 16K --policy bound", "bound takes at most"),
        ([("a", "f", 0, 1)], "--policy opus,beladi", 'did you mean "belady"'),
        ([("a", "f", 0, 1)], "--policy " + ",".join(["opus"] * 17), "more than 16"),
        ([("a", "f", 0, 1)], "--warm-up 1", "leaves none"),
        ([("a", "f", 0, 1)], "--warm-up 0.5", "no warm-up"),
        ([("a", "f", 0, 1)], "--every 0 --json", "no count of rows"),
        ([("a", "f", 0, 1)], "--every 5", "needs --json"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_limits_and_wrong_calls(sim, reads, flags, cause):
    assert cause in refusal(sim.call(*flags.split(), sim.trace(reads)))
