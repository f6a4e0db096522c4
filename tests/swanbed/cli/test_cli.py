import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from experiments.output import print_json
from swanbed.cli.main import main
from swanbed.cli.run import Options
from topos.errors import InputError, SwanbedError
from topos.options import DEFAULTS


def swanbed(*args, python=(), **options):
    command = [sys.executable, "-P", *python, "-m", "swanbed", *map(str, args)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run(command, text=True, **options)


@pytest.fixture
def status_with_body(monkeypatch):
    """Runs a command line in this process, with `body` in place of the command's own."""

    def run(line, body):
        name = line.split()[0].replace("demo", "run")
        monkeypatch.setattr(f"swanbed.cli.{name}.{name}", body)
        monkeypatch.setattr(sys, "argv", ["swanbed", *line.split()])
        with pytest.raises(SystemExit) as done:
            main()
        return done.value.code

    return run


def test_help_imports_nothing_heavy():
    result = swanbed("--help", python=("-X", "importtime"))
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "solve" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "networkx", "yaml", "rich.console"}


def test_version():
    assert swanbed("--version").stdout == f"swanbed {version('swanbed')}\n"


def test_warnings_stay_out_of_json(tmp_path):
    (tmp_path / "n.csv").write_text("src,dst,capacity_mbps,delay_ms,owner\nKöln,B,10,2,x", "utf-8")
    result = swanbed("topo", "n.csv", "--json", cwd=tmp_path)
    data = json.loads(result.stdout)
    assert data["nodes"] == [{"name": "Köln"}, {"name": "B"}]
    assert data["links"][1] == {"src": "B", "dst": "Köln", "capacity_mbps": 10, "delay_ms": 2}
    assert result.stderr.startswith("warning: n.csv:1: ignoring the column")


def test_names_print_as_text_in_any_locale(tmp_path):
    (tmp_path / "n.csv").write_text("src,dst,capacity\n[/b] :smile:,東,10", "utf-8")
    result = swanbed("topo", tmp_path / "n.csv", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "n: 2 sites, 1 link" in result.stdout
    assert "[/b] :smile:" in result.stdout


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_a_closed_pipe_is_quiet(options):
    reader, writer = os.pipe()
    os.close(reader)
    result = swanbed("topo", "5dc", *options, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, "")


def test_a_full_disk_is_one_line():
    with Path("/dev/full").open("w") as full:
        result = swanbed("topo", "5dc", "--json", stdout=full)
    assert (result.returncode, result.stderr) == (1, "error: No space left on device\n")


@pytest.mark.parametrize(
    ("line", "arguments"),
    [
        ("solve n d", ("n", "d", {}, False, DEFAULTS, DEFAULTS, 0, None)),
        (
            "solve n d --scratch 0% --unit 1G --tunnels 3 --json --time-limit 9",
            (
                "n",
                "d",
                {"scratch": 0, "unit_mbps": 1000, "tunnels": 3},
                True,
                DEFAULTS,
                DEFAULTS,
                0,
                9,
            ),
        ),
        ("plan a b --scratch 0.2 --max-steps 4", (Path("a"), Path("b"), 0.2, 4, False, None, None)),
        (
            "plan a b --rule-limit 7 --rule-scratch 20%",
            (Path("a"), Path("b"), None, None, False, 7, 0.2),
        ),
        ("run s --out o --scale 0.01", ("s", Options(Path("o"), 0.01))),
        ("demo --json", ("three-acts", Options(as_json=True, name="demo"))),
        ("doctor", (False, None)),
        ("benchmark --json", ([], True)),
    ],
)
def test_arguments_reach_the_command(status_with_body, line, arguments):
    calls = []
    assert status_with_body(line, lambda *args: calls.append(args)) == 0
    assert calls == [arguments]


@pytest.mark.parametrize("scale", ["0", "-1", "nan", "inf", "big"])
def test_a_bad_scale_starts_nothing(status_with_body, capsys, scale):
    assert status_with_body(f"demo --scale {scale}", lambda *_: pytest.fail("it ran")) == 2
    assert capsys.readouterr().err.startswith("error: --scale: ")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("bad [b]"), 2, "error: bad [b]"),
        (SwanbedError("broke"), 1, "error: broke"),
        (PermissionError(13, "Permission denied", "out"), 1, "error: out: Permission denied"),
        (KeyboardInterrupt(), 1, "interrupted"),
    ],
)
def test_failures_are_one_line(status_with_body, capsys, error, status, message):
    def body(*_):
        raise error

    assert status_with_body("doctor", body) == status
    assert capsys.readouterr() == ("", message + "\n")


def test_json_is_strict():
    with pytest.raises(ValueError, match="JSON"):
        print_json({"outage_ms": float("nan")})
