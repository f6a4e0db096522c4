import csv
import json
import math
import runpy
import subprocess
import sys
import time
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import swanbed
from experiments.evaluation import jobs, study
from tests.controller.te.networks import network
from tests.paths import ROOT
from topos import failures
from topos.errors import InputError

# Two ways from A to C: by B in 2 ms, or by D in 6.
SQUARE = network(AB=100, BC=100, AD=(100, 3), CD=(100, 3))


def a_to_c(*mbps):
    series = np.zeros((len(mbps), 4, 4))
    series[:, 0, 2] = mbps
    return series


def command(*arguments):
    line = [sys.executable, "-m", "swanbed", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=120)


def test_every_column_of_cases_worked_by_hand(no_plots):
    options = {"failures": "single", "as_installed": True}
    found = swanbed.evaluate(SQUARE, a_to_c(50, 150), ["shortest-path", "tm"], **options)
    cases = found.cases.set_index(["scheme", "matrix", "failure"])
    columns = ["delivered_mbps", "demand_met_percent", "max_utilisation", "optimal_utilisation"]
    columns += ["mean_delay_ms", "stretch", "probability"]
    intact, one = 0.999**4, 0.001 * 0.999**3
    expected = {
        ("shortest-path", 1, ""): [100, 200 / 3, 1.5, 0.75, 2, 1, intact],
        ("tm", 1, ""): [150, 100, 0.75, 0.75, 4, 2, intact],
        ("tm", 1, "A–B"): [100, 200 / 3, 1.5, 1.5, 6, 1, one],
    }
    for case, values in expected.items():
        assert cases.loc[case, columns].tolist() == pytest.approx(values)
    shortest, balanced = found.summary["schemes"]
    assert shortest["availability"] == pytest.approx((intact + 4 * one) / 2)
    assert balanced["availability"] == pytest.approx(intact + 2 * one)
    assert found.summary["probability_covered"] == pytest.approx(intact + 4 * one)
    # By matrix the difference is 0 and a fifth of 100 / 3, and t for one degree is 12.706.
    difference = found.summary["differences"][0]["demand_met_percent"]
    assert difference == pytest.approx({"mean": 10 / 3, "margin": 12.706 * 10 / 3, "n": 2}, 1e-3)


@pytest.mark.parametrize(
    ("reaction", "sees"), [*product(study.REACTIONS, ["actual"]), ("rescale", "previous")]
)
def test_a_case_agrees_with_the_simulator(no_plots, folder, reaction, sees):
    week = np.random.default_rng(0).uniform(0, 700, (2, 5, 5)) * (1 - np.eye(5))
    found = swanbed.evaluate(
        "5dc",
        week,
        ["swan", "smore"],
        failures="single",
        reaction=reaction,
        sees=sees,
        as_installed=True,
    )
    cases = found.cases
    assert cases.demand_met_percent.min() < 95
    for row in cases.groupby("scheme").demand_met_percent.idxmin():
        scenario = swanbed.load(found.write_scenario(row))
        played = swanbed.run(scenario, folder / str(row), simulate=True)
        # A running controller rounds to slots from those in place, and a case from none.
        near = 0.01 if reaction == "reallocate" else 1e-4
        assert played.throughput_mbps(6, 8).sum() == pytest.approx(cases.delivered_mbps[row], near)


def test_each_reaction_does_what_the_one_before_cannot(no_plots):
    def delivered(reaction, scheme, **options):
        options |= {"failures": "single", "reaction": reaction}
        found = swanbed.evaluate(SQUARE, a_to_c(80), scheme, **options)
        return found.cases.set_index("failure").delivered_mbps["A–B"]

    one_tunnel = [delivered(reaction, "swan,tunnels=1") for reaction in study.REACTIONS]
    assert one_tunnel == pytest.approx([0, 0, 0, 0, 80])
    installed = [delivered(r, "swan,tunnels=1", as_installed=True) for r in study.REACTIONS]
    assert installed == pytest.approx([0, 80, 80, 0, 80])  # a run's failover has its own backup
    assert [delivered(r, "swan") for r in study.REACTIONS] == pytest.approx([0, 80, 80, 80, 80])


@pytest.mark.parametrize(
    ("sees", "delivered"),
    # What is planned for 90 or less has one tunnel, and may grow to 90 on it. Above, it has two.
    [("actual", [120, 20, 150]), ("previous", [20, 90]), ("mean:2", [90]), ("peak:2", [120])],
)
def test_a_scheme_is_scored_on_the_matrix_after_those_that_it_saw(no_plots, sees, delivered):
    cases = swanbed.evaluate(SQUARE, a_to_c(120, 20, 150), "swan", sees=sees).cases
    assert cases.delivered_mbps.tolist() == pytest.approx(delivered)
    assert cases.matrix.tolist() == [0, 1, 2][-len(delivered) :]


