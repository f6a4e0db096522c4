import json
import subprocess
import sys

import pytest

import swanbed
from controller.te.model import SolverError
from controller.te.serial import solution_from_json
from controller.te.solver import lp
from swanbed.cli.main import app
from topos.errors import InputError
from topos.text import InputWarning

NETWORK = "src,dst,capacity_mbps,delay_ms\nA,B,1000,1\nA,[b],1000,1\n[b],B,1000,1\n"


def command(*words, as_json, **options):
    given = [f"--{key.replace('_', '-')}={v}" for key, v in options.items() if v is not None]
    app([*map(str, words), *given, *(["--json"] if as_json else [])], standalone_mode=False)


@pytest.fixture
def run_solve(tmp_path, capsys):
    def run(as_json=True, **options):
        (tmp_path / "net.csv").write_text(NETWORK)
        (tmp_path / "demands.csv").write_text("src,dst,class,demand_mbps\nA,B,elastic,1500\n")
        command("solve", tmp_path / "net.csv", tmp_path / "demands.csv", as_json=as_json, **options)
        out = capsys.readouterr().out
        return json.loads(out) if as_json else out

    return run


@pytest.fixture
def run_plan(tmp_path, capsys):
    def run(before, after, scratch=None, max_steps=None, as_json=True, **limits):
        files = tmp_path / "before.json", tmp_path / "after.json"
        for file, data in zip(files, (before, after), strict=True):
            file.write_text(data if isinstance(data, str) else json.dumps(data))
        command("plan", *files, scratch=scratch, max_steps=max_steps, as_json=as_json, **limits)
        out, err = capsys.readouterr()
        return json.loads(out) if as_json else out, err

    return run


def swap_end(first, second):
    """A file written by hand, without settings: two flows of 1 over two links of 1.5."""
    capacities = {"AX": 9, "AY": 9, "BX": 9, "BY": 9, "XZ": 1.5, "YZ": 1.5}
    links = [{"src": a, "dst": b, "capacity_mbps": c} for (a, b), c in capacities.items()]
    return {
        "topology": {"nodes": [{"name": name} for name in "ABXYZ"], "links": links},
        "flows": [
            {"src": path[0], "dst": "Z", "tunnels": [{"path": list(path), "rate_mbps": 1}]}
            for path in (first, second)
        ],
    }


def swap():
    return swap_end("AXZ", "BYZ"), swap_end("AYZ", "BXZ")


def test_solve_as_json(run_solve):
    result = run_solve(scratch=0.2)
    assert result["flows"] == [
        {
            "src": "A",
            "dst": "B",
            "class": "elastic",
            "demand_mbps": 1500,
            "rate_mbps": 1500,
            "tunnels": [
                {"path": ["A", "B"], "rate_mbps": 800},
                {"path": ["A", "[b]", "B"], "rate_mbps": 700},
            ],
        }
    ]
    assert len(result["topology"]["links"]) == 6
    assert result["solve_seconds"] > 0


def test_solve_as_a_table(run_solve):
    assert "A → [b] → B" in run_solve(as_json=False)
    assert "A → B, 150%" in run_solve(as_json=False, scheme="shortest-path")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "swn"}, "did you mean 'swan'"),
        ({"paths": "kshortest"}, "did you mean 'k-shortest'"),
        ({"fairness": "aprox"}, "did you mean 'approx'"),
        ({"alpha": 1}, "alpha should be greater than 1"),
        ({"scratch": "nan"}, "--scratch: expected a number"),
        ({"time_limit": 0}, "--time-limit: it must be more than 0"),
    ],
)
def test_solve_refuses_bad_options(run_solve, options, message):
    with pytest.raises(InputError, match=message):
        run_solve(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpah": 2}, "did you mean 'alpha'"),
        ({"scratch": float("nan")}, "scratch should be a finite number"),
        ({"time_limit_s": 0}, "time limit must be more than 0"),
    ],
)
def test_python_refuses_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        swanbed.solve("5dc", {("LA", "NY"): 1}, **options)


def test_solve_reads_quantities_with_their_units(run_solve):
    result = run_solve(scratch="0%", unit="1G", tunnels=3, selection_timeout="2min", time_limit=9)
    wanted = {"scratch": 0, "unit_mbps": 1000, "tunnels": 3, "selection_timeout_s": 120}
    assert wanted.items() <= result["settings"].items()


