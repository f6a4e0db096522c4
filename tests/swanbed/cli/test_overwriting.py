"""No option overwrites a file that swanbed did not write, and every command can be run twice."""

import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from experiments.evaluation import run as evaluation
from swanbed import api
from swanbed.cli.main import app
from tests.paths import STORED
from topos.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

EVALUATE = "evaluate net.csv d1.csv --scheme swan --out evaluation --case 0"
REPRODUCE = "reproduce ted-fig3 --quick --workers 1 --out card"
THEIR_JUNIT = (
    "<?xml version='1.0' encoding='utf-8'?>\n<testsuites><testsuite name='swanbed'>"
    '<testcase classname="a" name="the runner"/></testsuite></testsuites>'
)
EARLIER_JUNIT = """<?xml version='1.0' encoding='utf-8'?>
<testsuites tests="1" failures="0" errors="0" time="0.5">
  <testsuite tests="1" failures="0" errors="0" time="0.5" name="smoke">
    <testcase classname="smoke" name="the run">
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    shutil.copytree(STORED / "format-1-later", tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "papers")
    monkeypatch.chdir(tmp_path)


def command(line):
    assert CliRunner().invoke(app, line.split(), catch_exceptions=False).exit_code == 0


def refused(line, file):
    before = Path(file).read_bytes()
    with pytest.raises(InputError, match=f"{Path(file).name} already exists"):
        command(line)
    assert Path(file).read_bytes() == before


@pytest.mark.parametrize(
    ("line", "outputs"),
    [
        ("run s.yaml --simulate --junit j.xml", "j.xml"),
        ("report simulated", "simulated/report.html"),
        ("report simulated emulated", "comparison.html"),
        (
            "report simulated --out r.html --plots pdf --plots svg --plots png",
            "r.html r-network.svg r-throughput.pdf r-throughput.png",
        ),
        ("topo 5dc --draw n.SVG --export n.csv", "n.SVG n.csv"),
        (
            "sweep grid.yaml --workers 1 --out sweep --junit sweep/j.xml",
            "sweep/sweep.csv sweep/sweep.png sweep/sweep.pdf sweep/j.xml",
        ),
        (
            EVALUATE,
            "evaluation/cases.csv evaluation/summary.json evaluation/report.html "
            "evaluation/churn.pdf evaluation/case-0.yaml evaluation/network.json",
        ),
        (REPRODUCE, "card/scorecard.md card/ted-fig3/data.csv card/ted-fig3/plot.pdf"),
    ],
    ids=lambda text: text.split()[0],
)
def test_only_swanbeds_own_files_are_replaced(line, outputs):
    command(line)
    command(line)
    for file in map(Path, outputs.split()):
        ours = file.read_bytes()
        file.write_text("<html>my notes on swanbed</html>")
        refused(line, file)
        file.write_bytes(ours)


def test_every_plot_of_an_evaluation_is_guarded():
    command(EVALUATE)
    assert {file.name for file in Path("evaluation").glob("*.pdf")} <= set(evaluation._OUTPUTS)


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_a_users_own_matplotlib_figure_stays_and_nothing_else_is_written(kind):
    figure = Figure()
    figure.suptitle("swanbed")
    figure.savefig(file := f"r-throughput.{kind}")
    refused(f"topo 5dc --draw {file}", file)
    with pytest.raises(InputError, match="already exists"):
        api.report("simulated", out="r.html", plots=[kind])
    assert list(Path().glob("r[-.]*")) == [Path(file)]


def test_the_last_releases_files_are_replaced():
    Path("j.xml").write_text(EARLIER_JUNIT)
    for kind in ("png", "pdf"):
        Figure().savefig(f"sweep/sweep.{kind}")
    command("sweep grid.yaml --workers 1 --out sweep --junit j.xml")
    command(f"{EVALUATE} --failures single --case 2")


def test_another_tools_results_a_draft_an_edited_export_and_another_kind_stay():
    Path("j.xml").write_text(THEIR_JUNIT)
    refused("run s.yaml --simulate --junit j.xml", "j.xml")
    assert not Path("runs").exists()
    Path("r.html.new").write_text("mine")
    command("report simulated --out r.html")
    assert Path("r.html.new").read_text() == "mine"
    refused("run s.yaml --simulate --junit r.html", "r.html")
    command("topo 5dc --export n.csv")
    Path("n.csv").write_text(Path("n.csv").read_text() + "LA,SF,10,1\n")
    refused("topo 5dc --export n.csv", "n.csv")
