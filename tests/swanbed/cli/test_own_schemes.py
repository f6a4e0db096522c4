import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from controller.te import plugins
from controller.te.model import rates
from controller.te.schemes import SCHEMES, solve
from experiments.loader.file import load_scenario
from swanbed.cli.main import app
from tests.controller.te.networks import network, problem
from tests.paths import ROOT
from topos.errors import InputError
from topos.model import Flow

PAGE = (ROOT / "docs" / "schemes.md").read_text()
OWN = (ROOT / "docs" / "own-scheme.md").read_text()
EXAMPLE = re.search(r"```python\n(.*?)```", OWN, re.DOTALL)[1]
SCENARIO = """topology: gscale
duration: 4s
control: {scheme: widest.py}
traffic:
  - {src: s1, dst: s9, protocol: udp, demand: 1500Mbps}
"""
AB = Flow("A", "B")


@pytest.fixture
def run(tmp_path):
    def run(source, name="", pinned=None, **options):
        (file := tmp_path / "mine.py").write_text(source)
        topology = network(AB=100, AC=100, BC=100, CD=100)
        return solve(problem(topology, {AB: 150}, pinned, scheme=f"{file}{name}", **options))

    return run


def answering(tunnels):
    return f"def allocate(problem):\n    return {{f: {tunnels} for f in problem.demands}}"


def test_the_page_lists_every_scheme():
    assert set(re.findall(r"^\| \[?`([a-z-]+)`", PAGE.split("\n## ")[0], re.M)) == set(SCHEMES)


def test_the_example_solves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("widest.py").write_text(EXAMPLE + "print('hello')")
    Path("demands.csv").write_text("src,dst,class,demand_mbps\ns1,s9,elastic,5000\n")
    app(
        ["solve", "gscale", "demands.csv", "--scheme", "widest.py", "--json"], standalone_mode=False
    )
    assert json.loads(capsys.readouterr().out)["flows"][0]["rate_mbps"] == 2000
    assert not Path("__pycache__").exists()


def test_another_process_finds_the_file_and_a_reader_does_not_load_it(tmp_path):
    (tmp_path / "widest.py").write_text(EXAMPLE)
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    scenario = load_scenario(str(tmp_path / "scenario.yaml"))
    (tmp_path / "widest.py").write_text(EXAMPLE + "print('loaded')")
    code = """
import sys
from controller.te.schemes import scheme_of
from experiments.scenario import Scenario
scenario = Scenario.model_validate_json(sys.stdin.read())
print("read", file=sys.stderr)
print(scheme_of(scenario.control).paths)
"""
    stored = scenario.model_dump_json(by_alias=True)
    done = subprocess.run(
        [sys.executable, "-c", code], input=stored, capture_output=True, text=True, timeout=60
    )
    assert (done.stdout, done.stderr) == ("disjoint\n", "read\nloaded\n")


def test_a_missing_file_is_refused_at_its_line(tmp_path):
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    with pytest.raises(InputError, match=r"scenario.yaml:3.*there is no file"):
        load_scenario(str(tmp_path / "scenario.yaml"))


def test_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "widest_package.py").write_text(EXAMPLE)
    (info := tmp_path / "widest-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: widest\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[swanbed.schemes]\nwidest = widest_package:SCHEME\nbroken = no_such_package:x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "installed", plugins.installed.__wrapped__)
    assert rates(solve(problem(network(AB=100), {AB: 150}, scheme="widest"))) == {AB: 100}
    for name, message in (("widst", "did you mean 'widest'"), ("broken", "ModuleNotFoundError")):
        with pytest.raises(InputError, match=message):
            problem(network(AB=100), {AB: 150}, scheme=name)


def test_a_name_in_the_file_and_an_overload_without_rate_control(run):
    source = answering("{('A', 'B'): 150}")
    source += (
        "\nfrom controller.te.model import Scheme\nfree = Scheme(allocate, rate_control=False)"
    )
    assert rates(run(source, ":free")) == {AB: 150}
    with pytest.raises(InputError, match="did you mean 'free'"):
        run(source, ":fre")
    with pytest.raises(InputError, match="150 Mbit/s on the link A → B"):
        run(source)


@pytest.mark.parametrize(
    "source, message",
    [
        ("x = (", r"mine.py:1: .*SyntaxError"),
        ("\nimport no_such_module", r"mine.py:2: .*ModuleNotFoundError"),
        ("import json\ndef allocate(p):\n    json.loads('')", r"mine.py:3: .*JSONDecodeError"),
        ("def allocate(p):\n    raise SystemExit", r"mine.py:2: .*SystemExit"),
        ("def allocate(): pass", r"mine.py: .*TypeError"),
        ("x = 1", "define a function allocate"),
        ("SCHEME = 1", "expected a function, a class or a Scheme"),
        (EXAMPLE.replace("disjoint", "disjoin"), "did you mean 'disjoint'"),
        (EXAMPLE.replace("0.0}", "2.0}"), "scratch should be less"),
        ("def allocate(p): pass", "must return"),
        ("def allocate(p): return {('A', 'B'): {}}", "no key of problem.demands"),
        (answering("5"), "expected {path"),
        (answering("{'AB': 1}"), "tuple of site names"),
        (answering("{('A', 'C'): 1}"), "does not go from"),
        (answering("{('A', 'D', 'B'): 1}"), "needs a link from 'A' to 'D'"),
        (answering("{tuple('ACAB'): 1}"), "has a loop"),
        (answering("{('A', 'B'): float('nan')}"), "finite number"),
        (answering("{('A', 'B'): -1}"), "finite number"),
        (answering("{('A', 'B'): 90, tuple('ACB'): 90}"), "over the demand"),
    ],
)
def test_mistakes_are_explained(run, source, message):
    with pytest.raises(InputError, match=message):
        run(source)


def test_pins_and_rule_limits_bind_it(run):
    source = answering("{('A', 'B'): 50, tuple('ACB'): 50}")
    with pytest.raises(InputError, match="not the pinned one"):
        run(source, pinned={AB: {("A", "B"): 1.0}})
    with pytest.raises(InputError, match="does not fit the rule limit"):
        run(source, rule_limit=1, rule_scratch=0)
