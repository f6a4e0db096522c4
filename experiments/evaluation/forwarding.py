"""Where each flow's traffic goes, as arrays, so that a failure is only a mask on them.

Traffic moves from *state* to state, in *steps* that each cross one link. For tunnels, a state is
the rest of a path, which many tunnels share. For ECMP it is a site and a destination, so that its
paths never have to be listed. State 0 is having arrived.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from controller.te.solver.graph import Graph
from controller.te.solver.lp import Floats, Indices
from controller.te.solver.routes import tunnel_terms
from topos.model import Path, Topology


@dataclass(frozen=True)
class Forwarding:
    """The steps, with those farthest from their end first, and the states where flows enter."""

    tails: Indices
    heads: Indices
    links: Indices
    shares: Floats
    """Of the traffic in the step's tail."""
    levels: Sequence[slice]
    """The steps in runs. No step leads to another of its own run or of an earlier one."""
    states: int
    flows: Indices
    entries: Indices
    split: Floats
    """The share of each of `flows` that enters at its state in `entries`."""

    @classmethod
    def on_tunnels(
        cls, topology: Topology, used: Iterable[tuple[int, Path, float]]
    ) -> "Forwarding":
        """From rows of a flow's number, one of its tunnels, and its share on that."""
        flows, paths, split = [*zip(*used, strict=True)] or ((), (), ())
        starts, hops, _ = tunnel_terms(topology, paths)
        lengths, width = np.diff(starts), len(topology.links) + 1
        entries, found, states = np.zeros(len(paths), int), [], 1
        for back in range(1, lengths.max(initial=0) + 1):
            longer = np.flatnonzero(lengths >= back)
            rests = entries[longer] * width + hops[starts[longer + 1] - back]
            distinct, which = np.unique(rests, return_inverse=True)
            entries[longer] = states + which
            states += len(distinct)
            found.append(distinct[::-1])
        heads, links = np.divmod(np.concatenate([np.zeros(0, int), *reversed(found)]), width)
        tails, levels = np.arange(states - 1, 0, -1), _runs([len(each) for each in reversed(found)])
        flow_numbers, ones = np.array(flows, int), np.ones(len(tails))
        return cls(
            tails, heads, links, ones, levels, states, flow_numbers, entries, np.array(split)
        )

    @classmethod
    def by_ecmp(cls, graph: Graph, weights: Floats, ends: Indices) -> "Forwarding":
        """Every site divides traffic equally among its next hops of least weight.

        `weights` are whole and above 0, or infinite. `ends` has the sites of each flow as a row.
        """
        far, sites = graph.distances(weights), len(graph.site)
        rest = far[graph.tails]
        links, dst = np.nonzero((rest == weights[:, None] + far[graph.heads]) & (rest < np.inf))
        state = (1 + np.arange(sites**2).reshape(sites, sites)) * (far > 0)
        tails, heads = state[graph.tails[links], dst], state[graph.heads[links], dst]
        depth = np.zeros(sites**2 + 1, int)  # the most hops that are left
        if weights[weights < np.inf].max(initial=1) == 1:
            depth[tails] = rest[links, dst]
        while (shallow := depth[tails] <= depth[heads]).any():
            np.maximum.at(depth, tails[shallow], depth[heads[shallow]] + 1)
        order = np.argsort(-depth[tails].astype(np.int16), kind="stable")
        tails, heads, links = tails[order], heads[order], links[order]
        levels, shares = _runs(np.bincount(depth[tails])[:0:-1]), 1 / np.bincount(tails)[tails]
        flows = np.flatnonzero(far[*ends.T] < np.inf)
        entries = state[*ends[flows].T]
        return cls(
            tails, heads, links, shares, levels, len(depth), flows, entries, np.ones(len(flows))
        )

    def entering(self, mbps: Floats) -> Floats:
        """What enters at each state, if each flow sends so much."""
        return np.bincount(self.entries, mbps[self.flows] * self.split, self.states).astype(float)

    def reaching(self, entering: Floats, passes: Floats) -> Floats:
        """What reaches each step, if each link lets through the share `passes`."""
        held, through = entering.copy(), self.shares * passes[self.links]
        for level, tails, heads in self._by_level:
            np.add.at(held, heads, held[tails] * through[level])
        return np.asarray(held[self.tails] * self.shares)

    def arriving(self, passes: Floats) -> Floats:
        """The share of each state's traffic that arrives."""
        arrives, through = np.zeros(self.states), self.shares * passes[self.links]
        arrives[0] = 1
        for level, tails, heads in reversed(self._by_level):
            np.add.at(arrives, tails, arrives[heads] * through[level])
        return arrives

    def rescaled(self, works: Floats, flows: int) -> tuple["Forwarding", Floats]:
        """With each flow's broken paths given to its others in proportion, if it has any.

        `works` is 1 or 0 for each link. It also returns the share of each flow that was not hit.
        """
        arrives = self.arriving(works)
        onward, here = self.shares * works[self.links] * arrives[self.heads], arrives[self.tails]
        left = self.split * arrives[self.entries]
        unhit = np.bincount(self.flows, left, flows).astype(float)
        shares = np.divide(onward, here, self.shares.copy(), where=here > 0)
        split = np.divide(left, (own := unhit[self.flows]), self.split.copy(), where=own > 0)
        return replace(self, shares=shares, split=split), unhit

    def most_tunnels(self, graph: Graph) -> int:
        """How many of the paths that are in use begin at, cross or end at the busiest site."""
        counting, ones = replace(self, shares=np.ones(len(self.shares))), np.ones(len(graph.link))
        begin = np.bincount(self.entries, minlength=self.states).clip(max=1.0)
        paths = counting.reaching(begin, ones) * counting.arriving(ones)[self.heads]
        crossing = np.bincount(graph.tails[self.links], paths, len(graph.site))
        ending = np.bincount(graph.heads[self.links], paths * (self.heads == 0), len(graph.site))
        return round(float((crossing + ending).max()))

    @cached_property
    def _by_level(self) -> list[tuple[slice, Indices, Indices]]:
        return [(level, self.tails[level], self.heads[level]) for level in self.levels]


def _runs(lengths: Sequence[int] | Indices) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *np.cumsum(lengths).tolist()])]
