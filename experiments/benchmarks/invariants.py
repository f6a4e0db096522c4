"""What must hold for any run. It checks the summary against the samples and the network.

None of it uses the code that made the figures, so a fault there cannot hide itself.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np

from experiments.results import Results
from testbed.packets import PACKET_MBIT
from topos.model import Flow, hops

RATE_ERROR = 0.03
SHARE_ERROR = 0.05
SILENT_S = 1.0  # a flow that receives nothing for this long has stopped


def violations(results: Results) -> list[str]:
    """Return a message for each way in which a complete run's figures cannot be true."""
    checks = (_conservation, _capacity, _loss, _demand_met, _sharing, _outages)
    return [problem for check in checks for problem in check(results)]


def _packets(results: Results, mbps: np.ndarray) -> np.ndarray:
    return np.asarray(mbps * results.interval_s * results.summary["scale"] / PACKET_MBIT)


def _on_the_way(results: Results, entry: int) -> float:
    """The most packets of an entry that the network can have held at once."""
    if results.summary["mode"] == "simulated":
        return 1e-5 * float(results.series.sent[:, entry].sum())  # the files' rounding
    held: dict[float, int] = {}
    for sample in results.links:
        held[sample.time_s] = held.get(sample.time_s, 0) + sample.backlog_packets
    flight_s = sum(link.delay_ms for link in results.scenario.topology.links) / 2000 + 0.02
    per_s = results.series.sent[:, entry].max() / results.interval_s
    return float(max(held.values(), default=0) + per_s * flight_s + 3)


def _conservation(results: Results) -> Iterator[str]:
    """At no time have more packets arrived or been lost than were sent, or far fewer."""
    series = results.series.between(0, math.inf)
    balance = np.cumsum(series.sent - series.lost - _packets(results, series.received_mbps), axis=0)
    for index, entry in enumerate(results.scenario.traffic):
        # A TCP segment can be short, and bytes then stand for fewer packets than there were.
        short = (series.sent - _packets(results, series.sent_mbps))[:, index].sum()
        if (worst := np.abs(balance[:, index]).max()) > _on_the_way(results, index) + abs(short):
            yield f"{entry.flow}: sent and received plus lost differ by {worst:.0f} packets"


def _capacity(results: Results) -> Iterator[str]:
    """No pair receives more than its narrowest cut carries, and no link carries too much."""
    topology, traffic = results.scenario.topology, results.scenario.traffic
    graph = nx.DiGraph([(*link.pair, {"capacity": link.capacity_mbps}) for link in topology.links])
    spare = 3 * PACKET_MBIT / results.summary["scale"] / results.measured_s
    for pair in {entry.flow.pair for entry in traffic}:
        flows = (f for f in results.summary["flows"] if (f["src"], f["dst"]) == pair)
        mbps = sum(f["throughput_mbps"] or 0.0 for f in flows)
        cut = nx.maximum_flow_value(graph, *pair)
        if mbps > cut * (1 + RATE_ERROR) + spare:
            yield f"{' → '.join(pair)} received {mbps:g} Mbit/s through a cut of {cut:g}"
    for link in topology.links:
        samples = [sample for sample in results.links if sample.wire.pair == link.pair]
        mbps = sum(sample.load_mbps * sample.interval_s for sample in samples) / results.measured_s
        if mbps > link.capacity_mbps * (1 + RATE_ERROR) + spare:
            yield f"the link {' → '.join(link.pair)} carried {mbps:g} of {link.capacity_mbps:g}"


def _loss(results: Results) -> Iterator[str]:
    """The summary's loss is what its throughput leaves of what was sent."""
    series = results.series.between(0, math.inf)
    for index, flow in enumerate(results.summary["flows"]):
        mbps, loss = flow["throughput_mbps"], flow["loss_percent"]
        if (sent := series.sent[:, index].sum()) and mbps is not None and loss is not None:
            missing = 100 * (1 - mbps / series.sent_mbps[:, index].mean())
            if abs(loss - missing) > 100 * _on_the_way(results, index) / sent + 0.5:
                name = results.scenario.traffic[index].flow
                yield f"{name} lost {loss:g}%, and {missing:.1f}% did not arrive"


