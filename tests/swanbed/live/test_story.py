"""The demo's three acts: their numbers, their narration, and the page that shows them."""

import json
import re
import shutil
import subprocess
import sys

import httpx
import pytest
from playwright.sync_api import expect

from experiments.loader.file import load_scenario, parse_scenario
from experiments.report.colours import CLASS_COLOURS
from experiments.results import Results
from experiments.simulation.run import simulate
from swanbed.display.narration import tell
from testbed.machine.system import wait_until
from tests.emulation import DIAMOND, trusted, write
from tests.swanbed.live.browser import link_on, live, order, serving, state
from topos.errors import InputError


def check_contrasts(results):
    (total, elastic), (lost, took_s), (untouched, victim) = (
        (act["result"]["values"], act["price"]["values"]) for act in results.summary["acts"]
    )
    assert total[1] > 1.3 * total[0]
    assert elastic[1] < 0.92 * elastic[0]
    assert lost[0] > 300
    assert lost[1] == 0
    assert took_s[1] > 3 * took_s[0]
    assert len(results.records("step", 29, 35)) == 4
    assert untouched[0] < 650
    assert untouched[1] == pytest.approx(800, rel=0.02)
    assert victim[0] > 1.5 * victim[1]
    assert results.summary["fidelity"]["verdict"] == "valid"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo") / "run"
    command = [sys.executable, "-m", "swanbed", "demo", "--simulate", "--out", out]
    return out, subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)


def test_the_simulated_demo_tells_its_story_and_claims_no_packets(demo):
    out, done = demo
    check_contrasts(Results(out))
    said = " ".join(done.stderr.split())
    acts = r"Act 1\..*MPLS TE SWAN Total .*Act 2\..*Data lost .*Act 3\..*800 Mbit/s"
    assert re.search(acts, said)
    assert "real packets" not in said + done.stdout
    assert Results(out).scenario.name == "demo"


@pytest.mark.virtual
def test_the_contrasts_are_there_with_real_packets(tmp_path):
    check_contrasts(trusted(load_scenario("three-acts").with_emulation(scale=0.002), tmp_path))


@pytest.mark.parametrize(
    ("peaks", "words"),
    [
        ((1, 0.9), "No link was at risk"),
        ((1.11, 1), "by design"),
        ((1.5, 1), "harms only"),
        ((1.1, 1.1), "may be lost"),
        ((1.2, 1.1), "without"),
    ],
)
def test_an_overload_is_by_design_only_if_it_is_backgrounds_and_within_the_bound(peaks, words):
    step = {"kind": "step", "step": 1, "of": 2, "peak": peaks[0], "peak_non_background": peaks[1]}
    assert words in tell(load_scenario("demo"), step)


def test_a_failover_is_told_with_the_name_of_its_link(tmp_path):
    results = simulate(load_scenario("lab-failover"), tmp_path)
    told = [tell(results.scenario, record).strip() for record in results.log]
    assert "The controller confirms that traffic avoids the failed link s2–s4." in told


GRAZES = """() => {
  const sites = [...document.querySelectorAll(".site")];
  return [...document.querySelectorAll(".link")].flatMap((link) => {
    const wire = link.querySelector(".wire"), ends = JSON.parse(link.dataset.link);
    const points = [...Array(200).keys()].map((n) =>
      wire.getPointAtLength((n / 200) * wire.getTotalLength())
        .matrixTransform(wire.getScreenCTM()));
    return sites.filter((site) => {
      const box = site.getBoundingClientRect();
      return !ends.includes(site.textContent) &&
        points.some(({x, y}) => x > box.left && x < box.right && y > box.top && y < box.bottom);
    }).map((site) => `${ends} runs through ${site.textContent}`);
  });
}"""


