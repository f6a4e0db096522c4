import json
import re
import shutil

import httpx
import pytest
from playwright.sync_api import expect

from experiments.loader.file import builtin_scenarios, load_scenario, parse_scenario
from experiments.loader.writer import to_yaml
from experiments.results import Results
from swanbed.live.access import Access
from testbed.machine.system import wait_until
from tests.emulation import DIAMOND, HEADER, link_total, write
from tests.swanbed.live.browser import await_traffic, link_on, live, order, state

NASTY = "<img src=x onerror=alert(1)>'$(id)"
ONE_FLOW = """
duration: 60s
control: {reallocate: false}
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
"""


@pytest.mark.emulation
def test_a_click_fails_a_link_and_the_traffic_moves_within_a_second(tmp_path, page):
    with live(tmp_path, ONE_FLOW, DIAMOND, "--scale", "0.004") as (link, _):
        page.goto(link)
        await_traffic(link)
        expect(page.locator("#mode")).to_contain_text("real packets")
        detour = link_on(page, "C", "D")
        expect(detour).to_have_attribute("aria-label", re.compile("C to D: 0 of"))
        link_on(page, "B", "D").locator(".hit").click(force=True)
        moved = re.compile(r"C to D: [3-7]\d\d of .* rerouted")
        expect(detour).to_have_attribute("aria-label", moved, timeout=1000)
        expect(page.locator("#tunnels")).to_contain_text("C › D (rerouted)")
        page.close()
        closed_s = state(link)["time_s"]
        wait_until(lambda: state(link)["time_s"] > closed_s + 1, "the run to go on")
        order(link, kind="stop")
    results = Results(tmp_path / "run")
    [event] = results.summary["events"]
    assert (event["kind"], sorted(event["link"])) == ("link_down", ["B", "D"])
    assert event["impact"]["groups"]["victim"]["after_mbps"] > 500
    assert results.summary["fidelity"]["checks"][0]["passed"]
    assert load_scenario(str(tmp_path / "run/played.yaml")).events == results.scenario.events


def test_the_keyboard_works_names_stay_text_and_the_audience_only_looks(tmp_path, page):
    network = DIAMOND.replace("B", f'"{NASTY}"')
    with live(tmp_path, ONE_FLOW, network, "--simulate") as (link, audience):
        page.goto(link)
        expect(page.locator("#mode")).to_contain_text("Simulated")
        expect(page.locator("#tunnels")).to_contain_text(NASTY)
        link_on(page, NASTY, "D").press("Enter")
        expect(page.locator("#log")).to_contain_text(f"link down: {NASTY}")
        page.get_by_label("Demand").fill("250")
        page.get_by_label("Demand").press("Enter")
        expect(page.locator("#received")).to_have_text("gets 250")
        page.get_by_label("Failover").select_option("none")
        expect(page.locator("#tunnels")).to_contain_text("(lost)")
        assert page.locator("img").count() == 0
        page.goto(audience)
        expect(page.locator(".link.down")).to_have_count(1)
        expect(page.get_by_label("Failover")).to_be_disabled()
        order(link, kind="stop")
        wait_until(lambda: state(link)["status"] == "ended", "the report", 60)
        expect(page.locator("#clock")).to_have_text("The run has ended")
        page.close()
    played = load_scenario(str(tmp_path / "run/played.yaml"))
    assert [event.kind for event in played.events] == ["link_down", "demand", "control"]
    assert NASTY in played.topology.sites


@pytest.mark.parametrize(
    "how",
    [["--simulate"], pytest.param(["--scale", "0.004"], marks=pytest.mark.emulation)],
    ids=["simulated", "emulated"],
)
def test_an_update_waits_for_the_hand_and_settings_change(tmp_path, how):
    with live(tmp_path, ONE_FLOW, DIAMOND, *how) as (link, _):
        await_traffic(link)
        order(link, kind="hold")
        order(link, kind="step")  # which is spare, and so must not count
        order(link, kind="control", at_s=0, failover="rescale", reallocate=True)
        order(link, kind="link_down", at_s=0, link=["B", "D"])
        wait_until(lambda: (state(link)["update"] or {}).get("waiting"), "the update to wait")
        held_s = state(link)["time_s"]
        wait_until(lambda: state(link)["time_s"] > held_s + 0.7, "time to pass")
        assert state(link)["update"] == {"done": 0, "of": 1, "waiting": True}
        order(link, kind="step")
        wait_until(lambda: state(link)["update"] is None, "the update to end")
        order(link, kind="stop")
    results = Results(tmp_path / "run")
    assert results.records("step")[0]["time_s"] > held_s + 0.6
    assert link_total(results, ("C", "D"), "load", held_s, held_s + 0.6, queue=2) > 200  # rescaled


@pytest.mark.emulation
def test_tcp_can_be_asked_for_more_than_the_scenario_foresaw(tmp_path):
    text = "duration: 60s\ntraffic: [{src: A, dst: D, demand: 200}]"
    with live(tmp_path, text, DIAMOND, "--scale", "0.004") as (link, _):
        await_traffic(link)
        order(link, kind="demand", at_s=0, entry=0, demand_mbps=800)
        wait_until(lambda: state(link)["time_s"] > 4, "time to pass")
        order(link, kind="stop")
    assert Results(tmp_path / "run").throughput_mbps(3, 4)[0] > 650


