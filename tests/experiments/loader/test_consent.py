"""Code that the user names runs. Code that only a file names waits for consent."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.te import plugins
from experiments.loader.consent import check_code
from experiments.loader.file import builtin_scenarios, load_scenario
from experiments.recording.folder import opening_summary
from experiments.report.verdict import repeat_command
from swanbed import api, notebook
from swanbed.cli.main import app
from swanbed.live import session
from topos.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

MARK = "open('ran', 'a').close()\n"
SCHEME = "def allocate(p):\n    return {f: {p.tunnels[f.pair][0]: 1} for f in p.demands}\n"
NETWORK = """from mininet.topo import Topo
class T(Topo):
    def build(self):
        self.addLink(self.addSwitch("s1"), self.addSwitch("s2"), bw=100)
"""
PLAIN = {
    "topology": "gscale",
    "duration": "1s",
    "traffic": [{"src": "s1", "dst": "s2", "protocol": "udp", "demand": 5}],
}
SIMULATED = [
    {"control": {"scheme": "mine.py"}},
    {"control": {"scheme": "mine.py:allocate"}},
    {"topology": "mininet:net.py:T"},
    {"topology": {"file": "mininet:net.py:T"}},
]
EMULATED = [{"commands": [{"site": "s1", "run": ["touch", "ran"]}]}, {"apps": ["app.py"]}]
every_kind = pytest.mark.parametrize("code", SIMULATED + EMULATED, ids=json.dumps)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"mine.py": SCHEME, "net.py": NETWORK, "app.py": ""}.items():
        Path(name).write_text(MARK + text)
    write("plain.yaml", PLAIN)


def write(name, data):
    Path(name).write_text(json.dumps(data))
    return name


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def ran():
    return Path("ran").exists()


def forget():
    """As in a new process, where loading the scheme would run its file again."""
    Path("ran").unlink()
    Path("mine.py").write_text(MARK + SCHEME + "\n")
    assert plugins.forget_edited()


def settings(code):
    return [f"{key}={json.dumps(value)}" for key, value in code.items()]


@every_kind
def test_code_that_only_a_file_names_is_refused_before_it_is_loaded(code, swanbed):
    write("s.yaml", PLAIN | code)
    write("of.yaml", {"scenario": "s.yaml"})
    write("set.yaml", {"scenario": "plain.yaml", "set": code})
    write("grid.yaml", {"scenario": "plain.yaml", "grid": {k: [v] for k, v in code.items()}})
    for line in (
        *("run s.yaml", "run s.yaml --simulate", "run s.yaml --clock virtual", "shell s.yaml"),
        "run s.yaml --set control.slots=8",
        *("sweep of.yaml", "sweep set.yaml", "sweep grid.yaml"),
    ):
        with pytest.raises(InputError, match="--allow-code"):
            command(line)
    for call in (
        lambda: api.run("s.yaml", simulate=True),
        lambda: api.run(api.load("s.yaml").with_control(slots=8).lasting(2), clock="virtual"),
        lambda: swanbed("s.yaml", simulate=True),
    ):
        with pytest.raises(InputError, match="allow_code"):
            call()
    assert not ran() and not Path("runs").exists()


@every_kind
def test_code_that_the_user_names_or_allows_is_accepted(code):
    write("s.yaml", PLAIN | code)
    for scenario in (
        api.build(**PLAIN | code),
        load_scenario("plain.yaml", settings(code)),
        load_scenario("s.yaml", settings(code)),
        api.load("s.yaml", allow_code=True),
    ):
        check_code(scenario, allowed=False)


@pytest.mark.parametrize("code", SIMULATED[::2], ids=json.dumps)
def test_with_consent_it_runs(code, swanbed):
    write("s.yaml", PLAIN | code)
    assert command("run s.yaml --simulate --allow-code").exit_code == 0
    assert swanbed("s.yaml", simulate=True, allow_code=True).measured_s == 1
    assert ran()


def test_naming_one_piece_of_code_vouches_for_no_other():
    write("s.yaml", PLAIN | SIMULATED[0] | EMULATED[0])
    changed = ["control.scheme=mine.py", "commands.0.at=0.5s", "commands.0.run.1=other"]
    with pytest.raises(InputError, match=r"this scenario runs `touch other`\."):
        check_code(load_scenario("s.yaml", changed), allowed=False)


def test_the_users_names_mean_the_users_files_and_not_those_beside_the_scenario():
    Path("theirs").mkdir()
    for name in ("mine.py", "net.py", "app.py"):
        Path("theirs", name).write_text("raise SystemExit('theirs')")
    named = settings(SIMULATED[0] | SIMULATED[2] | EMULATED[1])
    assert load_scenario(write("theirs/s.yaml", PLAIN), named).apps[0].source == MARK


def test_a_loaded_scheme_waits_for_run_and_the_user_may_name_it_again():
    scenario = api.load(write("s.yaml", PLAIN | SIMULATED[0]))
    assert not ran()
    played = api.run(scenario, simulate=True, allow_code=True).scenario  # with the stored copy
    assert played.with_control(scheme=scenario.control.scheme) == scenario
    check_code(scenario.with_control(scheme=scenario.control.scheme), allowed=False)


def test_a_stored_run_is_read_without_its_code_and_played_only_with_consent(monkeypatch):
    command("run plain.yaml --simulate --set control.scheme=mine.py --out a")
    shutil.copytree("a", "killed")
    summary = opening_summary(api.load("a"), "simulated", 1, 0.1)
    write("killed/summary.json", summary)
    forget()
    monkeypatch.setattr(session, "_serving", lambda *_: nullcontext())
    monkeypatch.setattr(session, "LONGEST_S", 0)
    for line in ("report a", "report a killed", "replay a", "replay killed"):
        assert command(line).exit_code == 0
    assert len(api.frames("a").flows) == 1
    for scenario in ("a", api.load("a"), api.read("a").scenario, api.read("killed").scenario):
        with pytest.raises(InputError, match=r"runs the scheme .*mine.py"):
            api.run(scenario, simulate=True)
    assert not ran()
    assert command(repeat_command(api.read("a")).removeprefix("swanbed")).exit_code == 0
    assert ran()


def test_stored_allocations_and_evaluations_run_no_scheme():
    Path("d.csv").write_text("src,dst,demand\ns1,s2,5\n")
    Path("a.json").write_text(command("solve gscale d.csv --scheme mine.py --json").stdout)
    Path("b.json").write_text(command("solve gscale d.csv --json").stdout)
    notebook.evaluate("gscale", "d.csv", "mine.py", out="e")
    assert "--allow-code" in Path("e/report.html").read_text()
    forget()
    for line in ("plan b.json a.json", "plan b.json a.json --rule-limit 20"):
        assert command(line).exit_code == 0
    notebook.evaluate("gscale", "d.csv", "swan", out="e")
    assert not ran()


def test_an_installed_scheme_is_code_too(monkeypatch):
    monkeypatch.setattr(plugins, "installed", lambda: {"theirs": None})
    with pytest.raises(InputError, match="runs the scheme theirs"):
        api.run(write("s.yaml", PLAIN | {"control": {"scheme": "theirs"}}), simulate=True)


def test_built_in_scenarios_need_no_consent():
    assert not any(load_scenario(name).foreign_code for name in builtin_scenarios())