def _demand_met(results: Results) -> Iterator[str]:
    """No entry receives more than it wanted, and its share met is the one over the other."""
    scenario = results.scenario
    middles_s = np.arange(results.interval_s / 2, scenario.duration_s, results.interval_s)
    wanted = np.mean([scenario.demands_at(time_s) for time_s in middles_s], axis=0)
    for index, flow in enumerate(results.summary["flows"]):
        if not 0 < wanted[index] < math.inf or flow["throughput_mbps"] is None:
            continue
        met = 100 * flow["throughput_mbps"] / wanted[index]
        packets = _packets(results, wanted[index]) * len(middles_s)
        most = 100 * (1 + RATE_ERROR + _on_the_way(results, index) / packets)
        if abs(met - flow["demand_met_percent"]) > 0.1 or met > most:
            said = f"{flow['demand_met_percent']:g}% of its demand is said to be met"
            yield f"{scenario.traffic[index].flow} received {met:.1f}%, and {said}"


def _sharing(results: Results) -> Iterator[str]:
    """UDP flows of one class lose the same share, if all their packets meet the same full queue."""
    scenario, until_s = results.scenario, results.scenario.next_event_s(-1) - 0.5
    series = results.series.between(0, until_s)
    full = {k.wire.pair for k in results.links if k.drops and k.time_s < until_s + 0.5}
    ways = {
        Flow.from_json(flow): {
            frozenset(full.intersection(hops(tuple(tunnel["path"]))))
            for tunnel in flow["tunnels"]
            if tunnel["slots"]
        }
        for flow in results.records("allocation", -math.inf)[0]["flows"]
    }
    groups = defaultdict(list)
    for index, entry in enumerate(scenario.traffic):
        own = ways.get(entry.flow, set())
        if entry.protocol == "udp" and len(own) == 1 and series.sent[:, index].any():
            groups[entry.cls, *own].append(index)
    for entries in (group for (_, links), group in groups.items() if links):
        sent, lost = (each[:, entries].sum(axis=0) for each in (series.sent, series.lost))
        kept = 1 - lost.sum() / sent.sum()
        for index, count, own_kept in zip(entries, sent, 1 - lost / sent, strict=True):
            error = max(SHARE_ERROR * kept, 3 * math.sqrt(kept * (1 - kept) / count))
            if abs(own_kept - kept) > error + 1e-9:
                flow = scenario.traffic[index].flow
                yield f"{flow} got {own_kept:.0%} through a queue that passed {kept:.0%} of all"


def _outages(results: Results) -> Iterator[str]:
    """A flow that stopped at an event has an outage, and none that is flowing is called dead."""
    scenario, events = results.scenario, results.summary["events"]
    for event in events:
        at_s = event["at_s"]
        until_s = min([scenario.duration_s, *(e["at_s"] for e in events if e["at_s"] > at_s)])
        before, after = (results.series.between(*s) for s in ((at_s - 1, at_s), (at_s, until_s)))
        outages = {(o["src"], o["dst"], o["class"]): o["outage_ms"] for o in event["outages"]}
        for index, entry in enumerate(scenario.traffic):
            flowed = _packets(results, before.received_mbps[:, index]).sum() >= 10
            if not flowed or not scenario.demands_at(at_s)[index]:
                continue
            heard_s = after.time_s[after.received_mbps[:, index] > 1e-6]
            silences_s = np.diff(np.r_[at_s, heard_s, until_s])
            ms, where = outages.get(entry.flow, 0), f"{entry.flow} at {at_s:g} s"
            # TCP backs off for a while after the network is whole again.
            least_ms = 1000 * silences_s.max() / 2 if entry.protocol == "udp" else 1
            paused = (after.allowed_mbps[:, index] == 0).any()  # by the controller, for an update
            if silences_s.max() > SILENT_S and not paused and ms is not None and ms < least_ms:
                yield f"{where} was silent for {silences_s.max():.1f} s, and its outage is {ms} ms"
            if silences_s[-1] > SILENT_S and event["convergence_s"] is not None:
                yield f"{where} died, and the event converged in {event['convergence_s']} s"
            if silences_s[-1] > SILENT_S and until_s == scenario.duration_s and ms is not None:
                yield f"{where} never came back, and its outage is {ms} ms"
            if ms is None and _is_whole(results, index):
                yield f"{where} is said never to have come back, and ended with no loss"
            if ms and event["outage_ms"] is not None and ms > event["outage_ms"]:
                yield f"{where} was out for {ms} ms, and the event for {event['outage_ms']} ms"


def _is_whole(results: Results, entry: int) -> bool:
    """Whether every entry of this one's flow ended at its full demand with no loss."""
    scenario = results.scenario
    last = results.series.between(scenario.duration_s - 1, math.inf)
    same_flow = np.array([each.flow == scenario.traffic[entry].flow for each in scenario.traffic])
    is_met = last.mean("received_mbps") > 0.98 * np.array(scenario.demands_at(math.inf))
    return bool(is_met[same_flow].all() and not last.lost[:, same_flow].any())
