import json
import re
import threading

import httpx
import pytest
from pytest import approx

from tests.emulation import DIAMOND, HEADER, LINE, at, emulate, inside, link_total, ofctl, virtually

# T_h is 0.4 s, and the other periods 2.4 s.
BROKERS = (
    "brokers: true, compression: 25, service_period: 60s, agent_period: 60s, controller_period: 60s"
)


def client(folder, name="controller"):
    transport = httpx.HTTPTransport(uds=str(folder / "api" / f"{name}.sock"))
    return httpx.Client(transport=transport, base_url="http://localhost", trust_env=False)


@pytest.mark.virtual
def test_services_share_by_weight_and_hosts_in_proportion(tmp_path):
    results = virtually(
        tmp_path,
        """
duration: 2s
traffic:
  - {src: A, dst: C, protocol: udp, service: index, weight: 2, demand: 300}
  - {src: A, dst: C, protocol: udp, service: index, weight: 2, demand: 900}
  - {src: A, dst: C, protocol: udp, service: mail, demand: unbounded}
""",
        LINE,
    )
    assert results.throughput_mbps() == approx([150, 450, 300], rel=0.015)


@pytest.mark.virtual
def test_killing_each_process_costs_interactive_nothing_and_demand_is_served(tmp_path):
    results = virtually(
        tmp_path,
        f"""
duration: 12s
control: {{{BROKERS}}}
traffic:
  - {{src: A, dst: D, class: interactive, protocol: udp, demand: 200}}
  - {{src: A, dst: D, protocol: udp, demand: 400}}
events:
  - {{at: 1s, kill: controller}}
  - {{at: 2s, kill: broker}}
  - {{at: 3s, kill: agent}}
  - {{at: 5s, demand: {{src: A, dst: D, class: elastic, demand: 1200}}}}
""",
        DIAMOND,
    )
    assert [r["role"] for r in results.records("takeover")] == ["controller", "broker", "agent"]
    assert results.series.between(0, 12).lost[:, 0].sum() == 0
    assert results.throughput_mbps(0, 5) == approx([200, 400], rel=0.01)
    # No one was told of the new demand. It was measured, and needs a second tunnel.
    assert results.throughput_mbps(11, 12) == approx([200, 1200], rel=0.07)
    # Before the next period, the need was met as far as the one tunnel allowed.
    assert results.records("adjustment", 5, 7.2)
    assert 600 < results.throughput_mbps(6.7, 7.2)[1] < 750


@pytest.mark.virtual
def test_with_no_backups_brokers_keep_their_allocation_and_hosts_stop(tmp_path):
    results = virtually(
        tmp_path,
        f"""
duration: 6s
control: {{{BROKERS}, backups: 0}}
traffic:
  - {{src: A, dst: C, class: interactive, protocol: udp, demand: 200}}
  - {{src: A, dst: C, protocol: udp, demand: 400}}
events: [{{at: 0.5s, kill: controller}}, {{at: 0.5s, kill: agent}}, {{at: 3.5s, kill: broker}}]
""",
        LINE,
    )
    assert results.throughput_mbps(1, 3.5) == approx([200, 400], rel=0.01)
    assert results.throughput_mbps(5, 6) == approx([200, 0], rel=0.02)


CHEATER = f"""
duration: 5s
control: {{{BROKERS}, remark: %s}}
emulation: {{queue_packets: 10}}  # the greedy backlog drains only as fast as room is left
traffic:
  - {{src: A, dst: C, protocol: udp, service: greedy, demand: 1400, obeys: false}}
  - {{src: B, dst: C, class: background, protocol: udp, demand: 1000}}
  - {{src: A, dst: C, class: interactive, protocol: udp, demand: 0}}
events: [{{at: 0.1s, demand: {{src: A, dst: C, class: interactive, demand: 100}}}}]
"""


@pytest.mark.virtual
@pytest.mark.parametrize(("remark", "lost_percent"), [("true", 0), ("false", 100)])
def test_counters_reveal_interactive_demand_and_excess_traffic(tmp_path, remark, lost_percent):
    results = virtually(tmp_path, CHEATER % remark, LINE, scale=0.04)
    assert {record["service"] for record in results.records("excess")} == {"greedy"}
    interactive = results.records("allocation")[0]["flows"][2]
    assert interactive["rate_mbps"] == approx(100, rel=0.15)
    assert results.throughput_mbps(1, 2.4)[1] < 10
    assert results.series.between(3.5, 4.7).mean("sent_mbps")[1] > 80
    # Its throughput would include the backlog that it built up before, so loss is the measure.
    assert results.loss_percent(3.5, 4.7)[1] == approx(lost_percent, abs=10)


