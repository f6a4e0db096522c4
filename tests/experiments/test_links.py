"""Circuits, risk groups, capacity, drains and one-way links, in the model and with packets."""

import pytest
from pytest import approx

import swanbed
from controller.te.schemes import SCHEMES
from experiments.loader.file import parse_scenario
from experiments.loader.writer import to_yaml
from experiments.simulation.run import simulate
from tests.emulation import DIAMOND, HEADER, LINE, emulate, link_total, virtually, write
from topos.errors import InputError

CIRCUITS = "src,dst,capacity_mbps,delay_ms,weight,srlg\nA,B,600,2,10,x\nA,B,400,12,50,x y\n"
RING = (
    "src,dst,capacity_mbps,delay_ms,reverse_capacity_mbps\n"
    "A,B,500,1,0\nB,C,500,1,0\nC,A,500,1,0\nA,D,200,3,\nD,C,200,3,\n"
)


def loaded(folder, text, network):
    return parse_scenario(write(folder, text, network), "test", folder)


def simulated(folder, text, network):
    return simulate(loaded(folder, text, network), folder / "run")


def with_packets(folder, text, network):
    return virtually(folder, text, network, scale=0.05)


def in_userspace(folder, text, network):
    return emulate(folder, text, network, scale=0.008)


TWO = [simulated, pytest.param(with_packets, marks=pytest.mark.virtual)]
THREE = [*TWO, pytest.param(in_userspace, marks=pytest.mark.emulation)]


def each_second(results, entry=0):
    assert results.summary["fidelity"]["verdict"] == "valid", results.summary["fidelity"]
    seconds = range(round(results.scenario.duration_s))
    return [results.throughput_mbps(second + 0.4, second + 1)[entry] for second in seconds]


@pytest.mark.parametrize("play", THREE)
def test_a_link_carries_what_its_working_circuits_and_its_capacity_allow(tmp_path, play):
    text = """
duration: 6s
control: {scheme: shortest-path}
traffic: [{src: A, dst: B, protocol: udp, demand: 1500}]
events:
  - {at: 1s, link_down: {link: [A, B], circuit: 0}}
  - {at: 2s, group_down: y}
  - {at: 3s, link_up: {link: [B, A], circuit: 0}}
  - {at: 4s, capacity: {link: [A, B], capacity: 2Gbps}}
  - {at: 5s, group_up: y}
expect: [{utilisation: {min: 90%}, from: 1.2s, until: 2s}, {utilisation: {max: 80%}, from: 5.3s}]
"""
    results = play(tmp_path, text, CIRCUITS)
    room = 0.07 if play is in_userspace else 0.01
    assert each_second(results) == approx([1000, 400, 0, 600, 1200, 1500], rel=room)
    assert results.summary["expectations"]["verdict"] == "met"


@pytest.mark.parametrize("play", TWO)
@pytest.mark.parametrize(("reallocate", "loses"), [("true", False), ("false", True)])
def test_the_controller_hears_of_less_capacity(tmp_path, play, reallocate, loses):
    text = f"""
duration: 3s
control: {{reallocate: {reallocate}}}
traffic: [{{src: A, dst: D, protocol: udp, demand: 800}}]
events: [{{at: 1s, capacity: {{from: B, to: D, capacity: 400Mbps}}}}]
"""
    results = play(tmp_path, text, DIAMOND)
    assert each_second(results)[2] == approx(400 if loses else 800, rel=0.01)
    assert results.loss_percent(2, 2.8) == approx([50 if loses else 0], abs=1)


@pytest.mark.parametrize("play", TWO)
def test_an_igp_uses_the_circuit_of_least_weight_and_the_next_when_that_fails(tmp_path, play):
    text = """
duration: 2s
control: {scheme: ecmp, paths: igp}
traffic: [{src: A, dst: B, protocol: udp, demand: %d}]
events: [{at: 1s, link_down: {link: [A, B], circuit: 0}}]
"""
    assert each_second(play(tmp_path / "full", text % 900, CIRCUITS)) == approx(
        [600, 400], rel=0.01
    )
    light = play(tmp_path / "light", text % 300, CIRCUITS)
    assert [light.delay_ms(50, s + 0.2, s + 0.8)[0] for s in (0, 1)] == approx([2, 12], abs=0.15)


