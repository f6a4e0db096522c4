import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

from experiments.report import page, plots, verdict
from experiments.report.loads import link_loads
from swanbed import api
from swanbed.cli.report import report
from swanbed.display import terminal
from testbed.machine.system import wait_until
from tests.paths import ROOT
from topos import units
from topos.errors import InputError

COMMAND = [sys.executable, "-P", "-m", "swanbed"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
ODD = ["</svg><b>x", "$a_1$ `id`;", "\"q\" 'r' &lt;", "{{7*7}}", "NA", "010", "=1"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, _):
        self.tags.append(tag)

    def handle_data(self, text):
        if text.strip():
            self.texts.append((self.tags[-1], text.strip()))

    def all(self, tag):
        return [text for inside, text in self.texts if inside == tag]

    def row(self, first, cells):
        cells_of_page = self.all("td")
        return cells_of_page[cells_of_page.index(first) + 1 :][:cells]


def line(folder, sites, **sections):
    """The sites in a row, joined by links of 1000."""
    quoted = ['"' + site.replace('"', '""') + '"' for site in sites]
    rows = [f"{a},{b},1000,1" for a, b in pairwise(quoted)]
    (folder / "net.csv").write_text("\n".join(["src,dst,capacity_mbps,delay_ms", *rows]))
    return api.build(topology=folder / "net.csv", **{"duration": 2} | sections)


def udp(src, dst, mbps):
    return {"src": src, "dst": dst, "demand": mbps, "protocol": "udp"}


@pytest.fixture(scope="module")
def cut(tmp_path_factory):
    """600 from A to C, until B–C fails half way."""
    folder = tmp_path_factory.mktemp("cut")
    events = [{"at": 1, "link_down": ["B", "C"]}]
    traffic = [udp("A", "C", np.float64(600)), udp("B", "A", 100)]
    scenario = line(folder, "ABC", traffic=traffic, events=events, control={"reallocate": False})
    return api.run(scenario, folder / "run", simulate=True)


@pytest.fixture
def copy(cut, tmp_path):
    return shutil.copytree(cut.folder, tmp_path / "copy")


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    scenario = line(
        folder,
        ODD,
        name="<i>$x$",
        description="<script>alert(1)</script>",
        traffic=[udp(a, b, 10) for a in ODD for b in ODD if a != b],
        events=[{"at": at, "link_down": ODD[n : n + 2]} for n, at in enumerate((0.1, 1, 1.1, 1.9))],
    )
    return api.run(scenario, folder / "a 'b' $(c) <d>", simulate=True)


def edit_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


def test_a_run_writes_its_report_with_the_verdict_first(cut):
    text = Page(cut.folder / "report.html")
    verdicts = ["Valid", "No expectations", "Simulated", "Partitioned to the end"]
    assert text.all("strong")[::2] == verdicts
    order = "What Network Timeline Events Flows One-way Impact Links Fidelity Repeat"
    assert [heading.split()[0] for heading in text.all("h2")] == order.split()
    assert text.tags.index("strong") < text.tags.index("svg")
    assert text.row("A → C", 6) == ["elastic", "udp", "600", "0", "cut off", "to the end"]
    del text.texts[: text.texts.index(("h2", "Network"))]
    assert text.row("A → C", 7) == [
        "elastic",
        "udp",
        "600",
        "600",
        "300",
        "50%",
        "50.02%",
    ]  # with the link's load
    assert text.row("B → C", 5) == ["down", "1,000", "1.0 ms", "30%", "60%"]
    failed = {load.link.pair for load in link_loads(cut) if load.faults}
    assert failed == {("B", "C"), ("C", "B")}


@pytest.mark.parametrize(
    ("judged", "headline"), [("missed", "Expectations missed"), ("degraded", "not judged")]
)
def test_a_miss_is_told_apart_from_a_degraded_run(copy, judged, headline):
    checks = [{"name": "loss of all", "expected": "under 1%", "measured": "42%", "passed": False}]
    edit_summary(copy, lambda s: s.update(expectations={"verdict": judged, "checks": checks}))
    text = Page(api.report(copy))
    assert headline in text.all("strong")[2]
    assert text.row("loss of all", 3) == ["✗ missed", "under 1%", "42%"]


def test_names_stay_text_in_the_page_and_in_pandas(odd):
    text = Page(odd.folder / "report.html")
    assert not {"b", "i", "d", "script"} & set(text.tags)
    assert set(ODD) <= set(text.all("text"))
    assert f"{ODD[0]} → {ODD[1]}" in text.all("td")
    assert text.all("h1") == ["<i>$x$"]
    frames = api.frames(odd.folder)
    for table in (frames.samples, frames.links, frames.flows):
        assert set(table.src) == set(table.dst) == set(ODD)
    means = frames.samples.groupby("entry").throughput_mbps.mean()
    assert list(means) == approx(list(frames.flows.throughput_mbps), rel=1e-3)
    assert list(frames.events.at_s) == [0.1, 1, 1.1, 1.9]


def test_the_command_repeats_the_run_through_a_shell(odd, tmp_path):
    (command,) = Page(odd.folder / "report.html").all("pre")
    script = f'swanbed() {{ {shlex.join(COMMAND)} "$@"; }}; {command} --out again'
    done = subprocess.run(
        ["sh", "-c", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    assert "Report: again/report.html" in done.stdout.decode()
    again = api.read(tmp_path / "again")
    assert again.scenario == odd.scenario
    assert again.summary["flows"] == odd.summary["flows"]


def test_an_emulated_run_is_repeated_at_its_scale(copy):
    edit_summary(copy, lambda s: s.update(mode="emulated", scale=1.25e-05))
    *_, option, scale = shlex.split(verdict.repeat_command(api.read(copy)))
    assert (option, units.number(scale)) == ("--scale", 1.25e-05)


def test_the_terminal_shows_the_flows_that_were_hurt_most(odd, capsys):
    terminal.show_results(odd)
    flows, delays = capsys.readouterr().out.split("Events")[0].split("One-way delay")
    assert flows.count(" udp ") == delays.count(" udp ") == 30
    assert "12 more" in flows
    assert "=1 → 010 " not in flows  # which no failure touches
    assert "=1 → 010 " in delays


def test_a_killed_run_gets_its_figures_from_the_samples(tmp_path, capsys):
    (tmp_path / "long.yaml").write_text(
        "topology: 5dc\nduration: 5h\ntraffic: [{src: NY, dst: BA, demand: 300}]\n"
        "events: [{at: 1, link_down: [HK, LA]}, {at: 4h, link_up: [HK, LA]}]"
    )
    samples = tmp_path / "run/samples.csv"
    arguments = ["run", "long.yaml", "--simulate", "--out", "run"]
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, env=ENVIRONMENT) as process:
        try:
            wait_until(lambda: samples.exists() and samples.stat().st_size > 2000, "samples", 60)
        finally:
            process.kill()
    for name in ("raw/senders.csv", "links.csv", "events.jsonl", "samples.csv"):
        with (tmp_path / "run" / name).open("a") as file:
            file.write("12.")
    before = (tmp_path / "run/summary.json").read_text()
    report([tmp_path / "run"], None, [], as_json=True)
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["flows"][0]["throughput_mbps"] == approx(300)
    assert [event["kind"] for event in run["events"]] == ["link_down"]
    assert Page(tmp_path / "run/report.html").all("strong")[0] == "Degraded: cut short"
    assert set(api.frames(tmp_path / "run").samples.throughput_mbps) == {300}
    assert (tmp_path / "run/summary.json").read_text() == before


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_a_run_killed_before_any_sample_has_a_report(cut, copy, mode):
    edit_summary(copy, lambda s: s.update(flows=[], events=[], mode=mode))
    for file in [*copy.rglob("*.csv"), *copy.rglob("*.jsonl")]:
        file.unlink()
    assert "before any traffic" in api.report(copy).read_text()
    assert api.frames(copy).samples.empty
    assert "cut short" in api.report(cut, copy, out=copy / "both.html").read_text()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "has no summary.json"),
        ("summary.json", "[]", "not swanbed's"),
        ("summary.json", '{"format": 1, "mo', "summary.json is damaged"),
        ("summary.json", '{"format": 2}', "has format 2"),
        ("summary.json", '{"format": 1}', "'mode' is missing"),
        ("summary.json", lambda s: s["scenario"].pop("topology"), "scenario.topology"),
        ("summary.json", lambda s: s["scenario"]["traffic"][0].update(src="Z"), "no site 'Z'"),
        ("summary.json", lambda s: s["flows"][0].pop("src"), "'src' is missing"),
        ("links.csv", "head\n1,2\n", "links.csv is damaged"),
        ("raw/senders.csv", "head\n1,2\n", "senders.csv is damaged"),
        ("raw/senders.csv", None, "has no raw/senders.csv"),
    ],
)
def test_damage_is_named(copy, name, content, message):
    if callable(content):
        edit_summary(copy, content)
    elif content:
        (copy / name).write_text(content)
    else:
        (copy / name).unlink()
    with pytest.raises(InputError, match=message):
        api.report(copy)