def test_churn_and_every_other_figure_are_the_same_however_the_jobs_are_cut(no_plots, monkeypatch):
    def cases(out):
        found = swanbed.evaluate(
            SQUARE, a_to_c(50, 90, 180, 180), "swan", failures="single", out=out
        )
        return (
            found.cases.drop(columns="solve_seconds").set_index(["matrix", "failure"]).sort_index()
        )

    whole = cases("whole")
    assert whole.churn[:, ""].tolist()[1:] == pytest.approx([0, 0.5, 0])
    monkeypatch.setattr(jobs, "CASES_A_JOB", 2)
    pd.testing.assert_frame_equal(cases("cut"), whole)


def test_a_scheme_that_fails_or_hangs_is_recorded_and_the_rest_go_on():
    def fragile(problem):
        demand = max(problem.demands.values())
        time.sleep(60 * (demand == 20))
        return {} if 1 / (demand - 30) else None

    found = swanbed.evaluate(SQUARE, a_to_c(10, 20, 30), [fragile, "swan"], time_limit_s=1)
    problems = found.cases.problem.tolist()
    assert problems[0] == "" and problems[3:] == [""] * 3
    assert "no answer in 1 s" in problems[1] and "ZeroDivisionError" in problems[2]
    assert [row["failed"] for row in found.summary["schemes"]] == [2, 0]
    assert "fragile failed on some cases" in (found.folder / "report.html").read_text()


def test_workers_give_the_same_cases_and_stop_a_function_that_loops(no_plots):
    def endless(problem):
        while max(problem.demands.values()) > 100:
            pass
        return {}

    def cases(workers):
        options = {"failures": "single", "time_limit_s": 1, "workers": workers}
        found = swanbed.evaluate(SQUARE, a_to_c(50, 150), ["swan", endless], **options)
        return found.cases.drop(columns="solve_seconds")

    here = cases(1)
    assert (here.problem != "").sum() == 5
    pd.testing.assert_frame_equal(cases(2), here)


def test_an_interrupted_evaluation_resumes_and_an_edited_scheme_is_done_again(no_plots, folder):
    (folder / "share.py").write_text("SHARE = 0.5\n")
    (folder / "mine.py").write_text(
        "import share\ndef allocate(problem):\n    part = share.SHARE * problem.parameters['k']\n"
        "    wanted = problem.demands.items()\n"
        "    return {f: {problem.tunnels[f.pair][0]: part * d} for f, d in wanted}\n"
    )

    def evaluate(on_progress=lambda *_: None):
        schemes = ["swan", "mine.py,k=0.5"]
        return swanbed.evaluate(SQUARE, a_to_c(80), schemes, out="out", on_progress=on_progress)

    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate(interrupt)
    resumed = evaluate()
    assert (resumed.summary["jobs_kept"], resumed.cases.delivered_mbps.tolist()) == (2, [80, 20])
    assert evaluate().summary["jobs_kept"] == 3
    (folder / "share.py").write_text("SHARE = 0.2\n")
    edited = evaluate()
    assert (edited.summary["jobs_kept"], edited.cases.delivered_mbps.tolist()) == (2, [80, 8])
    assert not list(folder.rglob("__pycache__"))


def test_likely_states_are_those_that_brute_force_finds():
    chance = {("a", str(n)): p for n, p in enumerate([0.3, 0.001, 0.9, 0, 0.05, 0.2])}
    every = list(failures.up_to(chance, len(chance)))
    assert math.fsum(state.probability for state in every) == pytest.approx(1)
    for least in (0.1, 1e-3, 1e-7):
        expected = {
            state.circuits: state.probability for state in every if state.probability > least
        }
        assert dict(state[:2] for state in failures.likelier_than(chance, least)) == pytest.approx(
            expected
        )


def test_probabilities_come_from_the_network(no_plots):
    links = tuple(replace(k, failure_probability=0.1 * ("B" in k.pair)) for k in SQUARE.links)
    cases = swanbed.evaluate(
        replace(SQUARE, links=links), a_to_c(1), "swan", failures="likely:0.05"
    ).cases
    expected = {"": 0.81, "A–B": 0.09, "B–C": 0.09}
    assert dict(zip(cases.failure, cases.probability, strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("model", ["gravity", "uniform", "bimodal"])
def test_made_matrices_have_the_stated_utilisation(no_plots, model):
    cases = swanbed.evaluate("5dc", None, "ecmp", model=model, matrices=3, utilisation=0.8).cases
    assert cases.optimal_utilisation.tolist() == pytest.approx([0.8] * 3)
    assert cases.demand_mbps.nunique() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"failures": "triple"}, "failures must be"),
        ({"sees": "mean:5"}, "needs 6 matrices"),
        ({"loads": [0]}, "above 0"),
        ({"matrices": "3:2"}, "a count, or a range"),
        ({"matrices": "1:"}, "there is no matrix 1"),
        ({"optimum": "some"}, "unknown optimum"),
        ({"paths": "nowhere.csv"}, "there is no file nowhere.csv"),
        ({"paths": [["A", "C"]]}, "needs a link from 'A' to 'C'"),
        ({"schemes": ["swan,tunels=3"]}, "did you mean 'tunnels'"),
        ({"schemes": ["swan", "swan"]}, "two schemes are called"),
        ({"loads": range(1, 10**6), "failures": "double"}, "54,999,945 cases"),
    ],
)
def test_bad_input_starts_nothing(folder, options, message):
    with pytest.raises(InputError, match=message):
        swanbed.evaluate(SQUARE, a_to_c(1), **options)
    assert not list(folder.iterdir())


