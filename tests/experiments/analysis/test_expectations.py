import json
import subprocess
import sys
from importlib.metadata import entry_points
from xml.etree import ElementTree

import pytest
import yaml
from jsonschema import Draft7Validator

from experiments.analysis import metrics
from experiments.loader.file import load_scenario, parse_scenario, scenario_schema
from experiments.loader.writer import to_yaml
from experiments.simulation.run import simulate
from swanbed.cli.run import Options, run
from swanbed.display import junit
from tests.emulation import trusted
from topos.errors import InputError, SwanbedError

TEXT = """topology: 5dc
duration: 4s
control: {failover: none, reallocate: false}
emulation: {probes: 1}
traffic:
  - {src: NY, dst: BA, protocol: udp, demand: 400}
  - {src: HK, dst: LA, protocol: udp, demand: 100, class: interactive}
  - {src: LA, dst: FL, protocol: udp, demand: 0}
events:
  - {at: 1s, link_down: [NY, BA]}
  - {at: 2.5s, link_up: [NY, BA]}
expect:
"""


def expecting(*items):
    return parse_scenario(TEXT + "".join(f"  - {{{item}}}\n" for item in items), "s.yaml")


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("experiments.play.add_report", lambda results: None)


CHECKS = {
    "throughput: {min: 500, max: 0.5Gbps}, until: 1s": (True, "500 Mbit/s"),
    "throughput: {min: 200}, at: 1s": (False, "100 Mbit/s"),
    "throughput: {max: 300}, each: true, until: 1s": (False, "400 Mbit/s (NY → BA elastic)"),
    "loss: {max: 50%}, src: NY, at: 1s": (False, "100%"),
    "loss: {max: 0}, class: interactive": (True, "0%"),
    "loss: {max: 1%}, src: LA": (False, "nothing was sent"),
    "loss: {max: 1%}, from: 1.01s, until: 1.02s": (False, "no sample begins"),
    "outage: {max: 1ms}, src: HK, at: 1s": (True, "0 ms"),  # the event would not probe it
    "outage: {max: 1s}, src: NY, at: 1s": (False, "15"),
    "outage: {max: 1s}, src: NY, at: 2.5s": (True, "0 ms"),  # the repair ended it
    "convergence: {max: 1s}, src: NY, at: 1s": (False, "NY → BA elastic never recovered"),
    "convergence: {max: 1s}, src: HK": (True, "0 s"),
    "update_steps: {min: 1}, at: 1s": (False, "0"),
}


def test_each_measure(tmp_path):
    judged = simulate(expecting(*CHECKS), tmp_path).summary["expectations"]
    assert judged["verdict"] == "missed"
    for check, (passed, measured) in zip(judged["checks"], CHECKS.values(), strict=True):
        assert check["passed"] == passed and check["measured"].startswith(measured), check


def test_a_shortened_run_misses_what_it_did_not_measure(tmp_path):
    items = ("outage: {max: 9s}", "convergence: {max: 9s}", "loss: {max: 100%}, until: 3s")
    scenario = expecting(*items).lasting(1.5)
    checks = simulate(scenario, tmp_path).summary["expectations"]["checks"]
    reasons = ["never recovered", "never settled", "the run ended too soon"]
    assert [c["measured"] for c in checks if not c["passed"]] == reasons
    assert parse_scenario(to_yaml(scenario, tmp_path), "again").expect == scenario.expect[:2]
    with pytest.raises(InputError, match="--duration is too short"):
        run("smoke", Options(simulate=True, duration_s=2))


def test_an_unfinished_update_is_a_miss(swanbed):
    settings = {"duration": "2s", "expect": [{"update_steps": {"max": 9}}]}
    with pytest.raises(pytest.fail.Exception, match=r"unfinished after \d of 4"):
        swanbed("lab-updates", settings, simulate=True)


def test_they_fit_the_schema_and_read_back(tmp_path):
    text = to_yaml(expecting(*CHECKS), tmp_path)
    assert parse_scenario(text, "again").expect == expecting(*CHECKS).expect
    validator, data = Draft7Validator(scenario_schema()), yaml.safe_load(text)
    validator.validate(data)
    assert not validator.is_valid(data | {"expect": [{"loss": {"most": "1%"}}]})