@pytest.mark.parametrize("play", TWO)
@pytest.mark.parametrize("drains", [True, False])
def test_a_drained_link_goes_down_with_no_loss(tmp_path, play, drains):
    text = f"""
duration: 4s
traffic:
  - {{src: A, dst: D, protocol: udp, demand: 600}}
  - {{src: C, dst: D, class: background, protocol: udp, demand: 900}}
events: [{"{at: 0.5s, drain: [D, B]}, " * drains}{{at: 2s, link_down: [B, D]}}]
"""
    results = play(tmp_path, text, DIAMOND.replace(",1\n", ",10\n").replace(",2\n", ",20\n"))
    assert (results.series.between(0, 4).lost.sum() == 0) == drains
    assert (link_total(results, ("B", "D"), "load", 1.5, 2) == 0) == drains
    assert each_second(results)[3] == approx(600, rel=0.01)


def test_an_undrained_link_is_used_again_even_with_no_reallocation(tmp_path):
    text = """
duration: 3s
control: {reallocate: false}
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
events: [{at: 1s, drain: [B, D]}, {at: 2s, undrain: [B, D]}]
"""
    results = simulated(tmp_path, text, DIAMOND)
    loads = [link_total(results, ("B", "D"), "load", s + 0.5, s + 1) for s in range(3)]
    assert loads == approx([300, 0, 300])


@pytest.mark.parametrize("play", THREE)
def test_standing_loss_adds_to_a_faults(tmp_path, play):
    text = """
duration: 4s
control: {bfd: false}
links: [{from: B, to: C, loss: 20%}]
traffic:
  - {src: A, dst: C, protocol: udp, demand: 800}
  - {src: C, dst: A, protocol: udp, demand: 200}
events: [{at: 2s, lossy: {from: B, to: C, loss: 50%}}]
"""
    results = play(tmp_path, text, LINE)
    room = 5 if play is in_userspace else 2  # over three standard errors
    assert results.loss_percent(0, 1.9) == approx([20, 0], abs=room)
    assert results.loss_percent(2.1, 4) == approx([60, 0], abs=room)
    assert results.summary["fidelity"]["verdict"] == "valid"


@pytest.mark.virtual
def test_a_link_has_its_own_queue(tmp_path):
    text = """
duration: 2s
control: {scheme: shortest-path}
links: [{from: A, to: B, queue: 20ms}, {link: [B, C], delay: 4ms}]
traffic:
  - {src: A, dst: B, protocol: udp, demand: 3000}
  - {src: B, dst: C, protocol: udp, demand: 1500}
"""
    assert with_packets(tmp_path, text, LINE).delay_ms(50) == approx([21, 54], rel=0.03)


@pytest.mark.parametrize("play", THREE)
def test_one_way_links_carry_nothing_back_so_the_controller_fails_over(tmp_path, play):
    text = """
duration: 3s
control: {scratch: 0, bfd: true}
traffic: [{src: A, dst: C, protocol: udp, demand: 2000}]
events: [{at: 1s, link_down: [C, B]}]
"""
    results = play(tmp_path, text, RING)
    rates = each_second(results)
    assert (rates[0], rates[2]) == approx((700, 200), rel=0.08 if play is in_userspace else 0.03)
    assert [record["links_down"] for record in results.records("failover")] == [1]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_keeps_to_a_one_way_ring(tmp_path, scheme):
    (tmp_path / "n.csv").write_text("".join(RING.splitlines(keepends=True)[:4]))
    found = swanbed.solve(tmp_path / "n.csv", {("B", "A"): 900}, scheme=scheme)
    assert {path for paths in found.allocation.values() for path in paths} <= {("B", "C", "A")}


