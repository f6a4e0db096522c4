"""SWAN's hosts and brokers in simulated time. Their decisions are the emulator's own code."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from controller.central.monitor import Monitor
from controller.ipc.protocol import Claim, Counter, Demand
from controller.ipc.spec import Receiver
from controller.planning import demands as services
from controller.planning.actions import SetRates
from controller.service_broker.shares import POLL_S, REPORT_LEAD_S, Broker, is_sudden
from experiments.scenario import WARM_UP_S, Scenario
from experiments.simulation.clock import Clock
from experiments.simulation.senders import Senders
from testbed.packets import FRAME_BYTES, PACKET_MBIT
from testbed.traffic.declared_demands import Declarations
from testbed.traffic.needs import BucketCounters, Need, next_need
from topos.model import TrafficClass


class Brokers:
    """Measures what hosts send, and sets their rates. `on_sudden` hears of an urgent report."""

    def __init__(
        self,
        scenario: Scenario,
        clock: Clock,
        senders: Senders,
        delays_s: dict[str, float],
        on_sudden: Callable[[], None],
    ) -> None:
        self._traffic, self._periods = scenario.traffic, scenario.control.periods
        self._remark = scenario.control.remark
        self._clock, self._senders, self._delays_s = clock, senders, delays_s
        self._on_sudden = on_sudden
        self._declared = Declarations(scenario.traffic, {})
        self._demands = {demand.claim: demand for demand in self._declared.demands()}
        self.needs = services.needs_of(self._demands)
        """What the controller has been told."""
        self._monitor = Monitor([Receiver(e.claim, n) for n, e in enumerate(self._traffic)], 1)
        self._brokers: dict[str, Broker] = defaultdict(lambda: Broker(self._periods.host_s))

    def grant(self, grant: SetRates, rate_control: bool) -> bool:
        """Give the brokers the controller's rates. Returns whether any host must slow down."""
        old = self._declared.grants
        new = self._declared.grants = services.granted(grant, old, rate_control)
        self._monitor.note_grants(new)
        limited = {c: mbps for c, mbps in new.items() if c.flow.cls != TrafficClass.INTERACTIVE}
        for claim, mbps in limited.items():
            self._brokers[claim.service].allocation[claim] = mbps
        return any(mbps < old.get(claim, 0) for claim, mbps in limited.items())

    def start(self) -> None:
        """Have the hosts send at the first allocation, and from then on ask for their rates."""
        self._senders.hold(self._declared.rates())
        sites = defaultdict(list)
        for index, entry in enumerate(self._traffic):
            if entry.cls != TrafficClass.INTERACTIVE:
                sites[entry.src].append(index)
        for turn, (site, entries) in enumerate(sites.items()):
            first_s = (turn + 0.5) / len(sites) * self._periods.host_s - WARM_UP_S
            self._clock.spawn(self._host(site, entries, first_s))
        self._clock.spawn(self._report_each_period())
        self._clock.spawn(self._count())

    def _host(self, site: str, entries: list[int], due_s: float) -> Iterator[float]:
        """As `Shim`. What is due before time 0 happens then, and finds the same demands."""
        senders, half_s = self._senders, self._periods.host_s / 2
        needs = {index: Need(self._traffic[index].demand_mbps) for index in entries}
        delay_s, packet_mbps = self._delays_s.get(site, 0), PACKET_MBIT / half_s
        while True:
            yield max(due_s + delay_s - self._clock.now_s, 0)
            rates = self._ask(needs, due_s + delay_s)
            yield delay_s
            senders.hold(rates)
            due_s += 2 * half_s
            yield max(due_s - half_s - self._clock.now_s, 0)
            since_s, before = self._clock.now_s, senders.sent_mbit[entries]
            yield max(due_s - since_s, 0)
            if (span_s := self._clock.now_s - since_s) > 0:
                sent = (senders.sent_mbit[entries] - before) / span_s / packet_mbps
                for index, packets in zip(entries, sent.tolist(), strict=True):
                    held = rates[index]
                    waits = senders.wanted[index] > held and packets * packet_mbps > 0.9 * held
                    waited = round(packets) if waits else 0
                    counted = BucketCounters(round(packets * FRAME_BYTES), waited)
                    most = senders.most_mbps[index]
                    needs[index] = next_need(needs[index], held, counted, packet_mbps, most)

    def _ask(self, needs: dict[int, Need], now_s: float) -> dict[int, float]:
        asks = defaultdict(list)
        for index, need in needs.items():
            entry = self._traffic[index]
            asks[entry.service].append(need.ask(index, entry.claim, self._senders.held[index]))
        rates: dict[int, float] = {}
        for service, own in asks.items():
            answers = self._brokers[service].answer(own, now_s)
            rates |= zip((int(ask.host) for ask in own), answers, strict=True)
            self._clock.after(POLL_S / 2, lambda s=service: self._report(s, due=False))  # type: ignore[misc]
        return rates

    def _report(self, service: str, due: bool) -> None:
        if not (broker := self._brokers[service]).knows_all_hosts(self._clock.now_s):
            return
        measured = broker.demands()
        told = {claim: self._demands[claim].mbps for claim in measured}
        if due or is_sudden(told, {claim: mbps for claim, (mbps, _) in measured.items()}):
            self._submit(self._demands[claim].asking(*rates) for claim, rates in measured.items())
            if not due:
                self._on_sudden()

    def _report_each_period(self) -> Iterator[float]:
        yield self._periods.service_s - REPORT_LEAD_S
        while True:
            for service in self._brokers:
                self._report(service, due=True)
            yield self._periods.service_s

    def _count(self) -> Iterator[float]:
        """Each agent period, estimate interactive demand and find excess traffic."""
        senders, monitor, grants = self._senders, self._monitor, self._declared
        while True:
            counts = enumerate((senders.sent_mbit * 1e6 / 8).tolist())
            counters = [Counter(switch="", address=n, bytes=round(count)) for n, count in counts]
            monitor.observe(counters, grants.grants, self._clock.now_s)
            estimates = monitor.estimates().items()
            self._submit(self._demands[c].asking(most, mean) for c, (mean, most) in estimates)
            shares: dict[Claim, float] = {
                claim: min(grants.grants.get(claim, math.inf) / mbps, 1)
                for claim, mbps in monitor.excess.items()
                if self._remark
            }
            senders.unmarked[:] = [shares.get(entry.claim, 1) for entry in self._traffic]
            yield self._periods.agent_s

    def _submit(self, demands: Iterable[Demand]) -> None:
        self._demands = self._demands | {demand.claim: demand for demand in demands}
        self.needs = services.needs_of(self._demands)
