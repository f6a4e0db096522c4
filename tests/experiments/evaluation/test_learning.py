"""Schemes that observe and remember, and tunnels of the user's own, in every mode."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import swanbed
from experiments.evaluation import jobs
from tests.controller.te.networks import network
from tests.paths import ROOT
from topos.errors import InputError
from topos.formats.paths import read_paths
from topos.model import Flow, Matrices

SQUARE = network(AB=100, BC=100, AD=(100, 3), CD=(100, 3))
ABC, ADC = tuple("ABC"), tuple("ADC")
# It takes the way that was the emptier, and its rate tells what it knows.
WITNESS = """
class Witness:
    calls = 0

    def allocate(self, problem):
        self.calls += 1
        ((flow, demand),) = problem.demands.items()
        loads = problem.link_loads
        ways = [path for path in problem.tunnels[flow.pair]]
        path = min(ways, key=lambda path: round(loads[path[:2]], -1))
        assert len(problem.history) == self.calls - 1 or len(problem.topology.links) < 8
        if self.calls > 1:
            ((old, mbps),) = [each for each in problem.previous[flow].items() if each[1]]
            assert len(ways) == 1 or abs(loads[old[:2]] / mbps - 1) < 0.05, loads
            assert len(ways) == 1 or problem.history[-1][flow] == mbps + self.calls - 1
        return {flow: {path: demand - self.calls}}
