"""One-way delay: the arithmetic, the simulator's, and that of real packets in real queues."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.loader.file import parse_scenario
from experiments.report import tables
from experiments.results import Results
from experiments.simulation.run import simulate
from testbed.measurement import delays
from tests.emulation import DIAMOND, HEADER, virtually, write
from topos.errors import InputError

ROWS = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 30), st.integers(1, 200)), max_size=30)


@given(ROWS, st.sampled_from([1, 50, 99, 100]))
def test_a_percentile_of_counts_is_that_of_the_packets_one_by_one(rows, percent):
    table = np.array([(0, *row) for row in rows], float).reshape(-1, 4)
    found = delays.percentile_ms(table, table[:, 1].astype(int), 4, percent)
    for group in range(4):
        each = [ms for own, ms, count in rows if own == group for _ in range(count)]
        expected = np.percentile(each, percent, method="inverted_cdf") if each else np.nan
        assert found[group] == pytest.approx(expected, nan_ok=True)


def test_a_tally_keeps_three_digits():
    table = delays.tally(
        np.array([7, 7, 7, 9]), np.array([2, 2, 2, 300]), np.array([0.31, 0.26, 123.4, 4567])
    )
    assert table.tolist() == [[7, 2, 0.3, 2], [7, 2, 123, 1], [9, 300, 4570, 1]]


FAILING = """
duration: 2s
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
events: [{at: 1.5s, link_down: [A, B]}]
expect:
  - {delay_p50: {max: 2ms}}
  - {delay_p99: {max: 3ms}}
  - {delay_p99: {max: 3ms}, until: 1s}
"""


def test_the_simulator_gives_the_delay_of_the_links(tmp_path):
    scenario = parse_scenario(write(tmp_path, FAILING, DIAMOND), "test", tmp_path)
    results = simulate(scenario, tmp_path / "run")
    [flow] = results.summary["flows"]
    assert (flow["delay_p50_ms"], flow["delay_p99_ms"]) == (2, 4)
    assert results.delay_series_ms()[[0, -1], 0].tolist() == [2, 4]
    assert [c["passed"] for c in results.summary["expectations"]["checks"]] == [True, False, True]
    assert (tmp_path / "run/delays.csv").read_text().splitlines()[-1] == "1.9,A,D,elastic,4,4"
    assert not tables.delays(results, 9).rest

    with (tmp_path / "run/raw/delays.csv").open("a") as file:
        file.write("0,5,1,1\n")
    with pytest.raises(InputError, match="damaged"):
        Results(tmp_path / "run").delay_ms()


CROWDED = """
duration: 2s
emulation: {priority_queues: %s}
traffic:
  - {src: A, dst: B, class: interactive, protocol: udp, demand: 200}
  - {src: A, dst: B, class: background, protocol: udp, demand: 1500, obeys: false}
"""


@pytest.mark.virtual
@pytest.mark.parametrize("priority", [True, False])
def test_priority_keeps_interactive_traffic_out_of_the_full_queue(tmp_path, priority):
    results = virtually(tmp_path, CROWDED % priority, HEADER + "A,B,1000,20\n", scale=0.02)
    interactive, background = results.delay_ms(50)
    assert background > 60
    if priority:  # it waits for one packet at most, which takes 0.6 ms
        assert 20 <= interactive <= results.delay_ms(99)[0] <= 21.5
    else:
        assert interactive == pytest.approx(background, rel=0.1)
    arrived = results.series.between(0, 2)
    counted = np.bincount(results.delays[:, 1].astype(int), results.delays[:, 3])
    assert counted == pytest.approx((arrived.sent - arrived.lost).sum(axis=0), abs=2)