def test_a_saved_scenario_comes_with_the_network_that_it_names(tmp_path, page):
    with live(tmp_path, ONE_FLOW, DIAMOND, "--simulate") as (link, _):
        page.goto(link)
        await_traffic(link)
        with page.expect_download() as saving:
            page.locator("#save").click()
        saving.value.save_as(archive := tmp_path / saving.value.suggested_filename)
        page.close()
        order(link, kind="stop")
    shutil.unpack_archive(archive, tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "run")
    saved = load_scenario(str(tmp_path / "elsewhere/played/played.yaml"))
    assert sorted(saved.topology.sites) == ["A", "B", "C", "D"]


def test_the_server_refuses_what_it_should(tmp_path):
    with live(tmp_path, ONE_FLOW, DIAMOND, "--simulate") as (link, audience):
        site = link.rsplit("/", 2)[0]
        cut = {"kind": "link_down", "at_s": 0, "link": ["A", "B"]}
        for path in ("/", "/state", "/wrong/state", "/docs", "/openapi.json", "/é/"):
            assert httpx.get(site + path, trust_env=False).status_code == 403
        assert order(audience, **cut).status_code == 403
        assert httpx.get(audience + "played.yaml", trust_env=False).status_code == 403
        assert order(link, {"host": "elsewhere.example"}, **cut).status_code == 403
        assert order(link, {"origin": "http://elsewhere.example"}, **cut).status_code == 403
        for bad in (
            cut | {"link": ["A", "D"]},
            {"kind": "demand", "at_s": 0, "entry": 1, "demand_mbps": 1},
            {"kind": "demand", "at_s": 0, "entry": 0, "demand_mbps": -1},
            {"kind": "kill", "at_s": 0, "role": "agent"},
        ):
            assert order(link, **bad).status_code == 422
        assert order(link, {"origin": site}, kind="stop").status_code == 202
    assert json.loads((tmp_path / "run/summary.json").read_text())["events"] == []


def test_addresses_are_hosts_only_beyond_loopback():
    assert Access("127.0.0.1").refusal("localhost:9", "http://localhost:9") is None
    assert Access("127.0.0.1").refusal("192.0.2.1:9", None)
    assert Access("0.0.0.0").refusal("192.0.2.1:9", None) is None
    assert Access("0.0.0.0").refusal("rebound.example:9", None)


EVERY_EVENT = """
duration: 9s
control: {brokers: true, compression: 5, unit: 1kbps, detection: 100ms}
emulation: {slow_switches: {"010": 100ms}}
traffic:
  - {src: "NO", dst: "010", service: s, weight: 2, obeys: false, demand: unbounded}
events:
  - {at: 1s, lossy: {from: "NO", to: "010", loss: 2.5%}}
  - {at: 2s, heal: ["NO", "010"]}
  - {at: 3s, switch_down: "NO"}
  - {at: 4s, kill: {broker: s}}
  - {at: 5s, split: {src: "NO", dst: "010", tunnels: [{path: ["NO", "010"], weight: 1}]}}
  - {at: 6s, control: {updates: one-shot, step_pause: 2s}}
"""


@pytest.mark.parametrize("name", [*sorted(set(builtin_scenarios()) - {"gscale-week"}), "odd"])
def test_a_saved_scenario_reads_back_the_same(tmp_path, name):
    text = write(tmp_path, EVERY_EVENT, HEADER + "NO,010,5,1\n")
    scenario = parse_scenario(text, name, tmp_path) if name == "odd" else load_scenario(name)
    again = parse_scenario(to_yaml(scenario, tmp_path), name, tmp_path)
    same = {"control", "emulation", "simulation", "traffic", "events", "duration_s", "acts"}
    assert again.model_dump(include=same) == scenario.model_dump(include=same)
    assert set(again.topology.links) == set(scenario.topology.links)


def test_a_pinned_split_says_so_and_a_typed_demand_stays(tmp_path, page):
    text = ONE_FLOW.replace("600}", "600, split: [{path: [A, C, D], weight: 1}]}")
    with live(tmp_path, text, DIAMOND, "--simulate") as (link, _):
        page.goto(link)
        expect(page.locator("#pinned")).to_contain_text("A → D are pinned")
        page.get_by_label("Demand").fill("123")
        page.get_by_label("Scheme").select_option("shortest-path")
        page.wait_for_timeout(1500)
        expect(page.get_by_label("Demand")).to_have_value("123")
        expect(page.locator("#tunnels tr")).to_have_text(["elasticA › C › D100%600"])
        page.get_by_role("button", name="Unpin").click()
        expect(page.locator("#tunnels tr")).to_have_text(["elasticA › B › D100%600"])
        expect(page.locator("#pinned")).to_be_hidden()
        page.get_by_role("button", name="End the run").click()
        expect(page.locator("#clock")).to_have_text("The run has ended", timeout=60_000)
        with page.expect_download():
            page.get_by_role("link", name="Save as scenario").click()
        page.get_by_role("button", name="Close").click()