def test_a_stored_run_is_replayed_with_a_slider(demo, page):
    out, _ = demo
    before = sorted(out.rglob("*"))
    with serving(out.parent, "replay", "run") as (link, _):
        page.goto(link)
        page.get_by_label("Time").fill("15")
        expect(page.locator("#card")).to_contain_text("3,465 Mbit/s")
        expect(page.locator("#flows li:visible")).to_have_count(5)
        expect(page.locator("#flows li:visible").first).to_contain_text("200 of 200")
        way = link_on(page, "FL", "BA").locator(".way:not(.idle)")
        expect(way.locator(".percent")).to_have_text("97%")
        interactive, scratch, frame = (
            float(way.locator(part).get_attribute("width"))
            for part in (f"[fill='{CLASS_COLOURS['interactive']}']", ".scratch", ".frame")
        )
        assert (interactive / frame, scratch / frame) == pytest.approx((0.2, 0.1), abs=0.005)
        assert page.evaluate(GRAZES) == []
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#act")).to_contain_text("Act 2 of 3")
        expect(page.locator("#card")).to_be_hidden()
        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        page.get_by_label("Time").fill("52")
        expect(page.locator(".link.down")).to_have_count(1)
        assert order(link, kind="stop").status_code == 422
        page.get_by_role("button", name="Close").click()
    assert sorted(out.rglob("*")) == before


@pytest.mark.parametrize(
    "network", ["gscale", "topohub:topozoo/Abilene", "topohub:topozoo/Geant2012"]
)
def test_no_link_runs_through_another_sites_label(tmp_path, page, network):
    text = (
        f"topology: {network}\nduration: 0.3s\ntraffic: [{{gravity: {{total: 1Gbps, pairs: 30}}}}]"
    )
    simulate(parse_scenario(text, "test"), tmp_path / "run")
    with serving(tmp_path, "replay", "run") as (link, _):
        page.goto(link)
        expect(page.locator("#flows.dense li:visible")).to_have_count(30)
        assert page.evaluate(GRAZES) == []
        page.get_by_role("button", name="Close").click()


TWO_ACTS = """
duration: 4s
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
events:
  - {at: 0.5s, demand: {src: A, dst: D, demand: 300}}
  - {at: 3s, demand: {src: A, dst: D, demand: 900}}
acts:
  - title: Less
    scenes:
      - {at: 0, until: 0.5s, label: a, caption: First}
      - {at: 0.5s, from: 1s, until: 1.5s, label: b, caption: Then}
    result: {label: Gets, measure: throughput}
    lesson: It fell.
  - title: More
    scenes:
      - {at: 2s, until: 3s, label: c, caption: Still}
      - {at: 3s, from: 3.5s, until: 4s, label: d, caption: Last}
    result: {label: Gets, measure: throughput}
    lesson: It rose.
"""