def test_the_command_and_python_both_warn_of_pairs_with_no_path(tmp_path, capsys):
    net, demands = tmp_path / "net.csv", tmp_path / "demands.csv"
    net.write_text(NETWORK + "C,D,1000,1\n")
    demands.write_text("src,dst,demand_mbps\nA,D,5\n")
    with pytest.warns(InputWarning, match="no path from A to D"):
        swanbed.solve(net, demands)
    command("solve", net, demands, as_json=True)
    assert "warning: no path from A to D" in capsys.readouterr().err


def test_pythons_time_limit_grows_with_the_flows_unless_it_is_given(monkeypatch):
    monkeypatch.setattr(lp, "TIME_LIMIT_S", 1e-9)
    monkeypatch.setattr(lp, "LIMIT_S_A_FLOW", 60)
    assert sum(swanbed.solve("5dc", {("LA", "NY"): 1}).rates.values()) == 1
    with pytest.raises(SolverError, match="1e-09 s"):
        swanbed.solve("5dc", {("LA", "NY"): 1}, time_limit_s=1e-9)


def test_python_warns_of_a_plan_that_ends_short():
    with pytest.warns(InputWarning, match="too full to add the new tunnels"):
        swanbed.plan(*map(solution_from_json, swap()), rule_limit=2)


def test_plan_takes_the_scratch_of_its_files_unless_told(run_solve, run_plan):
    ends = run_solve(scratch=0.25), run_solve(scratch=0.2)
    result, _ = run_plan(*ends)
    assert result["scratch"] == 0.2
    assert [step["flows"] for step in result["steps"]] == [end["flows"] for end in ends]
    assert run_plan(*ends, scratch=0)[0]["scratch"] == 0


def test_plan_of_a_swap(run_plan):
    result, err = run_plan(*swap())
    assert (len(result["steps"]), result["lowered"], err) == (3, [], "")
    assert [t["rate_mbps"] for t in result["steps"][1]["flows"][0]["tunnels"]] == [0.5, 0.5]
    assert "2 flows to move in 2 steps" in run_plan(*swap(), as_json=False)[0]


def test_plan_says_when_it_lowers(run_plan):
    result, err = run_plan(*swap(), max_steps=1)
    assert "lowered" in err
    assert [flow["rate_mbps"] for flow in result["lowered"]] == [0.5]