def test_bad_arguments_are_refused(copy):
    for folder, options, message in [
        (copy.parent, {}, "Try .*copy"),
        (copy / "nowhere", {}, "no such folder"),
        (copy / "links.csv", {}, "it is a file"),
        (copy, {"out": copy / "summary.json"}, "ends in .html"),
        (copy, {"plots": ["jpeg"]}, "plot format"),
    ]:
        with pytest.raises(InputError, match=message):
            api.report(folder, **options)


def test_a_report_that_fails_costs_no_results(cut, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(page, "network_figure", lambda *_: 1 / 0)
    run = api.run(cut.folder, tmp_path / "run", simulate=True)
    assert run.summary["flows"] == cut.summary["flows"]
    assert not (run.folder / "report.html").exists()
    assert "their report is not" in capsys.readouterr().err


def test_thinning_keeps_one_lost_interval_in_a_long_run():
    values = np.random.default_rng(0).uniform(90, 100, 100_000)
    values[54_321] = 0
    time_s, kept = plots.thinned(np.arange(100_000.0), values)
    assert len(kept) <= plots.MOST_POINTS
    assert (time_s[kept.argmin()], kept.max()) == (54_321, values.max())
    assert (np.diff(time_s) > 0).all()


def test_the_documented_example_compares_two_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1], names)
    text = Page(tmp_path / "failover.html")
    assert text.row("control.failover", 2) == ["rescale", "kuijia"]
    rescale, kuijia = (run.throughput_mbps()[1] for run in names["runs"])
    assert rescale < kuijia == approx(600)
    del text.texts[: text.texts.index(("h2", "Network"))]
    assert text.row("FL → BA", 4)[2:] == [f"{rescale:.0f}", "600"]
    assert (tmp_path / "failover-throughput.pdf").read_bytes().startswith(b"%PDF")


CLASHES = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
  const frame = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")]
    .map(t => [t.textContent, t.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
  return texts.filter(([, a], i) => a.left < frame.left - 1 || a.right > frame.right + 1
    || a.top < frame.top - 1 || texts.slice(0, i).some(([, b]) => meet(a, b))).map(([t]) => t);
})"""


def test_a_browser_requests_nothing_and_no_labels_clash(odd, cut, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    files = [odd.folder / "report.html", api.report(odd, cut, out=tmp_path / "both.html")]
    for name in ("gscale", "idn-stand-in", "topohub:sndlib/germany50"):
        traffic = {"gravity": {"total": "9Gbps", "pairs": 40}, "protocol": "udp"}
        busy = api.build(topology=name, duration=0.2, traffic=[traffic])
        files.append(api.run(busy, tmp_path / name[:3], simulate=True).folder / "report.html")
    requests, said = [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", said.append)
        for file in files:
            tab.goto(file.as_uri())
            assert tab.evaluate(CLASHES) == []
    assert (len(requests), said) == (len(files), [])
