"""`fairfs plan`: its answers, its output and its refusals."""

import json
import random
import subprocess
from pathlib import Path

import pytest

from support.build import SHARED
from support.demand import (
    MB,
    Demand,
    cluster,
    fluid_model,
    random_cluster,
    random_demand,
    server_loads,
    zipf,
)

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
HEADER = "tenant,file,size,rate,weight\n"


@pytest.fixture
def plan(build):
    def run(*arguments, rows=""):
        command = [build.program("fairfs"), "plan", *map(str, arguments)]
        options = {"capture_output": True, "text": True, "errors": "surrogateescape"}
        return subprocess.run(command, input=HEADER + rows, **options)

    return run


@pytest.mark.parametrize("name", EXPECTED)
def test_known_answers(plan, name):
    case = EXPECTED[name]
    found = [path for at in (CASES, SHARED / "cases") if (path := at / f"{name}.csv").exists()]
    if not found:
        pytest.skip(f"{name}.csv is not ours to ship, and is not in {SHARED}/cases")

    def answer(*options):
        return json.loads(plan("--json", "--size", case["size"], *options, found[0]).stdout)

    for policy, expected in case["effective"].items():
        options = ["--fallback", "isolate"] if policy == "opus-strict" else ["--policy", policy]
        effective = {tenant["name"]: tenant["effective"] for tenant in answer(*options)["tenants"]}
        assert effective == pytest.approx(expected, abs=0.001), policy
    if "lacs_total_hit" in case:
        assert answer("--policy", "lacs")["hit"] == pytest.approx(case["lacs_total_hit"], abs=0.001)


def test_fairride_agrees_with_a_model_that_moves_slices(build):
    for seed in range(12):
        demand = random_demand(random.Random(seed), 5, 10)
        expected = zip(*fluid_model(demand, 5000), strict=True)
        for policy, ratios in zip(("maxmin", "fairride"), expected, strict=True):
            tenants = demand.plan(build, "--policy", policy)["tenants"]
            assert [tenant["effective"] for tenant in tenants] == pytest.approx(ratios, abs=0.005)


def test_global_keeps_the_hottest_bytes_whoever_reads_them(build):
    demand = Demand(3 * MB, [2 * MB] * 4, [{0: 90, 1: 5, 2: 5}, {3: 1}])
    plan = demand.plan(build, "--policy", "global")
    assert [file["cached"] for file in plan["files"].values()] == [1, 0.25, 0.25, 0]
    assert plan["hit"] == pytest.approx(92.5 / 101)
    assert [tenant["isolated"] for tenant in plan["tenants"]] == [0.675, 0.75]


@pytest.mark.parametrize(
    ("rate", "phase", "hits", "load"),
    [
        (24, "share", [0.4, 0.4], 4.4),
        (32, "revoke", [0.8, 0], 5.2),
        (40, "throttle", [0.8, 0], 5.07),
    ],
)
def test_lacs_goes_through_its_phases(build, rate, phase, hits, load):
    rates = [dict.fromkeys(range(50), 40 * MB), dict.fromkeys(range(50, 100), 2 * rate * MB)]
    plan = Demand(4000 * MB, [100 * MB] * 100, rates).plan(build, *cluster(10, 614 * MB))
    light, heavy = plan["tenants"]
    assert plan["phase"] == phase
    assert [light["hit"], heavy["hit"]] == pytest.approx(hits, abs=1e-6)
    assert [light["throttled"], heavy["throttled"]] == [False, phase == "throttle"]
    assert light["latency"] == pytest.approx(1 / (6.14 - load) + 1 - hits[0])
    assert light["isolated_latency"] == pytest.approx(1 / (3.07 - 2) + 0.6)
    assert light["maxmin_latency"] == pytest.approx(1 / (4.14 - rate / 10) + 0.6)


def test_lacs_counts_one_servers_memory_for_a_file_in_isolation(build):
    demand = Demand(200 * MB, [100 * MB] * 2, [{0: 50 * MB}, {1: 50 * MB}])
    tenant = demand.plan(build, *cluster(4, 600 * MB))["tenants"][0]
    assert tenant["isolated_latency"] == pytest.approx(1 / (3 - 0.5) + 0.75)
    assert tenant["latency"] == pytest.approx(1 / (6 - 0.5) + 0.5)


def test_lacs_leaves_nobody_slower_than_in_isolation(build):
    phases = set()
    # In the first, no even placement will do, and a throttle depends on the placement.
    for seed, most_files in [(1914, 8), *((seed, (8, 40, 200)[seed % 3]) for seed in range(90))]:
        demand, servers, bandwidth = random_cluster(random.Random(seed), most_files)
        plan = demand.plan(build, *cluster(servers, bandwidth))
        phases.add(plan["phase"])
        held = [0] * servers
        for j, file in plan["files"].items():
            held[file["server"]] += file["cached"] * demand.sizes[j]
        assert max(held) <= demand.size / servers * (1 + 1e-6), seed
        for tenant in plan["tenants"]:
            if tenant["isolated_latency"] is not None:
                assert not tenant["throttled"], seed
                assert tenant["latency"] <= tenant["isolated_latency"] * (1 + 1e-6), seed
    assert {"share", "throttle"} <= phases


