"""The paper's iperf flows (§3, §5.1), and the settings that all its emulations share.

Each iperf flow is a traffic entry with a slot, a connection and a rate limit of its own.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from controller.ipc.protocol import Share
from controller.settings import Control, Failover
from experiments.papers.harness.lab import Lab
from experiments.scenario import Scenario
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.traffic import Entry
from testbed.packets import FRAME_BYTES, TCP_PAYLOAD
from testbed.settings import Emulation
from topos.model import Flow, Pair, Path, Topology

LINK_MBPS = 1000
GOODPUT = TCP_PAYLOAD / FRAME_BYTES  # the paper's rates are iperf's
QUEUE_PACKETS = 1000  # Linux's default, and so that of the paper's Open vSwitch servers
QUICK_SCALE = 0.05
LEAST_MBPS = 1  # a flow with less is left out: a scaled run would hold too few of its packets

# The hosts limit the rates, as in the paper, so the controller only installs the pinned tunnels.
CONTROL = Control(scheme="shortest-path", scratch=0, slots=6, reallocate=False)

QUEUES = (
    "The paper gives no round trip or buffer. Links have no delay, as in one machine room, and "
    "queues hold Linux's default of 1,000 packets, or the same 12 ms if scaled."
)


def two_on_each(tunnels: Mapping[Path, float]) -> list[float]:
    """Return the Mbit/s of each of the six slots, given those of the three tunnels.

    If a tunnel fails, its two slots move to the other two tunnels, so their rates are in the
    proportion of those tunnels' rates.
    """
    rates = []
    for path, mbps in tunnels.items():
        others = [rate for other, rate in tunnels.items() if other != path]
        rates += [mbps * (rate / sum(others) if any(others) else 1 / 2) for rate in others]
    return rates


def entries(
    flow: Flow,
    tunnels: Mapping[Path, float],
    slots_mbps: list[float],
    protocol: Literal["tcp", "udp"] = "tcp",
) -> list[Entry]:
    """Return an entry for each slot of `flow` that sends."""
    thirds = tuple(Share(path=path, share=1 / 3) for path in tunnels)
    return [
        Entry(**flow._asdict(), protocol=protocol, demand_mbps=round(mbps, 1), split=thirds, slot=n)
        for n, mbps in enumerate(slots_mbps)
        if mbps >= LEAST_MBPS
    ]


def failure_run(
    arm: Failover,
    topology: Topology,
    traffic: Iterable[Entry],
    links: Sequence[Pair],
    up_s: float,
    down_s: float,
) -> Scenario:
    """Build a run in which `links` fail in turn, each for `down_s` after `up_s` with all up."""
    events = []
    for turn, link in enumerate(links):
        at_s = round(up_s + turn * (down_s + up_s), 1)
        events.append(LinkEvent(kind="link_down", at_s=at_s, link=link))
        events.append(LinkEvent(kind="link_up", at_s=round(at_s + down_s, 1), link=link))
    return Scenario(
        name=arm,
        topology=topology,
        duration_s=events[-1].at_s,
        control=CONTROL,
        emulation=Emulation(delay=False, probes=0),
        traffic=tuple(traffic),
        events=tuple(events[:-1]),
    ).with_control(failover=arm)


def on_clock(lab: Lab, scenario: Scenario, scale: float, queue: int = QUEUE_PACKETS) -> Scenario:
    """Give a scenario its virtual scale, and queues that last as long as `queue` packets at 1.

    Quick mode caps the scale. On the real clock the scenario keeps its own scale and the default
    queues, since 12 ms is a few packets there.
    """
    if not lab.virtual:
        return scenario
    scale = min(scale, QUICK_SCALE) if lab.quick else scale
    queue_s = queue * FRAME_BYTES * 8 / (LINK_MBPS * 1e6)
    return lab.at_virtual_scale(scenario, scale).with_emulation(queue_s=queue_s)
