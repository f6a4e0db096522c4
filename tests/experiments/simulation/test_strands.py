"""What the simulator keeps from one moment to the next, beside finding it all afresh."""

import gc
from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from controller.configuration import Configuration
from controller.fabric import EXCESS_QUEUE
from controller.settings import Control
from experiments.benchmarks.simulator import story
from experiments.simulation.network import Network
from experiments.simulation.run import simulate
from experiments.simulation.sampler import Sampler
from experiments.simulation.strands import Tabulator
from tests.controller.te.networks import problem, random_demands, random_network, seeds
from topos.model import hops

SLOTS = 4


def upset(rng, network, topology, flows, tunnels):
    """Make one change of any kind that the controller or a fault can make."""
    site, link = rng.choice(topology.sites), rng.choice(sorted(topology.link))
    held = network.held.get(site, Configuration())
    match rng.randrange(7):
        case 0 | 1:
            slots = {f: tuple(rng.choices(tunnels[f.pair][:2], k=SLOTS)) for f in flows}
            moved = Configuration(slots=slots)
            network.held[site] = moved.with_tunnels(moved.in_use())
        case 2:
            network.held[site] = held.with_tunnels(p for own in tunnels.values() for p in own)
        case 3:
            network.learned ^= {link}
        case 4:
            network.told[site] = frozenset([link][: rng.randrange(2)])
        case 5:
            network.control = Control(failover=rng.choice(["kuijia", "rescale"]))
        case 6:
            network.cut ^= network.wires_of(link, None)
            network.loss[rng.choice(network.wires)] = rng.random()


@given(seeds)
def test_the_table_has_the_ways_of_a_network_with_no_past(seed):
    rng = Random(seed)
    topology = random_network(rng)
    flows = random_demands(rng, topology, 8)
    tunnels = problem(topology, flows, paths="k-shortest").tunnels
    entries = {flow: [n, n + 8][: rng.randint(1, 2)] for n, flow in enumerate(flows)}
    number = {pair: index for index, pair in enumerate(topology.link)}
    network, tabulator = Network(topology, Control()), Tabulator(entries, number, SLOTS)
    sent, within = np.full(16, 4.0), np.array(rng.choices([0.0, 1.0, 4.0], k=16))
    for _ in range(30):
        upset(rng, network, topology, flows, tunnels)
        fresh = Network(topology, network.control)
        for name in ("held", "learned", "told", "cut", "loss"):
            setattr(fresh, name, getattr(network, name))
        assert network.ways() == fresh.ways()
        assert np.array_equal(network.links(), fresh.links())

        plain, found = Counter(), Counter()
        for flow, ways in fresh.ways().items():
            for entry, way in ((entry, way) for entry in entries[flow] for way in ways):
                links = tuple(number[hop] for hop in hops(way.path))
                for slot in way.slots:
                    plain[entry, slot, links, way.queue] += within[entry] / SLOTS
                    plain[entry, slot, links, EXCESS_QUEUE] += (4 - within[entry]) / SLOTS
        table = tabulator.table(network.ways_by_site()).remarked(within / sent)
        for row, entry, queue, share, slots in zip(*table, strict=True):
            for slot, part in enumerate(slots):
                found[entry, slot, tuple(row[row < len(number)]), queue] += 4 * share * part
        assert dict(+found) == approx(dict(+plain))


def test_idle_tunnels_leave_the_table_as_it_is():
    topology = random_network(Random(0))
    (flow,) = demands = random_demands(Random(0), topology, 1)
    used, idle, *_ = problem(topology, demands).tunnels[flow.pair]
    network = Network(topology, Control())
    tabulator = Tabulator({flow: [0]}, {pair: n for n, pair in enumerate(topology.link)}, 0)
    network.held[flow.src] = held = Configuration(slots={flow: (used,)}).with_tunnels([used])
    table = tabulator.table(network.ways_by_site())
    network.held[flow.src] = held = held.with_tunnels([idle])
    assert tabulator.table(network.ways_by_site()) is table
    network.held[flow.src] = replace(held, slots={flow: (idle,)})
    assert tabulator.table(network.ways_by_site()) is not table


@pytest.mark.parametrize("name", ["a repair, with brokers", "unbounded TCP with no rate control"])
def test_a_run_is_the_same_if_rates_are_found_at_every_moment(tmp_path, monkeypatch, name):
    thresholds, read = gc.get_threshold(), Sampler.read
    quick = simulate(story(name), tmp_path / "quick")
    assert gc.get_threshold() == thresholds
    assert quick.played == [record for record in quick.log if "event" in record]

    def forgetful(sampler, now_s):
        sampler._table = None
        read(sampler, now_s)

    monkeypatch.setattr(Sampler, "read", forgetful)
    plain = simulate(story(name), tmp_path / "plain")
    for file in ("raw/senders.csv", "raw/slots.csv", "links.csv"):
        assert quick.whole_lines(file) == plain.whole_lines(file)
