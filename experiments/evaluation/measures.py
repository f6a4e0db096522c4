"""What a network in some state delivers of the UDP that is sent into it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.te.solver.graph import Graph
from controller.te.solver.lp import Floats, Indices
from experiments.evaluation.forwarding import Forwarding
from experiments.simulation.fluid import settle
from topos.failures import Failure
from topos.model import Topology

INTACT = Failure((), 1.0)


class Traffic(NamedTuple):
    """What each flow sends one way, in one priority queue."""

    queue: int
    forwarding: Forwarding
    mbps: Floats


class Measures(NamedTuple):
    """The figures of a case. Those of delay are None if nothing arrives."""

    delivered_mbps: float
    max_utilisation: float
    mean_delay_ms: float | None
    stretch: float | None


class State:
    """A network after a failure. Arrays are by the links of the `whole` one."""

    def __init__(self, whole: Topology, graph: Graph, ends: Indices, failure: Failure) -> None:
        """`ends` has the sites of each flow as a row."""
        self.whole, self.failure, self._graph, self._ends = whole, failure, graph, ends
        self.reduced, self.dead = failure.effect(whole)
        self.works = np.ones(len(whole.links))
        self.works[[graph.link[pair] for pair in self.dead]] = 0
        self.barred = np.where(self.works > 0, 0, np.inf)
        """Added to the links' costs, this takes the dead ones out."""
        self.capacity = self.works * [link.capacity_mbps for link in self.reduced.links]

    @cached_property
    def left(self) -> Topology:
        """The network less the circuits that have failed."""
        return self.reduced.without(self.dead) if self.dead else self.reduced

    def measure(self, traffic: Sequence[Traffic]) -> tuple[Measures, Floats]:
        """The steady state under strict priority, and the Mbit/s that each link then carries."""
        links = self.reduced.links
        passes = self.works * [1 - (link.loss_percent or 0) / 100 for link in links]
        room, received = self.capacity, np.zeros(len(self._ends))
        offered, useful = np.zeros((2, len(links)))  # useful: what goes on to arrive
        for queue in sorted({part.queue for part in traffic}):
            parts = [(each, mbps, each.entering(mbps)) for q, each, mbps in traffic if q == queue]

            def arriving(
                kept: Floats, parts: Sequence[tuple[Forwarding, Floats, Floats]] = parts
            ) -> Floats:
                total = np.zeros(len(links))
                for each, _, entering in parts:
                    total += np.bincount(
                        each.links, each.reaching(entering, passes * kept), len(links)
                    )
                return np.asarray(total * passes)

            offered += arriving(np.ones(len(links)))
            arrives, kept = settle(arriving, room)
            room, through = np.maximum(room - arrives * kept, 0), passes * kept
            for each, mbps, entering in parts:
                onward = each.arriving(through)
                sent = mbps[each.flows] * each.split
                received += np.bincount(each.flows, sent * onward[each.entries], len(mbps))
                on_steps = each.reaching(entering, through) * onward[each.heads]
                useful += through * np.bincount(each.links, on_steps, len(links))
        live = self.capacity > 0
        utilisation = float((offered[live] / self.capacity[live]).max(initial=0))
        if not (delivered := float(received.sum())):
            return Measures(0.0, utilisation, None, None), self.capacity - room
        delays, lengths, least = self._distances
        stretch = float(useful @ lengths / shortest) if (shortest := received @ least) else None
        found = Measures(delivered, utilisation, float(useful @ delays) / delivered, stretch)
        return found, self.capacity - room

    @cached_property
    def _distances(self) -> tuple[Floats, Floats, Floats]:
        """Each link's delay and its length, and each flow's least. With no delays, hops count."""
        delays = np.array([link.delay_ms for link in self.reduced.links], float)
        lengths = delays if delays.any() else np.ones(len(delays))
        least = self._graph.distances(lengths + self.barred)[*self._ends.T]
        return delays, lengths, np.where(least < np.inf, least, 0)


def ends_of(graph: Graph, flows: Sequence[tuple[str, str, object]]) -> Indices:
    """The numbers of each flow's two sites, as a row."""
    return np.array([(graph.site[src], graph.site[dst]) for src, dst, _ in flows])