"""


def a_to_c(*mbps):
    return Matrices((Flow("A", "C"),), np.array(mbps, float)[:, None], 300)


@pytest.fixture
def witness(folder):
    (folder / "witness.py").write_text(WITNESS)
    return "witness.py"


def test_a_class_is_made_once_and_called_in_order(no_plots, witness, monkeypatch):
    def cases(out, **options):
        series, how = a_to_c(*range(40, 90)), {"failures": "single", "reaction": "reallocate"}
        found = swanbed.evaluate(SQUARE, series, f"{witness}:Witness", out=out, **how, **options)
        assert found.summary["problems"] == {}
        return (
            found.cases.drop(columns="solve_seconds").set_index(["failure", "matrix"]).sort_index()
        )

    whole = cases("one", workers=1)
    assert whole.delivered_mbps[""].tolist() == approx([39] * 50)
    assert whole.mean_delay_ms[""].tolist() == approx([2, 6] * 25)
    assert whole.delivered_mbps["A–B"].tolist() == approx([38] * 50)  # one call more, and no trace
    monkeypatch.setattr(jobs, "CASES_A_SERIES", 100)
    pd.testing.assert_frame_equal(cases("two", workers=2), whole)


def played(witness, **options):
    scenario = swanbed.build(
        topology=SQUARE,
        duration=6,
        control={"scheme": witness, "scratch": 0},
        traffic={"src": "A", "dst": "C", "demand": 60, "protocol": "udp"},
        events=[{"at": at, "demand": {"src": "A", "dst": "C", "demand": 60 + at}} for at in (2, 4)],
    )
    run = swanbed.run(scenario, **options)
    assert run.summary["fidelity"]["verdict"] == "valid", run.summary["fidelity"]
    flows = [record["flows"][0] for record in run.records("allocation", -100, 6)]
    return [(f["rate_mbps"], "".join(f["tunnels"][0]["path"])) for f in flows]


def test_the_same_class_in_the_simulator(witness):
    assert played(witness, simulate=True) == [(59, "ABC"), (60, "ADC"), (61, "ABC")]


@pytest.mark.virtual
def test_the_same_class_on_packets(witness):
    assert played(witness, scale=0.03) == [(59, "ABC"), (60, "ADC"), (61, "ABC")]


def test_a_rule_limit_does_not_make_a_class_count_twice(no_plots):
    class Counting:
        calls = 0

        def allocate(self, problem):
            self.calls += 1
            paths = problem.tunnels["A", "C"]
            return {Flow("A", "C"): dict.fromkeys(paths, self.calls / len(paths))}

    found = swanbed.evaluate(SQUARE, a_to_c(9, 9, 9), Counting, rule_limit=1, rule_scratch=0)
    assert found.cases.delivered_mbps.tolist() == approx([1, 2, 3])
    assert found.cases.rules.tolist() == [1, 1, 1]


def test_earlier_matrices_are_history_and_have_no_cases(no_plots):
    def sum_of_the_past(problem):
        mbps = sum(past[Flow("A", "C")] for past in problem.history)
        return {Flow("A", "C"): {ABC: mbps}}

    series = a_to_c(1, 2, 30, 40, 50)
    cases = swanbed.evaluate(SQUARE, series, sum_of_the_past, matrices="2:4", loads=2).cases
    assert (cases.matrix.tolist(), cases.delivered_mbps.tolist()) == ([2, 3], approx([6, 66]))


def test_the_scenario_of_a_case_has_what_a_class_decided_by_then(no_plots, witness):
    found = swanbed.evaluate(SQUARE, a_to_c(50, 50), witness)
    first, second = found.scenario(0), found.scenario(1)
    assert first.control.scheme.endswith(witness) and not first.pinned()
    assert (second.pinned(), second.traffic[0].demand_mbps) == ({Flow("A", "C"): {ADC: 1}}, 48)


def test_the_example_learns_a_pattern_that_the_previous_matrix_hides(no_plots):
    # A and D take turns to send more than their direct link carries.
    flows = (Flow("A", "B"), Flow("D", "C"))
    series = Matrices(flows, np.array([[120.0, 10], [10, 120]] * 20), 300)
    schemes = {"naive": "tm", "learns": f"{ROOT}/examples/predict.py"}
    options = {"sees": "previous", "matrices": "30:40", "paths": "k-shortest"}
    net = network(AB=100, CD=100, AD=200, BC=200)
    naive, learns = swanbed.evaluate(net, series, schemes, **options).summary["schemes"]
    assert learns["utilisation_over_optimum"] == approx(1, 1e-3)
    # It has 120 on the direct link, and on that too 55 / 120 of the other's 10.
    assert naive["utilisation_over_optimum"] == approx((1.2 + 0.1 * 55 / 120) / 0.65)
    scenario = swanbed.load("gscale-failure").with_control(scheme=schemes["learns"])
    assert swanbed.run(scenario, simulate=True).summary["fidelity"]["verdict"] == "valid"


@pytest.mark.parametrize(
    "text",
    [
        "A,B,C\nA,D,C\n",
        "\ufeffA;B;C;\r\n# the long way\r\nA;D;C;\r\nA;B;C;",
        "A B C\nA\tD  C\n",
        "A-B-C\nA -> D -> C\n",
        "path\nA,B,C\nA,D,C\n",
        "src,dst,Path\nA,C,\"A,B,C\"\nA,C,\"['A', 'D', 'C']\"\n",
        "src,dst,class,tunnel,rate_mbps\nA,C,elastic,A → B → C,1\nA,C,elastic,A → D → C,2\n",
    ],
)
def test_a_table_of_paths_as_people_write_it(folder, text):
    (folder / "paths.csv").write_text(text, "utf-8", newline="")
    assert read_paths(folder / "paths.csv", SQUARE) == (ABC, ADC)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,B,C\nA,C\n", "paths.csv:2: the path A → C needs a link"),
        ("A,B,X\n", "paths.csv:1: unknown site 'X'"),
        ("A,B,A,D\n", "has a loop"),
        ("A\n", "two sites or more"),
        ("path\n", "there is no path in it"),
    ],
)
def test_a_bad_table_of_paths(folder, text, message):
    (folder / "paths.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        swanbed.solve(SQUARE, a_to_c(1), paths="paths.csv")


def test_own_tunnels_hold_in_every_command_and_stay_with_a_run(no_plots, folder):
    (folder / "own").mkdir()
    (folder / "own/long.csv").write_text("A,D,C\n")
    (folder / "own/net.csv").write_text("src,dst,capacity_mbps\nA,B,100\nB,C,100\nA,D,40\nD,C,40\n")
    (folder / "own/s.yaml").write_text(
        "topology: net.csv\nduration: 1\ncontrol: {paths: long.csv}\n"
        "traffic: {src: C, dst: A, demand: 80, protocol: udp}\n"
    )
    given = "own/net.csv", {("A", "C"): 80}, "swan"
    assert sum(swanbed.solve(*given).rates.values()) == approx(80)
    assert sum(swanbed.solve(*given, paths="own/long.csv").rates.values()) == approx(36)
    found = swanbed.evaluate(*given, paths=folder / "own/long.csv")
    assert found.cases.delivered_mbps[0] == approx(36)
    swanbed.run("own/s.yaml", "first", simulate=True)
    (folder / "own/long.csv").unlink()
    for again in ("first", found.write_scenario(0)):
        assert swanbed.run(again, simulate=True).throughput_mbps().sum() == approx(36)


def test_the_report_ranks_marks_ties_and_can_be_written_again(folder):
    schemes = ["shortest-path", "tm", "smore,paths=k-shortest", "swan"]
    found = swanbed.evaluate(SQUARE, a_to_c(190, 191, 192, 193), schemes, out="o")
    ranks = [(row["rank"], row["tied"]) for row in found.summary["schemes"]]
    assert ranks == [(4, False), (1, True), (1, True), (3, False)]
    page = (folder / "o/report.html").read_text()
    assert page.index("4 matrices of the series that was given") < page.index("Ranking")
    for file in (folder / "o/report.html", *folder.glob("o/*.pdf")):
        file.unlink()
    (folder / "o").rename("moved")
    again = swanbed.report("moved", plots="png").read_text()
    assert again.partition("<h2>Plots")[0] == page.partition("<h2>Plots")[0]
    assert again.count("swanbed run moved/case-") == 4
    assert len([*folder.glob("moved/*.pdf"), *folder.glob("moved/*.png")]) == 12


def test_the_report_says_what_was_made_up(folder):
    found = swanbed.evaluate("topohub:topozoo/Abilene", None, "ecmp", matrices=2, seed=7)
    page = (found.folder / "report.html").read_text()
    assert "at random from the gravity model with seed 7" in page
    assert "The capacities of all links are assumed" in page
    assert json.loads((found.folder / "summary.json").read_text())["as_installed"] is False


@pytest.mark.virtual
def test_a_case_with_tiny_flows_is_valid_on_packets(no_plots):
    demands = {("A", "C"): 50, ("B", "D"): 1e-3, ("D", "A"): 1e-4}
    found = swanbed.evaluate(SQUARE, demands, "smore")
    scenario = swanbed.load(found.write_scenario(0))
    assert "from 6 to 8" in scenario.description and "leaves out 2 flows" in scenario.description
    run = swanbed.run(scenario)
    assert run.summary["fidelity"]["verdict"] == "valid"
    assert run.throughput_mbps(6, 8).sum() == approx(found.cases.delivered_mbps[0], 0.01)
