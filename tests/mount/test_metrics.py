"""The Prometheus endpoint and the dashboard. Each test has a network namespace to itself."""

import fcntl
import http.client
import json
import re
import socket
import struct

import pytest

from support import ALICE, MIB, ROOT, kernel, opened, read_all
from support.build import TOP, provide
from support.mount import config_text

pytestmark = pytest.mark.not_over_nfs("the NFS server has a network namespace of its own")

CLONE_NEWNET, SIOCSIFFLAGS, IFF_UP = 0x40000000, 0x8914, 1
PORT = 9747
METRICS = {"listen": f"127.0.0.1:{PORT}"}
ODD_NAME = 'e"t\\l é'


@pytest.fixture(scope="module")
def promtool():
    return provide("promtool") / "usr/bin/promtool"


@pytest.fixture(autouse=True)
def private_network():
    with opened("/proc/thread-self/ns/net") as home:
        kernel.checked(kernel.libc.unshare(CLONE_NEWNET))
        with socket.socket() as probe:
            fcntl.ioctl(probe, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
        yield
        kernel.checked(kernel.libc.setns(home, CLONE_NEWNET))


def request(path="/metrics", port=PORT, method="GET", host="127.0.0.1"):
    connection = http.client.HTTPConnection(host, port, timeout=30)
    connection.request(method, path)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def scrape(**where):
    status, text = request(**where)
    assert status == 200
    return text


def reload_listening(mount, address):
    settings = {"metrics": {"listen": address}} if address else {}
    mount.config.write_text(config_text(settings | {"cache": {"size": "32MiB"}}))
    return mount.box.fairfs("reload", mount, check=False)


@pytest.fixture
def busy_mount(box, store):
    """A tenant with an awkward name and a target has read one MiB three times."""
    store.put("file", MIB)
    tenant = {"name": ODD_NAME, "users": [ALICE], "target": {"hard": 0.5}}
    mount = box.mount(store, cache={"fast_lane": False}, metrics=METRICS, tenants=[tenant])
    for _ in range(3):
        ALICE.call(read_all, mount / "file", MIB // 4)
    return mount


def test_promtool_accepts_the_metrics(promtool, busy_mount):
    result = ROOT.run(promtool, "check", "metrics", input=scrape())
    assert result.stdout + result.stderr == ""


def test_the_figures_are_those_of_the_reads(busy_mount):
    lines = (line.rpartition(" ") for line in scrape().splitlines() if line[0] != "#")
    samples = {series: float(value) for series, _, value in lines}
    label = r'tenant="e\"t\\l é"'
    assert samples["fairfs_used_bytes"] == MIB
    assert samples[f"fairfs_tenant_read_bytes_total{{{label}}}"] == 3 * MIB
    assert samples[f"fairfs_tenant_hit_bytes_total{{{label}}}"] == 2 * MIB
    assert samples[f'fairfs_tenant_target_met{{{label},target="hard"}}'] == 1

    hits = f'{{{label},result="hit"'
    buckets = [value for series, value in samples.items() if f"_bucket{hits}" in series]
    assert buckets == sorted(buckets)
    assert buckets[-1] == samples[f"fairfs_read_duration_seconds_count{hits}}}"] >= 8
    assert samples[f'fairfs_read_duration_seconds_count{{{label},result="miss"}}'] >= 1


def test_the_dashboard_asks_valid_questions_about_metrics_that_exist(promtool, box, busy_mount):
    text = (TOP / "etc/grafana-dashboard.json").read_text()
    offered = set(re.findall(r"^fairfs_\w+", scrape(), re.MULTILINE))
    assert set(re.findall(r"fairfs_\w+", text)) <= offered

    queries = [
        target["expr"] for panel in json.loads(text)["panels"] for target in panel["targets"]
    ]
    rules = [
        {"record": f"query{number}", "expr": re.sub(r"\$__\w+", "5m", query)}
        for number, query in enumerate(queries)
    ]
    (box.path / "rules").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    assert f"{len(rules)} rules" in ROOT.run(promtool, "check", "rules", box.path / "rules").stdout


def test_silent_and_mistaken_clients_do_no_harm(box, store):
    box.mount(store, metrics=METRICS)
    with socket.create_connection(("127.0.0.1", PORT)) as silent:
        silent.sendall(b"GET /met")
        assert request("/")[0] == 404
        assert request(method="POST")[0] == 405
        assert "fairfs_size_bytes" in scrape()


def test_a_reload_starts_moves_and_stops_the_listener(mount):
    with pytest.raises(ConnectionRefusedError):
        request()
    assert reload_listening(mount, f"127.0.0.1:{PORT}").returncode == 0
    scrape()
    assert reload_listening(mount, f":{PORT}").returncode == 0
    scrape(host="127.0.0.2")
    assert reload_listening(mount, f"127.0.0.1:{PORT + 1}").returncode == 0
    scrape(port=PORT + 1)
    assert reload_listening(mount, None).returncode == 0
    for port in PORT, PORT + 1:
        with pytest.raises(ConnectionRefusedError):
            request(port=port)


def test_a_port_that_is_taken_changes_nothing(box, store):
    mount = box.mount(store, metrics=METRICS)
    with socket.create_server(("127.0.0.2", PORT)):
        for address in f"127.0.0.2:{PORT}", f":{PORT}":
            assert "Address already in use" in reload_listening(mount, address).stderr
            assert f"fairfs_size_bytes {64 * MIB}" in scrape()