def test_events_of_circuits_are_written_as_they_were_read(tmp_path):
    text = """
duration: 9s
traffic: [{src: A, dst: B, demand: 1}]
events:
  - {at: 1s, group_down: x}
  - {at: 2s, group_down: y}
  - {at: 3s, group_up: x}
  - {at: 4s, link_down: [A, B]}
  - {at: 5s, group_up: y}
  - {at: 6s, link_up: [A, B]}
  - {at: 7s, capacity: {from: A, to: B, capacity: 50}}
  - {at: 8s, drain: [A, B]}
"""
    scenario = loaded(tmp_path, text, CIRCUITS)
    assert [(event.at_s, event.kind) for event in scenario.events] == [
        *((1, "capacity"), (1, "link_down"), (3, "capacity"), (3, "link_up"), (4, "link_down")),
        *((5, "capacity"), (6, "link_up"), (7, "capacity"), (8, "drain")),
    ]
    again = parse_scenario(to_yaml(scenario, tmp_path), "again", tmp_path)
    assert [n.links for _, n in again.networks()] == [n.links for _, n in scenario.networks()]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("events: [{at: 0s, link_down: {link: [A, B], circuit: 2}}]", "has 2 circuits"),
        ("events: [{at: 0s, link_up: {link: [A, B], circuit: 1}}]", "circuit 1 is not down"),
        ("events: [{at: 0s, group_down: z}]", "unknown risk group 'z'"),
        ("events: [{at: 0s, undrain: [A, B]}]", "is not drained"),
        ("events: [{at: 0s, capacity: {link: [A, B], capacity: 0}}]", "greater than 0"),
        ("links: [{link: [A, B], loss: 0.1}]", "not a percentage"),
        ("links: [{link: [A, B]}]", "give a link a setting"),
    ],
)
def test_what_cannot_be_is_refused(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        loaded(
            tmp_path, f"duration: 1s\ntraffic: [{{src: A, dst: B, demand: 1}}]\n{line}", CIRCUITS
        )


def evaluated(folder, network, mbps, scheme, failures):
    (folder / "n.csv").write_text(network)
    return swanbed.evaluate(
        folder / "n.csv", {("A", "B"): mbps}, [scheme], failures=failures, out=folder / "out"
    )


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("experiments.evaluation.report.write_report", lambda *_: None)


@pytest.mark.parametrize(("mbps", "availability"), [(15_000, 0.99**2), (8000, 1 - 0.01**2)])
def test_each_circuit_fails_with_its_own_probability(tmp_path, no_plots, mbps, availability):
    network = "src,dst,capacity_gbps,failure_probability\nA,B,10,0.01\nA,B,10,0.01\n"
    summary = evaluated(tmp_path, network, mbps, "swan", "double").summary
    assert (summary["states"], summary["probability_covered"]) == (4, approx(1))
    assert summary["schemes"][0]["availability"] == approx(availability)


def test_groups_and_sites_are_cases_and_an_igp_takes_the_best_circuit(tmp_path, no_plots):
    found = evaluated(tmp_path, CIRCUITS, 900, "ecmp,paths=igp", "single,groups,sites")
    cases = found.cases.set_index("failure")
    assert cases.delivered_mbps.to_dict() == approx(
        {"": 600, "A–B circuit 0": 400, "A–B circuit 1": 600}
        | {"group x": 0, "group y": 600, "site A": 0, "site B": 0}
    )
    assert (cases.mean_delay_ms[""], cases.optimal_utilisation[""]) == approx((2, 0.9))
    assert list(cases.probability) == approx([0.999**6] + [0.001 * 0.999**5] * 6)


@pytest.mark.parametrize(("cost", "share"), [("1", 0.5), ("0.5", 0)])
def test_ecmp_follows_costs_of_0(tmp_path, cost, share):
    (tmp_path / "n.csv").write_text(f"src,dst,cost\nA,B,1\nB,Z,1\nA,C,1\nC,D,0\nD,Z,{cost}\n")
    found = swanbed.solve(tmp_path / "n.csv", {("A", "Z"): 80}, scheme="ecmp", paths="igp")
    (paths,) = found.allocation.values()
    assert (paths.get(tuple("ABZ"), 0), sum(paths.values())) == approx((80 * share, 80))


LOSSY = """
duration: 8s
control: {scheme: shortest-path, slots: 8}
links: [{from: A, to: B, loss: 1%%}]
traffic: [{src: A, dst: B, demand: 80, congestion_control: %s}]
"""


def at_true_rates(folder, text, network):
    return virtually(folder, text, network, scale=1)


@pytest.mark.parametrize(
    "play", [simulated, pytest.param(at_true_rates, marks=pytest.mark.virtual)]
)
@pytest.mark.parametrize(("control", "mbps"), [("reno", 29.7), ("bbr", 79.2)])
def test_loss_slows_reno_by_the_square_root_law_and_not_bbr(tmp_path, play, control, mbps):
    results = play(tmp_path, LOSSY % control, HEADER + "A,B,100,20\n")
    assert results.throughput_mbps(3) == approx([mbps], rel=0.25 if control == "reno" else 0.1)


def test_the_simulator_gives_no_figure_where_bbr_meets_cubic(tmp_path):
    entry = "{src: A, dst: C, demand: 900, congestion_control: %s}"
    text = f"duration: 1s\ncontrol: {{scheme: ecmp}}\ntraffic: [{entry % 'cubic'}, {entry}]"
    same, mixed = (simulated(tmp_path / kind, text % kind, LINE) for kind in ("cubic", "bbr"))
    assert [flow["throughput_mbps"] for flow in same.summary["flows"]] == [500, 500]
    assert [flow["throughput_mbps"] for flow in mixed.summary["flows"]] == [None, None]