@pytest.mark.emulation
def test_rest_reads_serves_a_demand_and_refuses_bad_requests(tmp_path):
    good = {"src": "A", "dst": "D", "demand_mbps": 200}
    bad = [
        (b"{", 422, "JSON"),
        (json.dumps([good, good | {"dst": "d"}]), 422, "did you mean 'D'"),
        (json.dumps([good | {"demand_mbps": -1}]), 422, "demand_mbps"),
        (json.dumps([good | {"demand_mbps": float("nan")}]), 422, "finite"),
        (json.dumps([good | {"colour": 1}]), 422, "colour"),
        (json.dumps([good | {"dst": "A"}]), 422, "'A'"),
        (
            json.dumps([good | {"split": [{"path": ["A", "D"], "share": 1}]}]),
            422,
            "needs a link from 'A' to 'D'",
        ),
        (json.dumps([good] * 100_000), 413, "over 4,000,000 bytes"),
        (iter([b" " * 1_000_000] * 5), 413, "over 4,000,000 bytes"),
    ]

    def talk(folder):
        assert (folder / "api").stat().st_mode & 0o777 == 0o700
        api = client(folder)
        before = [api.get(route).json() for route in ("/demands", "/allocation", "/rules")]
        for body, status, cause in bad:
            answer = api.post(
                "/demands", content=body, headers={"content-type": "application/json"}
            )
            assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), (
                answer.text
            )
        for tables in ({"s9": [[]]}, {"s1": [[[0, 1, [["colour", 1, None]], []]]]}):
            assert client(folder, "agent").put("/tables", json=tables).status_code == 422
        assert [api.get(route).json() for route in ("/demands", "/allocation", "/rules")] == before
        assert before[1]["flows"][0]["tunnels"][0]["path"] == ["A", "B", "D"]
        assert sum(line.startswith("table=") for line in before[2]["s1"]) == ofctl(
            "dump-flows", "s1"
        ).count("n_packets=")
        assert len(api.get("/topology").json()["links"]) == 8
        assert "/demands" in api.get("/openapi.json").json()["paths"]
        assert api.post("/demands", json=[good]).status_code == 202

    text = "duration: 4s\ntraffic: [{src: A, dst: D, protocol: udp, demand: 600}]"
    results = emulate(tmp_path, text, DIAMOND, on_message=at(0.5, talk))
    assert results.throughput_mbps(0, 0.5) == approx([600], rel=0.15)
    assert results.throughput_mbps(3, 4) == approx([200], rel=0.1)
    assert not (results.folder / "api").exists()


MOVE = """
duration: 5s
control: {failover: none}
emulation: {slow_switches: {A: %s}}
traffic:
  - {src: A, dst: D, protocol: udp, demand: 600, split: [{path: [A, B, D], weight: 1}]}
events:
  - {at: 1.5s, split: {src: A, dst: D, tunnels: [{path: [A, C, D], weight: 1}]}}
"""
FULL_TABLE = (
    "-- --id=@t create Flow_Table flow_limit=0 overflow_policy=refuse "
    "-- set Bridge s4 flow_tables:8=@t"
)


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("harm", "cure", "cause"),
    [
        (FULL_TABLE, "clear Bridge s4 flow_tables", "TABLE_FULL"),
        (
            "set-controller s4 unix:/run/lock/nobody",
            "set-controller s4 tcp:127.0.0.1:6653",
            "not connected",
        ),
    ],
    ids=["refuses", "away"],
)
def test_an_update_waits_safely_for_a_switch_and_then_goes_on(tmp_path, harm, cure, cause):
    hurt = at(0, lambda _: inside("ovs-vsctl", *harm.split()))
    mend = at(2.5, lambda _: inside("ovs-vsctl", *cure.split()))
    results = virtually(tmp_path, MOVE % "0s", DIAMOND, on_message=lambda m: (hurt(m), mend(m)))
    assert cause in results.records("update_stopped")[0]["switches"]["s4"]
    assert link_total(results, ("A", "C"), "load", 0, 2.4) == 0
    assert link_total(results, ("A", "B"), "load", 4.5) == 0
    assert results.loss_percent().tolist() == [0]


@pytest.mark.virtual
def test_a_link_that_fails_in_mid_update(tmp_path):
    results = virtually(tmp_path, MOVE % "400ms" + "  - {at: 1.7s, link_down: [C, D]}", DIAMOND)
    assert results.records("update_superseded")
    assert results.loss_percent(3.5, 5).tolist() == [0]
    assert results.throughput_mbps(3.5, 5) == approx([600], rel=0.01)


@pytest.mark.virtual
def test_real_tables_stay_within_the_rule_limit_while_tunnels_change(tmp_path):
    middles = [f"M{n}" for n in range(1, 10)]
    network = HEADER + "".join(f"A,{m},200,{n}\n{m},D,200,{n}\n" for n, m in enumerate(middles, 1))
    counts, done = [], threading.Event()

    def poll():
        while not done.wait(0.1):
            rules = ofctl("dump-flows", "s1", "table=8")
            counts.append(len(set(re.findall(r"dl_vlan=(\d+)", rules))))

    poller = threading.Thread(target=poll)
    start, stop = at(0.3, lambda _: poller.start()), at(4.5, lambda _: (done.set(), poller.join()))
    text = """
duration: 5s
control: {rule_limit: 8, rule_scratch: 25%, failover: none}
traffic:
  - {src: A, dst: D, protocol: udp, demand: 900}
  - {src: D, dst: A, protocol: udp, demand: 100}
events:
  - {at: 1s, demand: {src: A, dst: D, demand: 100}}
  - {at: 1s, demand: {src: D, dst: A, demand: 900}}
"""
    results = virtually(tmp_path, text, network, on_message=lambda m: (start(m), stop(m)))
    assert 2 <= results.records("update")[0]["stages"] <= 3
    assert (counts[0], max(counts), counts[-1]) == (6, 8, 6)  # all at once would take 10
    assert results.loss_percent().tolist() == [0, 0]
    assert results.series.between(0, 5).received_mbps.reshape(10, 5, 2).sum(axis=1).min() > 0
    assert results.throughput_mbps(4, 5) == approx([100, 900], abs=4)


@pytest.mark.virtual
def test_the_first_allocation_waits_until_bfd_is_up(tmp_path):
    text = "duration: 1s\ncontrol: {bfd: true}\ntraffic: [{src: A, dst: C, demand: 400}]"
    results = virtually(tmp_path, text, LINE)
    kinds = [record["kind"] for record in results.log]
    assert kinds.count("update") == 1 and "link_state" not in kinds[kinds.index("update") :]
    assert results.throughput_mbps() == approx([400], rel=0.02)
