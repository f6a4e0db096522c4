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


def swanbed(*args, python=(), **options):
    command = [sys.executable, "-P", *python, "-m", "swanbed", *map(str, args)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run(command, text=True, **options)


@pytest.fixture
def status_with_body(monkeypatch):
    """Runs `run` or `demo` in this process, with `body` in place of what plays the scenario."""

    def run(line, body):
        monkeypatch.setattr("swanbed.cli.run._play_and_judge", body)
        monkeypatch.setattr(sys, "argv", ["swanbed", *line.split()])
        with pytest.raises(SystemExit) as done:
            main()
        return done.value.code

    return run


@pytest.mark.parametrize(
    ("line", "status"),
    [("--help", 0), ("solve --help", 0), ("solve", 2), ("run s --scale 0", 2), ("reproduce", 2)],
)
def test_help_and_bad_options_import_nothing_heavy(line, status):
    result = swanbed(*line.split(), python=("-X", "importtime"))
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == status
    assert ("solve" in result.stdout) == (status == 0)
    assert "typer" in imported
    assert not imported & {"numpy", "networkx", "yaml", "rich.console"}
    assert line != "--help" or "pydantic" not in imported  # Typer reads a command's options with it


def test_version():
    assert swanbed("--version").stdout == f"swanbed {version('swanbed')}\n"


def test_warnings_stay_out_of_json(tmp_path):
    (tmp_path / "n.csv").write_text("src,dst,delay_ms\nKöln,B,2", "cp1252")
    result = swanbed("topo", "n.csv", "--json", "--encoding", "cp1252", cwd=tmp_path)
    data = json.loads(result.stdout)
    assert data["nodes"] == [{"name": "Köln"}, {"name": "B"}]
    assert data["links"][1] == {"src": "B", "dst": "Köln", "capacity_mbps": 1000, "delay_ms": 2}
    assert result.stderr.startswith("warning: n.csv: ")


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
        ("run s --out o --scale 1%", ("s", Options(Path("o"), 0.01))),
        (
            "run s --duration 2min --set a=1 --set b=2 --allow-code",
            ("s", Options(duration_s=120, assignments=["a=1", "b=2"], allow_code=True)),
        ),
        ("demo --json --clock real", ("three-acts", Options(as_json=True, clock="real"), "demo")),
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

    assert status_with_body("demo", body) == status
    assert capsys.readouterr() == ("", message + "\n")


def test_json_is_strict():
    with pytest.raises(ValueError, match="JSON"):
        print_json({"outage_ms": float("nan")})
