"""A report opens with each fault, and with the flows that it hurt."""

import pytest

from experiments.loader.file import load_scenario, parse_scenario
from experiments.report import page, plots, tables
from experiments.report.happened import happened
from experiments.report.loads import link_loads
from experiments.simulation.run import simulate

TWO_FLOWS = """
topology: 5dc-dual
duration: 12s
control: {scheme: shortest-path, reallocate: false}
traffic:
  - {src: NY, dst: BA, protocol: udp, demand: 440}
  - {src: HK, dst: LA, protocol: udp, demand: 500}
"""
LOSSY = "{at: 10s, lossy: {link: [HK, LA], loss: 20%}}"


def run(folder, text):
    return simulate(parse_scenario(text, "test"), folder)


def test_a_small_flow_that_falls_is_named_and_plotted(tmp_path):
    results = simulate(load_scenario("gscale-failure"), tmp_path)
    [fault], _ = happened([results], 60)
    [row] = [row for row in fault.rows if row[:2] == ("s2 → s11", "background")]
    [entry] = [
        n for n, e in enumerate(results.scenario.traffic) if str(e.flow) == " ".join(row[:2])
    ]
    before, after = (results.throughput_mbps(*span)[entry] for span in ((6, 7), (10, 11)))
    assert [float(cell) for cell in row[3:5]] == pytest.approx([before, after], rel=0.01)
    assert after < 0.3 * before
    legend = plots.throughput_figure(results).axes[1].get_legend()
    assert " s2 → s11 background" in [text.get_text() for text in legend.get_texts()]


def test_of_many_flows_all_that_were_cut_off_come_first(tmp_path):
    text = "topology: gscale\nduration: 2s\nevents: [{at: 1s, switch_down: s12}]\n"
    results = run(tmp_path, text + "traffic: [{gravity: {total: 1Gbps}, protocol: udp}]")
    [fault], _ = happened([results], 60)
    assert fault.title.endswith("of 132 flows, and cut off 22.")
    for table in (fault, tables.flows(results, 60)):
        assert all("s12" in row[0] for row in table.rows[:22])


def test_a_flow_that_wants_less_is_not_hurt(tmp_path):
    less = "{at: 10s, demand: {src: NY, dst: BA, demand: 1}}"
    [fault], _ = happened([run(tmp_path, f"{TWO_FLOWS}events: [{LOSSY}, {less}]")], 60)
    assert fault.rows == [("HK → LA", "elastic", "udp", "500", "400", "-20%", "0 ms")]


def test_loss_and_a_lost_plane_show_in_the_links(tmp_path):
    half = "{at: 2s, link_down: [NY, BA], plane: a}"
    results = run(tmp_path, f"{TWO_FLOWS}events: [{half}, {LOSSY}]")
    rows = {row[0]: row[1:] for row in tables.links(link_loads(results), 60).rows}
    assert (rows["NY → BA"][0], rows["NY → BA"][4]) == ("one plane down", "88%")
    assert (rows["HK → LA"][0], rows["HK → LA"][5]) == ("20% loss", "20% at random + 0")


def test_a_comparison_keeps_what_only_its_second_run_has(tmp_path):
    first = run(tmp_path / "a", f"{TWO_FLOWS}events: [{LOSSY}]")
    more = "  - {src: FL, dst: LA, transfer: 5MB}\nevents: [{at: 2s, link_down: [NY, BA]}]"
    runs = [first, run(tmp_path / "b", TWO_FLOWS + more)]
    joined = page._comparison(runs, [{"totals": {}}] * 2)
    assert [row[0] for row in joined["events"].rows] == ["2 s", "10 s"]
    assert joined["delays"].title.endswith("and transfers")
    assert joined["delays"].rows[-1][-1] == f"{runs[1].summary['flows'][2]['completion_s']:.2f} s"
    faults = {row[0]: row[1:3] for row in joined["links"].rows}
    assert (faults["HK → LA"], faults["NY → BA"]) == (("20% loss", ""), ("", "down"))
    titles = [fault.title for fault in happened(runs, 60)[0]]
    assert titles[1] == (
        "At 10 s, 20% loss: HK–LA. In run 1 it hurt 1 of 2 flows. In run 2 it did not happen."
    )
