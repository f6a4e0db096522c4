"""`evaluate` on the Zoo's networks, in CPU time beside NetGraph and plain HiGHS."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from controller.settings import Control
from controller.te.allocators.optimum import Optimum
from controller.te.feasibility import link_loads
from controller.te.model import Problem, Settings
from controller.te.plugins import Memory
from controller.te.schemes import solve, tunnel_table
from experiments.benchmarks.baselines import utilisation_on_links, utilisation_on_tunnels
from experiments.benchmarks.commands import cost_of
from experiments.benchmarks.model import Metric
from experiments.benchmarks.zoo import load_joined, overload, zoo_file
from experiments.evaluation.cases import Evaluator
from experiments.evaluation.study import Forecast, Method
from topos.errors import InputError
from topos.failures import Failure, Kinds
from topos.model import Demands, Topology, both_ways
from topos.serial import topology_to_json

T = TypeVar("T")
AMPLE_MBPS = 1e9  # so that nothing overflows
AFRESH = 3  # how many failures the slow baseline solves
KDL_SCHEMES = ("ecmp", "shortest-path", "swan,tunnels=4", "tm,paths=k-shortest,tunnels=4")


def failures() -> Iterator[Metric]:
    """Yield the CPU for each single failure under ECMP, and how far the links' loads differ."""
    for topology, demands, broken in _networks():
        netgraph = _NetGraph(topology, demands)
        theirs = 1000 * _cpu_s(partial(netgraph.analyse, broken))[0] / len(broken)
        for reaction in ("reallocate", "rescale"):
            ours = (
                1000 * _cpu_s(partial(_ecmp, topology, demands, broken, reaction))[0] / len(broken)
            )
            yield Metric(
                f"{_name(topology)}: a failure, {reaction}", ours, "ms", "NetGraph", theirs
            )
        wide = topology.with_links(k.changed(capacity_mbps=AMPLE_MBPS) for k in topology.links)
        loads = _ecmp(wide, demands, some := broken[::10], "reallocate")
        apart = np.abs(loads - _NetGraph(wide, demands).loads(some)).max() / loads.max()
        yield Metric(
            f"{_name(topology)}: loads apart from NetGraph's", 100 * apart, "% of the most"
        )


def balance() -> Iterator[Metric]:
    """Yield the CPU of `tm` on four tunnels a pair, and how far it is above the least."""
    settings = Settings(scheme="tm", paths="k-shortest", tunnels=4)
    for topology, demands, _ in _networks():
        tunnels = tunnel_table(topology, (flow.pair for flow in demands), settings)
        problem = Problem(topology, demands, tunnels, settings)
        ours_s, allocation = _cpu_s(partial(solve, problem))
        theirs_s, least = _cpu_s(partial(utilisation_on_tunnels, problem))
        loads = link_loads(topology, allocation)
        busiest = max(loads[link.pair] / link.capacity_mbps for link in topology.links)
        yield Metric(f"{_name(topology)}: tm", ours_s, "s", "interior point", theirs_s)
        yield Metric(f"{_name(topology)}: above the least", 100 * (busiest / least - 1), "%")