def test_plan_after_a_link_has_failed(run_plan):
    before, after = swap_end("AXZ", "BYZ"), swap_end("AYZ", "BYZ")
    del after["topology"]["links"][0]
    after["flows"][0]["tunnels"][0]["rate_mbps"] = 0.5
    result, _ = run_plan(before, after)
    assert [t["rate_mbps"] for t in result["steps"][1]["flows"][0]["tunnels"]] == [0, 0.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"topology"', '\n{{"topology"', "after.json:2: not JSON"),
        ('"flows"', '"steps"', "flows is missing"),
        ('"rate_mbps": 1', '"rate_mbps": NaN', r"tunnels\[0\].rate_mbps should be a finite"),
        ('"rate_mbps": 1', '"rate_mbps": -1', "greater than or equal to 0"),
        ('"tunnels"', '"rate_mbps": 2, "tunnels"', "rate_mbps is 2, but its tunnels carry 1"),
        ('"tunnels"', '"class": "elastc", "tunnels"', "did you mean 'elastic'"),
        ('"dst": "Z", "tunnels"', '"dst": "z", "tunnels"', "did you mean 'Z'"),
        ('["A", "Y", "Z"]', '["A", "Z"]', "needs a link from 'A' to 'Z'"),
        ('["A", "Y", "Z"]', "[]", "does not go from 'A' to 'Z'"),
        ('"B", "dst": "Z"', '"A", "dst": "Z"', "listed twice"),
        ("1.5", "2", "different networks: the link X → Z"),
        ('"nodes": [', '"nodes": [{"name": "Q"}, ', "only one has the site 'Q'"),
    ],
)
def test_plan_refuses_bad_files(run_plan, old, new, message):
    before, after = swap()
    with pytest.raises(InputError, match=message):
        run_plan(before, json.dumps(after).replace(old, new))


def via(*sites, **settings):
    """A file in which A sends 10 to B through each of `sites`, and nothing on their own link."""
    names = ["AB", *(end + site for end in "AB" for site in "CDEF")]
    links = [{"src": a, "dst": b, "capacity_mbps": 20} for a, b in (*names, *map(reversed, names))]
    paths = [{"path": ["A", site, "B"], "rate_mbps": 10} for site in sites]
    direct = {"path": ["A", "B"], "rate_mbps": 0}
    return {
        "topology": {"nodes": [{"name": name} for name in "ABCDEF"], "links": links},
        "settings": settings or None,
        "flows": [{"src": "A", "dst": "B", "tunnels": [direct, *paths]}],
    }


def test_plan_changes_tunnels_in_stages(run_plan):
    result, err = run_plan(via(*"CD"), via(*"EF"), rule_limit=4)
    assert [(stage["added"], stage["removed"]) for stage in result["stages"]] == [
        ([list("AEB")], [list("ACB"), list("ADB")]),
        ([list("AFB")], []),
    ]
    assert (result["lowered"], result["missing"], err) == ([], [], "")
    text = " ".join(run_plan(via(*"CD"), via(*"EF"), as_json=False, rule_limit=4)[0].split())
    assert "2 stages; no switch holds more than 4 tunnels" in text
    assert "A → F → B" in text


def test_plan_takes_the_rule_limit_of_its_files_unless_told(run_plan):
    ends = via(*"CD", rule_limit=4), via(*"EF", rule_limit=3)
    assert run_plan(*ends)[0]["rule_limit"] == 4
    assert len(run_plan(*ends, rule_limit=5)[0]["stages"]) == 1
    assert run_plan(ends[0], via(*"EF"))[0]["rule_limit"] is None


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"rule_limit": 2}, "after.json does not fit a rule limit of 2: . holds 3.* 3 or more"),
        ({"rule_limit": 0}, "rule_limit should be greater than or equal to 1"),
        ({"rule_limit": 9, "rule_scratch": 0.6}, "rule_scratch should be less"),
    ],
)
def test_plan_refuses_bad_rule_limits(run_plan, limits, message):
    with pytest.raises(InputError, match=message):
        run_plan(via("C"), via(*"EF"), **limits)


def test_plan_says_when_the_switches_are_too_full(run_plan):
    result, err = run_plan(*swap(), rule_limit=2)
    assert result["missing"] == [list("AYZ"), list("BXZ")]
    assert "too full to add the new tunnels for A → Z, B → Z" in " ".join(err.split())


def test_plan_says_how_far_links_rest_over_capacity(run_plan):
    assert "every link is within" in " ".join(run_plan(*swap(), as_json=False)[0].split())
    ends = swap()
    for end in ends:
        for flow in end["flows"]:
            flow["class"] = "background"
        for link in end["topology"]["links"][-2:]:
            link["capacity_mbps"] = 0.875
    result, _ = run_plan(*ends, scratch=0.5, max_steps=2)
    assert result["overload"] == pytest.approx({"resting_mbps": 0.25, "passing_mbps": 2.5})
    assert "rest 0.25 Mbit/s over" in " ".join(run_plan(*ends, 0.5, 2, as_json=False)[0].split())


def test_plan_names_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"gone\.json: No such file"):
        command("plan", tmp_path / "gone.json", tmp_path / "gone.json", as_json=True)


def test_cvxpy_stays_off_the_control_path():
    imports = "import sys, swanbed.display.update, controller.te.staging.slotted"
    subprocess.run(
        [sys.executable, "-c", f"{imports}; assert 'cvxpy' not in sys.modules"], check=True
    )


def test_solve_within_a_rule_limit(run_solve):
    assert [t["path"] for t in run_solve(rule_limit=2)["flows"][0]["tunnels"]] == [["A", "B"]]
    assert "Fullest switch: A, 2 of 3 tunnels" in " ".join(run_solve(False, rule_limit=3).split())
    with pytest.raises(InputError, match="least limit that works is 2"):
        run_solve(rule_limit=1)
    with pytest.raises(InputError, match="rule_scratch"):
        run_solve(rule_scratch=0.6)


def test_optimal_records_that_it_left_no_scratch(run_solve):
    result = run_solve(scheme="optimal", rule_limit=1)
    assert (result["settings"]["scratch"], result["settings"]["rule_limit"]) == (0, None)
    assert [tunnel["rate_mbps"] for tunnel in result["flows"][0]["tunnels"]] == [1000, 500]