def test_the_command_leaves_a_table_a_report_and_scenarios(folder):
    (folder / "net.csv").write_text("src,dst,capacity\n=A,<b>,1e8\n<b>,C,1e8\n=A,C,1e8\n")
    options = ["--rate-unit", "bps", "--failures", "single", "--load", "1,2", "--matrices", 2]
    schemes = ["--scheme", "teavar,beta=0.9", "--scheme", f"{ROOT}/examples/spread.py,penalty=1"]
    done = command("evaluate", "net.csv", *options, *schemes, "--out", "o", "--case", 3, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["problems"] == {}
    with (folder / "o/cases.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[1]["failure"]) == (32, "'=A–<b>")
    assert len(list(folder.glob("o/*.pdf"))) == 6
    page = (folder / "o/report.html").read_text()
    assert "<b>" not in page and page.count("--clock virtual") == 2
    assert swanbed.load("o/case-3.yaml").control.parameters == {"beta": "0.9"}


def test_graphs_arrays_and_frames_mean_the_same(folder):
    graph = nx.Graph([(2, 1, {"capacity_mbps": 50}), (1, 0, {"capacity_gbps": 1})])
    array = np.array([[0, 0, 80], [0, 0, 0], [0, 7, 0]])
    listed = pd.DataFrame({"src": [0, 2], "dst": [2, 1], "demand": [80, 7]})
    labelled = pd.DataFrame(array[::-1, ::-1], [2, 1, 0], [2, 1, 0])
    for demands in (array, pd.DataFrame(array), listed, labelled, {(0, 2): 80, (2, 1): 7}):
        frame = swanbed.solve(graph, demands).frame
        assert dict(zip(frame.tunnel, frame.rate_mbps, strict=True)) == {
            "0 → 1 → 2": 45,
            "2 → 1": 7,
        }

    def tenth(problem):
        return {f: {problem.tunnels[f.pair][0]: d / 10} for f, d in problem.demands.items()}

    scenario = swanbed.build(topology=graph, duration=1, traffic=array, control={"scheme": tenth})
    played = swanbed.run(scenario, simulate=True)
    assert played.throughput_mbps().tolist() == pytest.approx([8, 0.7])
    assert "<td>0.7</td>" in played._repr_html_()


@pytest.mark.emulation
def test_a_function_steers_real_packets(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    tunnel = tuple("ADC")

    def the_long_way(problem):
        return {flow: {tunnel: demand} for flow, demand in problem.demands.items()}

    traffic = {"src": "A", "dst": "C", "demand": 50, "protocol": "udp"}
    control = {"scheme": the_long_way}
    played = swanbed.run(
        swanbed.build(topology=SQUARE, duration=2, traffic=traffic, control=control)
    )
    links = swanbed.frames(played).links
    loads = links.groupby(["src", "dst"]).load_mbps.sum()
    assert loads["A", "D"] > 10 * loads.get(("A", "B"), 0) and loads["D", "C"] > 0


def test_a_sweep_varies_a_parameter_of_a_scheme_that_imports_its_neighbour(folder):
    (folder / "own").mkdir()
    (folder / "own/unit.py").write_text("MBPS = 10\n")
    (folder / "own/mine.py").write_text(
        "from unit import MBPS\ndef allocate(p):\n"
        "    return {f: {p.tunnels[f.pair][0]: MBPS * p.parameters['n']} for f in p.demands}\n"
    )
    (folder / "s.yaml").write_text(
        "topology: 5dc\nduration: 1\ncontrol: {scheme: own/mine.py}\n"
        "traffic: {src: LA, dst: NY, demand: 100}\n"
    )
    (folder / "g.yaml").write_text(
        "scenario: s.yaml\nsimulate: true\ngrid: {control.parameters.n: [1, 3]}"
    )
    done = command("sweep", "g.yaml", "--workers", 1, "--json", "--allow-code")
    assert [row["throughput_mbps"] for row in json.loads(done.stdout)["rows"]] == [10, 30], (
        done.stderr
    )


def test_the_examples_run(capsys):
    runpy.run_path(str(ROOT / "examples/availability.py"), run_name="__main__")
    assert "405 simulated cases" in capsys.readouterr().out
    names, shown = {}, []
    for cell in json.loads((ROOT / "examples/own_scheme.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"][:-1]), names)
            shown.append(eval(cell["source"][-1], names)._repr_html_())
    assert len(shown) == 4 and all("<td>" in table for table in shown)
    assert names["evaluation"].summary["problems"] == {}