@pytest.mark.parametrize(
    "how",
    [["--simulate"], pytest.param(["--scale", "0.004"], marks=pytest.mark.emulation)],
    ids=["simulated", "emulated"],
)
def test_the_page_waits_for_start_and_next_and_stays_open(tmp_path, page, how):
    with live(tmp_path, TWO_ACTS, DIAMOND, *how, start=False) as (link, audience):
        page.goto(link)
        expect(page.locator("#clock")).to_have_text("Waiting for Start")
        assert httpx.post(audience + "start", trust_env=False).status_code == 403
        assert not (tmp_path / "run").exists()
        page.get_by_role("button", name="Start").press("Enter")
        wait_until(lambda: state(link)["time_s"] > 4.5, "more than the planned duration", 60)
        expect(page.locator("#card p")).to_have_text("It fell.")
        # The audience has its way with the network, which the next act must not inherit.
        page.get_by_label("Scheme").select_option("mpls-te")
        page.locator("summary").click()
        page.get_by_label("Demand").fill("50")
        page.get_by_label("Demand").press("Enter")
        for far in "BC":
            link_on(page, "A", far).press("Enter")
        expect(page.locator(".link.down")).to_have_count(2)
        expect(page.locator("#flows")).to_contain_text("of 50")
        expect(page.locator("#clock")).to_have_text(re.compile(r"^\d+\.\d s$"))
        expect(page.locator("#tunnels-box")).to_be_in_viewport()
        card, side = (page.locator(each).bounding_box() for each in ("#card", "aside"))
        assert card["x"] + card["width"] < side["x"]
        with page.expect_download() as saving:
            page.locator("#save").click()
        shutil.unpack_archive(saving.value.path(), tmp_path / "saved", "zip")
        saved = load_scenario(str(tmp_path / "saved/played/played.yaml"))
        early = [event.kind for event in saved.events if event.at_s < saved.acts[1].start_s]
        assert early == ["demand", "control", "demand", "link_down", "link_down"]
        assert len(saved.events) == 6
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#clock")).to_have_text("The run has ended", timeout=60_000)
        expect(page.locator("#card p")).to_have_text("It rose.")
        page.get_by_label("Time").fill("0.2")
        expect(page.locator("#caption")).to_have_text("First")
        page.get_by_role("button", name="Close").click()
    results = Results(tmp_path / "run")
    values = [act["result"]["values"] for act in results.summary["acts"]]
    assert [*values[0], *values[1]] == pytest.approx([600, 300, 300, 900], rel=0.15)
    assert results.measured_s == results.scenario.duration_s > 6
    assert results.demand_met_percent(start_s=results.scenario.acts[1].start_s) > 95
    played = load_scenario(str(tmp_path / "run/played.yaml"))
    assert (played.acts, played.events) == (results.scenario.acts, results.scenario.events)


def test_a_pace_starts_nothing_next_keeps_the_focus_and_a_changed_act_says_so(tmp_path, page):
    page.set_viewport_size({"width": 390, "height": 800})
    with live(tmp_path, TWO_ACTS, DIAMOND, "--simulate", start=False) as (link, _):
        held = []
        page.route("**/setup", lambda route: held.append(route))
        page.goto(link, wait_until="commit")
        wait_until(lambda: page.wait_for_timeout(50) or held, "the page to ask for its set-up")
        expect(page.get_by_label("Pace")).to_be_disabled()  # nothing would hear of a change yet
        held[0].continue_()
        page.get_by_label("Pace").select_option("1")
        page.wait_for_timeout(1500)
        expect(page.locator("#clock")).to_have_text("Waiting for Start")
        expect(page.get_by_label("Pace")).to_have_value("1")
        page.get_by_role("button", name="Start").press("Enter")
        expect(page.get_by_role("button", name="Next", exact=True)).to_be_enabled(timeout=30_000)
        expect(page.get_by_role("button", name="Next", exact=True)).to_be_focused()
        expect(page.locator("#card p")).to_contain_text("changed by hand (step_pause: 1.0)")
        assert page.locator("#card p").bounding_box()["width"] > 300
        page.close()
        order(link, kind="stop")


def test_a_run_can_be_ended_while_an_act_waits(tmp_path):
    with live(tmp_path, TWO_ACTS, DIAMOND, "--simulate") as (link, _):
        wait_until(lambda: state(link)["time_s"] > 3.2, "the wait")
        for code in (
            {"kind": "commands", "run": ["id"]},
            {"kind": "control", "at_s": 0, "scheme": "a.py"},
        ):
            assert order(link, **code).status_code == 422
        order(link, kind="stop")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert [event["at_s"] for event in summary["scenario"]["events"]] == [0.5]
    assert len(summary["acts"]) == 1


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("label: b, ", "", "needs a `label`"),
        ("until: 1.5s", "until: 2.5s", "after the act before"),
        ("until: 4s", "until: 5s", "past the end"),
        ("measure: throughput}", "measure: speed}", "speed"),
    ],
)
def test_a_bad_act_is_refused(tmp_path, old, new, problem):
    with pytest.raises(InputError, match=problem):
        parse_scenario(write(tmp_path, TWO_ACTS.replace(old, new), DIAMOND), "test", tmp_path)
