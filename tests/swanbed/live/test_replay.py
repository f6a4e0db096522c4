"""A stored run in the browser."""

import re
import shutil

import pytest
from playwright.sync_api import expect

from experiments.loader.file import load_scenario, parse_scenario
from experiments.simulation.run import simulate
from swanbed.live import session
from swanbed.live.board import Board
from tests.paths import STORED
from tests.swanbed.live.browser import link_on, serving
from topos.errors import InputError

FAULTS = """
topology: 5dc-dual
duration: 3s
control: {scheme: shortest-path, reallocate: false}
traffic:
  - {src: NY, dst: BA, protocol: udp, demand: 440}
  - {src: HK, dst: LA, protocol: udp, demand: 500}
events:
  - {at: 1s, link_down: [NY, BA], plane: a}
  - {at: 1s, lossy: {link: [HK, LA], loss: 20%}}
"""


def board_of(results):
    board = Board(results.scenario, results.summary["mode"], stored=True)
    board.history.folder = results.folder
    board.history.refresh()
    return board


def test_loss_and_a_lost_plane_show_and_a_failed_request_is_made_again(tmp_path, page):
    results = simulate(parse_scenario(FAULTS, "faults"), tmp_path / "run")
    lost = board_of(results).state(0, 2)["lost"][2][-1]
    assert lost == pytest.approx(0.2 * 500e6 / 8 / 1514, rel=0.01)
    with serving(tmp_path, "replay", "run") as (link, _):
        page.goto(link)
        halved, lossy = link_on(page, "NY", "BA"), link_on(page, "HK", "LA")
        expect(halved.locator(".way:not(.idle) .percent")).to_have_text("44%")
        page.route("**/state?*", lambda route: route.fulfill(body="<html>"))
        expect(page.locator("#clock")).to_contain_text("No answer")
        page.unroute("**/state?*")
        page.get_by_label("Time").fill("2")
        expect(halved.locator(".way:not(.idle) .percent")).to_have_text("88%")
        expect(halved.locator(".fault")).to_have_text("one plane down")
        expect(lossy.locator(".fault")).to_have_text("20% loss")
        expect(lossy).to_have_class(re.compile("dropping"))
        page.get_by_role("button", name="Close").click()


def test_a_day_goes_by_in_hours_and_minutes(tmp_path, page):
    text = "topology: 5dc\nduration: 1d\nsimulation: {interval: 5min}\n"
    simulate(parse_scenario(text + "traffic: {src: NY, dst: BA, demand: 5}", "d"), tmp_path / "run")
    with serving(tmp_path, "replay", "run") as (link, _):
        page.goto(link)
        page.get_by_label("Time").fill("7200")
        page.get_by_label("Time").press("ArrowRight")
        expect(page.locator("#clock")).to_have_text("Replay: 2 h 5 min of 1 d")
        page.get_by_role("button", name="Close").click()


@pytest.mark.parametrize(("failover", "mbps"), [("kuijia", [200, 800]), ("rescale", [333, 667])])
def test_the_tunnels_show_what_they_deliver(tmp_path, failover, mbps):
    """Each of two links of 1,000 is offered its own 800, and 400 that are rerouted."""
    scenario = load_scenario("kuijia", ["traffic.0.protocol=udp", f"control.failover={failover}"])
    tunnels = board_of(simulate(scenario, tmp_path)).state(0, 8)["entry"]["tunnels"]
    delivered = sorted(tunnel["delivered_mbps"] for tunnel in tunnels)
    assert delivered == pytest.approx(sorted(2 * mbps), abs=1)


def test_a_lost_tunnel_delivers_nothing(tmp_path):
    scenario = load_scenario("kuijia", ["traffic.0.protocol=udp", "control.failover=none"])
    tunnels = board_of(simulate(scenario, tmp_path)).state(0, 8)["entry"]["tunnels"]
    assert [t["delivered_mbps"] for t in tunnels if t["state"] == "lost"] == [0]


@pytest.mark.parametrize("run", ["format-1/failover", "format-1-later/emulated"])
def test_the_first_frame_has_traffic(run):
    first = board_of(session.read_run(STORED / run)).state(0, 0)
    assert any(any(link["mbps"]) for link in first["links"])
    assert first["flows"][0][1] > 0


@pytest.mark.parametrize("name", ["links.csv", "events.jsonl", "raw/senders.csv"])
def test_a_missing_file_is_named(tmp_path, name):
    (shutil.copytree(STORED / "format-1/failover", tmp_path / "run") / name).unlink()
    with pytest.raises(InputError, match=f"has no {name}"):
        session.replay(tmp_path / "run", None, 0)