def optimum() -> Iterator[Metric]:
    """Yield the CPU of the optimum for each further failure, beside two ways to solve afresh."""
    for topology, demands, broken in _networks():
        evaluator = Evaluator(topology, tuple(demands), Control(), _method("none"))
        states, best = list(map(evaluator.state, broken)), Optimum(topology, demands)
        times_s, found = zip(
            *(_cpu_s(partial(best.with_capacity, s.capacity)) for s in states), strict=True
        )
        joined = [n for n, least in enumerate(found) if least]  # the others take no solving
        ours_ms, name = 1000 * float(np.take(times_s, joined).mean()), _name(topology)
        anew = [_cpu_s(partial(Optimum, states[n].left, demands))[0] for n in joined]
        yield Metric(
            f"{name}: a further optimum", ours_ms, "ms", "ours afresh", 1000 * np.mean(anew)
        )
        some = joined[:: -(-len(joined) // AFRESH)]
        plain_s, plain = zip(
            *(_cpu_s(partial(utilisation_on_links, states[n].left, demands)) for n in some),
            strict=True,
        )
        yield Metric(f"{name}: the same", ours_ms, "ms", "HiGHS afresh", 1000 * np.mean(plain_s))
        apart = np.abs(np.take(found, some) / plain - 1).max()
        yield Metric(f"{name}: apart from HiGHS's", 100 * float(apart), "%")


def kdl() -> Iterator[Metric]:
    """Yield the time and memory of the whole command on Kdl, for one matrix and 20 failures."""
    topology = load_joined(zoo_file("Kdl"))
    cables = [link.pair for link in topology.links if link.src < link.dst]
    failing = both_ways(cables[:: len(cables) // 20][:20])
    links = (replace(k, failure_probability=1e-3 * (k.pair in failing)) for k in topology.links)
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "kdl.json"), Path(scratch, "out")
        file.write_text(
            json.dumps(
                topology_to_json(topology.with_links(replace(k, circuits=()) for k in links))
            )
        )
        options = "--matrices=1", "--failures=likely:1e-4", "--workers=1", f"--out={out}"
        cost = cost_of("evaluate", str(file), *options, *(f"--scheme={s}" for s in KDL_SCHEMES))
        summary = json.loads((out / "summary.json").read_text())
    solved = summary["cases"] - sum(row["failed"] for row in summary["schemes"])
    yield Metric(f"Kdl: {solved} of {summary['cases']} cases solved: CPU", cost.cpu_seconds)
    yield Metric("Kdl: memory", cost.megabytes, "MB")


def _networks() -> Iterator[tuple[Topology, Demands, list[Failure]]]:
    """Parallel circuits are taken as one, since NetGraph would hash over them."""
    for name in (zoo_file("Geant2012"), "topohub:topozoo/TataNld", zoo_file("Cogentco")):
        topology = load_joined(name)
        topology = topology.with_links(replace(link, circuits=()) for link in topology.links)
        yield topology, overload(topology, 0), Kinds.read("single").states(topology)[1:]


def _name(topology: Topology) -> str:
    return f"{topology.name.rpartition('/')[2]}, {len(topology.sites)} sites"


def _method(reaction: str) -> Method:
    return Method(reaction, Forecast(), False, 600)


def _cpu_s(work: Callable[[], T]) -> tuple[float, T]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def _ecmp(topology: Topology, demands: Demands, broken: list[Failure], reaction: str) -> Any:
    """Compute all the figures of each failure's case, and return its links' loads."""
    evaluator = Evaluator(topology, tuple(demands), Control(scheme="ecmp"), _method(reaction))
    question = evaluator.question(np.array([list(demands.values())]), Memory())
    intact, states = evaluator.decide(question), map(evaluator.state, broken)
    return np.array([evaluator.measure(evaluator.react(question, intact, s), s)[1] for s in states])


class _NetGraph:
    """The same network and demands in NetGraph, with all that it can prepare beforehand."""

    def __init__(self, topology: Topology, demands: Demands) -> None:
        try:
            import ngraph
            from ngraph.analysis.functions import build_demand_placement_inputs
        except ImportError:
            raise InputError("this benchmark compares with NetGraph: pip install ngraph") from None
        self._topology, self._network = topology, ngraph.Network()
        self._names = {site: f"n{number}" for number, site in enumerate(topology.sites)}
        for name in self._names.values():
            self._network.add_node(ngraph.Node(name))
        self._ids = {}
        for link in (link for link in topology.links if link.src < link.dst):
            own = ngraph.Link(*map(self._names.get, link.pair), capacity=link.capacity_mbps, cost=1)
            self._network.add_link(own)
            self._ids[link.pair] = self._ids[link.dst, link.src] = own.id
        self._demands = [
            {"source": f"^{self._names[f.src]}$", "target": f"^{self._names[f.dst]}$"}
            | {"volume": mbps, "mode": "pairwise"}
            for f, mbps in demands.items()
        ]
        self._prepared = build_demand_placement_inputs(self._network, self._demands)

    def analyse(self, broken: list[Failure]) -> None:
        from ngraph.analysis.functions import demand_placement_analysis

        prepared = dict(zip(("context", "expansion", "resolved_ids"), self._prepared, strict=True))
        for failure in broken:
            down = {self._ids[link] for link in failure.links}
            demand_placement_analysis(self._network, set(), down, self._demands, **prepared)

    def loads(self, broken: list[Failure]) -> Any:
        from netgraph_core import FlowGraph
        from ngraph.analysis.placement import place_demands

        context, expansion, ids = self._prepared
        graph, number, found = context.multidigraph, context.node_mapper.to_id, []
        ends = zip(graph.edge_src_view().tolist(), graph.edge_dst_view().tolist(), strict=True)
        edge = {pair: index for index, pair in enumerate(ends)}
        order = [
            edge[number(self._names[a]), number(self._names[b])] for a, b in self._topology.link
        ]
        volumes = [demand.volume for demand in expansion.demands]
        for failure in broken:
            flows, down = FlowGraph(graph), {self._ids[link] for link in failure.links}
            masks = context.build_node_mask(set()), context.build_edge_mask(down)
            place_demands(expansion.demands, volumes, flows, context, *masks, resolved_ids=ids)
            found.append(np.array(flows.edge_flow_view())[order])
        return np.array(found)
