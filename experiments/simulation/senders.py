"""What simulated hosts want, and what their token buckets let them send."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from controller.service_broker.shares import in_proportion
from controller.settings import Control
from controller.te.model import Split
from controller.te.schemes import scheme_of
from controller.te.solver.filling import share_max_min
from experiments.analysis.partition import no_path
from experiments.scenario import Scenario
from experiments.simulation.fluid import Floats, Ints
from testbed.packets import PACKET_MBIT, TCP_PAYLOAD
from topos.model import Flow, TrafficClass


class Senders:
    """Arrays are by traffic entry."""

    def __init__(self, scenario: Scenario) -> None:
        self._traffic = traffic = scenario.traffic
        self.entries: dict[Flow, list[int]] = defaultdict(list)
        for index, entry in enumerate(traffic):
            self.entries[entry.flow].append(index)
        self._shared = [own for own in self.entries.values() if len(own) > 1]
        self._number = {flow: index for index, flow in enumerate(self.entries)}
        self._flow = np.array([self._number[entry.flow] for entry in traffic])
        self._can_wait = np.array([entry.cls is not TrafficClass.INTERACTIVE for entry in traffic])
        self.follow(scenario.control)
        self._transfers = np.flatnonzero([bool(entry.transfer_bytes) for entry in traffic])
        sizes = np.array([traffic[index].transfer_bytes for index in self._transfers], float)
        self._left_mbit = sizes / TCP_PAYLOAD * PACKET_MBIT  # rates count the headers too
        self._over: set[int] = set()
        self._obeys = np.array([entry.obeys for entry in traffic])
        leaving: dict[str, float] = defaultdict(float)
        for link in scenario.widest().links:
            leaving[link.src] += link.capacity_mbps
        # An unbounded sender that nothing limits fills every link out of its site.
        self.most_mbps = np.array([leaving[entry.src] for entry in traffic])
        self._own_mbps = np.array([entry.demand_mbps for entry in traffic], float)
        self._cycling = np.ones(len(traffic), bool)
        self._backlog_mbit, self._extra_mbps = np.zeros((2, len(traffic)))
        stranded = no_path(scenario)  # as on the testbed, where they cannot open a connection
        self._running = np.array([entry.flow.pair not in stranded for entry in traffic])
        self._granted_mbps = np.zeros(len(self.entries))  # by flow
        self.pinned = scenario.pinned()
        self.held: dict[int, float] = {}  # with brokers: the rate that each host was given
        self.unmarked = np.ones(len(traffic))  # the share that is not moved below background
        self.sent_mbit = np.zeros(len(traffic))
        self.window_mbit = np.full(len(traffic), math.inf)  # what slow start allows this round

    def follow(self, control: Control) -> None:
        """Obey allocations or ignore them, as the scheme of these settings has its hosts do."""
        self._limited = self._can_wait & scheme_of(control).rate_control

    def next_stop_s(self, received_mbps: Floats) -> float:
        """The seconds until a transfer or its window is used up at these rates; or infinity."""
        if not len(self._transfers):
            return math.inf
        mbps = received_mbps[self._transfers]
        left_mbit = np.minimum(self._left_mbit, self.window_mbit[self._transfers])
        return float((left_mbit[mbps > 0] / mbps[mbps > 0]).min(initial=math.inf))

    def finish(self) -> list[int]:
        """End the transfers that have nothing left to send, and return their entries."""
        done = self._left_mbit < 1e-6
        entries: list[int] = self._transfers[done].tolist()
        self._transfers, self._left_mbit = self._transfers[~done], self._left_mbit[~done]
        self._own_mbps[entries] = 0
        self._over.update(entries)
        return entries

    @property
    def wanted(self) -> Floats:
        """Each entry's demand in Mbit/s, with what it carries over from earlier periods."""
        return np.asarray(self._own_mbps + self._extra_mbps)

    def demands(self) -> dict[Flow, float]:
        """Each flow's demand in Mbit/s: the sum over its entries."""
        return dict(zip(self.entries, np.bincount(self._flow, self.wanted).tolist(), strict=True))

    def set_demand(self, entry: int, mbps: float) -> None:
        """Change an entry's demand, which ends its cycle if it has one."""
        if entry not in self._over:
            self._own_mbps[entry], self._cycling[entry] = mbps, False

    def set_levels(self, entries: Ints, mbps: Floats) -> None:
        """Step the demands of those `entries` that still follow their cycle."""
        still = self._cycling[entries]
        self._own_mbps[entries[still]] = mbps[still]

    def grant(self, rates: Mapping[Flow, float]) -> None:
        """Let these flows send at these rates. The others keep theirs."""
        self._granted_mbps[[self._number[flow] for flow in rates]] = list(rates.values())

    def hold(self, rates: Mapping[int, float]) -> None:
        """Let these entries send at the rates that their brokers have given them."""
        self.held = dict(sorted({**self.held, **rates}.items()))

    def pin(self, flow: Flow, split: Split | None) -> None:
        """Fix a flow's split, or with None hand it back to the scheme."""
        self.pinned = {f: s for f, s in {**self.pinned, flow: split}.items() if s}

    def stop(self, service: str | None) -> None:
        """Hosts with no broker stop. None stands for the only service that has one."""
        own = np.array([service in (None, entry.service) for entry in self._traffic])
        self._running &= ~(own & self._can_wait)

    def account(self, sent_mbps: Floats, received_mbps: Floats, span_s: float) -> None:
        """Add up what was sent in `span_s`, and what elastic and background entries did not get."""
        self.sent_mbit += sent_mbps * span_s
        self.window_mbit -= received_mbps * span_s
        short = np.where(self._can_wait & np.isfinite(self._own_mbps), self._own_mbps, 0)
        self._backlog_mbit = np.maximum(self._backlog_mbit + (short - received_mbps) * span_s, 0)
        self._backlog_mbit[self._transfers] = 0  # a transfer asks until it is done in any case
        self._left_mbit -= received_mbps[self._transfers] * span_s

    def carry_over(self, period_s: float) -> None:
        """Ask for what was not delivered over the next period (SWAN §6.1)."""
        self._extra_mbps = self._backlog_mbit / period_s

    def offers(self) -> Floats:
        """What each entry may send."""
        wanted = self.wanted
        granted = np.array([*self.held.values()]) if self.held else self._granted_mbps[self._flow]
        for entries in () if self.held else self._shared:
            self._divide(float(granted[entries[0]]), entries, wanted, granted)
        sent = np.minimum(wanted, np.where(self._limited & self._obeys, granted, math.inf))
        return np.asarray(np.where(np.isinf(sent), self.most_mbps, sent) * self._running)

    def _divide(self, rate: float, entries: list[int], wanted: Floats, granted: Floats) -> None:
        """Max-min among services, and in proportion among a service's hosts."""
        if not self._limited[entries[0]]:
            return
        services: dict[str, list[int]] = defaultdict(list)
        for index in entries:
            services[self._traffic[index].service].append(index)
        wants = [float(wanted[hosts].sum()) for hosts in services.values()]
        weights = [self._traffic[hosts[0]].weight for hosts in services.values()]
        for hosts, share in zip(
            services.values(), share_max_min(rate, wants, weights), strict=True
        ):
            granted[hosts] = in_proportion(share, wanted[hosts].tolist())