@pytest.mark.parametrize("cached", [10, 900, 1500])
def test_lacs_spreads_the_load(build, cached):
    generator = random.Random(cached)
    rates = [zipf(generator, range(1500), 400 * MB) for _ in range(15)]
    demand = Demand(cached * 100 * MB, [100 * MB] * 1500, rates)
    loads = server_loads(demand, demand.plan(build, *cluster(30, 600 * MB)), 30)
    assert loads == pytest.approx([200 * MB] * 30, rel=0.01)


def test_lacs_without_a_bandwidth_gives_no_latency(build):
    plan = Demand(MB, [2 * MB], [{0: 1}]).plan(build, "--policy", "lacs")
    assert (plan["phase"], plan["hit"], plan["tenants"][0]["latency"]) == ("share", 0.5, None)


def test_settings_apply_by_name_and_rows_add_up(plan, tmp_path):
    (tmp_path / "c").write_text(
        'cache = { size = "9MB"; }; policy = { name = "isolated"; };\n'
        'tenants = ({ name = "a"; weight = 3; reserve = "1MB"; }, { name = "b"; weight = 9; },\n'
        '  { name = "c"; limit = "2MB"; weight = 9; }, { name = "d"; reserve = "1MB"; });\n'
    )
    rows = "a,x,10MB,1,\nb,y,10MB,1,3\nc,z,10MB,1MB/s,\nc,w,10MB,1.5MB/s,\nc,z,10MB,1MB/s,\n"
    answer = json.loads(plan("--json", "-c", tmp_path / "c", "-", rows=rows).stdout)
    cached = {file["file"]: file["cached"] for file in answer["files"]}
    assert cached == {"x": 0.4, "y": 0.3, "z": 0.2, "w": 0}


def test_the_table_for_people(plan):
    lines = plan("--size", "200MB", CASES / "two-tenants.csv").stdout.splitlines()
    assert lines[0] == "opus in 191 MiB: 80.0% hits, 64.0% effective"
    assert lines[3].split()[-5:] == ["80.0%", "20.0%", "64.0%", "60.0%", "shared"]
    assert lines[-1].split() == ["f2", "95.4", "MiB", "50.0%"]


def test_many_files_are_counted_unless_asked_for(plan):
    rows = "".join(f"a,f{j},2,{j + 1},\n" for j in range(30))
    assert "2 whole, 1 in part, 27 not at all" in plan("--size", 5, "-", rows=rows).stdout
    assert "f29 " in plan("--size", 5, "--files", "-", rows=rows).stdout


def test_names_stay_text(plan):
    rows = '"a\x1b[2J""",f\udcff,1,1,\n'
    answer = json.loads(plan("--json", "-", rows=rows).stdout)
    assert (answer["tenants"][0]["name"], answer["files"][0]["file"]) == ('a\x1b[2J"', "f\\xff")
    assert "\x1b" not in plan("-", rows=rows).stdout


@pytest.mark.parametrize(
    ("rows", "options", "complaint"),
    [
        ("", [], "no rows"),
        ("a,f,1,1,\na,g,big,1,\n", [], ":3: "),
        ("a,f,1,-1,\n", [], ":2: "),
        ("a,f,1,nan,\n", [], ":2: "),
        ("a,f,1,1e300,\n", [], ":2: "),
        ("a,f,0,1,\n", [], "its size is 0"),
        ("a,f,1,1,0\n", [], "weight 0 is out of range"),
        ("a,f,1,1,\nb,f,2,1,\n", [], ':3: file "f" has size 2 here but 1 on line 2'),
        ("a,f,1,1,1\na,g,1,1,2\n", [], ':3: tenant "a" has weight 2 here but 1 on line 2'),
        pytest.param("".join(f"t{i},f,1,1,\n" for i in range(1025)), [], ":1026: ", id="crowd"),
        ("a,f,1,1,\n", ["--policy", "targets"], "fairfs sim --policy targets"),
        ("a,f,1,1,\n", ["--policy", "reserves"], "fairfs sim --policy reserves"),
        ("a,f,1,1,\n", ["--servers", 2], "only --policy lacs"),
        ("a,f,1,1,\n", ["--policy", "lacs", "--servers", 2], "--server-bandwidth"),
        ("a,f,1,1,\n", cluster(0, MB), "--servers"),
        ("a,f,1,1,\n", cluster(2, "fast"), "--server-bandwidth"),
    ],
)
def test_bad_input_gets_one_line(plan, rows, options, complaint):
    done = plan(*options, "-", rows=rows)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert complaint in done.stderr