@pytest.mark.parametrize(
    ("item", "problem"),
    [
        ("loss: {max: 1%}, class: background", "no traffic matches"),
        ("loss: {max: 1%}, until: 5s", "past the end"),
        ("loss: {max: 1%}, from: 2s, until: 1s", "later than"),
        ("loss: {min: 2%, max: 1%}", "is over max"),
        ("loss: {max: 1}", "percentage"),
        ("loss: 1%", "needs `min`"),
        ("outage: {max: 50}", "a unit"),
        ("outage: {max: 1s}, at: 2s", "no event at 2 s"),
        ("update_steps: {max: 1}, src: NY", "does not go with"),
        ("src: NY", "exactly one"),
    ],
)
def test_mistakes_have_a_line(item, problem):
    with pytest.raises(InputError, match=f"^s.yaml:13: .*{problem}"):
        expecting(item)


@pytest.mark.parametrize(
    "wrong",
    [
        *("control.failover=rescal", "control.failovr=none", "nonsense.a=1", "control", "a=["),
        *("traffic.9.demand=1", "duration.x=1", "control.scheme=absent.py", "control.slots=99"),
    ],
)
def test_a_bad_set_names_the_option(wrong):
    with pytest.raises(InputError) as error:
        load_scenario("smoke", [wrong])
    assert str(error.value).startswith(f"--set {wrong}: ")


def outcomes(file):
    return [(e.tag, e.get("type")) for e in ElementTree.parse(file).iterfind(".//*[@type]")]


def test_a_miss_and_a_degraded_run_are_told_apart(tmp_path, monkeypatch, swanbed):
    monkeypatch.chdir(tmp_path)
    xml = tmp_path / "new/junit.xml"
    with pytest.raises(SwanbedError, match=r"expected at most 2%; measured: \d"):
        unqueued = ("emulation.priority_queues=false",)
        run("smoke", Options(simulate=True, junit=xml, assignments=unqueued))
    assert set(outcomes(xml)) == {("failure", "missed")}
    with pytest.raises(InputError):
        run("absent", Options(simulate=True, junit=xml))
    assert outcomes(xml) == [("error", "input")]

    checks = [{"name": "CPU", "passed": False, "detail": "it stalled"}]
    fidelity = {"verdict": "degraded", "checks": checks, "try_scale": 0.5}
    monkeypatch.setattr(metrics, "verdict", lambda *_: fidelity)
    with pytest.raises(SwanbedError, match=r"degraded.*it stalled"):
        run("smoke", Options(simulate=True, junit=xml, out=tmp_path / "run"))
    assert set(outcomes(xml)) == {("error", "degraded")}
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["expectations"]["verdict"] == "degraded"
    run("smoke", Options(simulate=True, junit=xml, allow_degraded=True))
    assert outcomes(xml) == []
    with pytest.raises(pytest.fail.Exception, match="degraded"):
        swanbed("lab-priority", simulate=True)


def test_any_name_makes_valid_xml():
    name = "<a & 'b'>\"]]>\x00\x1b\udc80\uffff"
    root = ElementTree.fromstring(junit.to_xml(name, [junit.Case(name, name, "error", "x")], 0))
    assert root.find(".//testcase").get("name").startswith("<a & 'b'>\"]]>\\x00")


@pytest.mark.parametrize(
    ("key", "value", "missed"),
    [("control.failover", "none", "failover: outage"), ("control.updates", "one-shot", "steps")],
)
def test_smoke_needs_each_mechanism(swanbed, key, value, missed):
    with pytest.raises(pytest.fail.Exception, match=missed):
        swanbed("smoke", {key: value}, simulate=True)


def test_the_plugin_is_light():
    module = entry_points(group="pytest11")["swanbed"].module
    code = f"import sys, {module}; sys.exit(bool({{'numpy', 'pydantic'}} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=30)


@pytest.mark.emulation
@pytest.mark.parametrize("queues", [True, False])
def test_smoke_with_packets(tmp_path, queues):
    scenario = load_scenario("smoke").with_emulation(priority_queues=queues)
    judged = trusted(scenario, tmp_path).summary["expectations"]
    assert judged["verdict"] == ("met" if queues else "missed"), judged
    assert judged["checks"][0]["passed"] == queues
