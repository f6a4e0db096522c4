"""Faults in the simulated network, and who comes to know of them when."""

from collections import Counter, defaultdict
from functools import partial

from controller.fabric import Switch, Wire
from experiments.scenario import Scenario
from experiments.scenario.link_events import ImpairEvent, LinkEvent, SwitchEvent
from experiments.simulation.clock import Clock
from experiments.simulation.controller import Controller
from experiments.simulation.network import Network

DETECTED_AFTER = 0.7  # of the detection time: BFD takes from 3/5 to 4/5 of it
BFD_RETURNS_S = 1.0


class Faults:
    """Breaks and mends `network`, and tells the controller after the delay that it would take."""

    def __init__(
        self, scenario: Scenario, clock: Clock, network: Network, controller: Controller
    ) -> None:
        self._planes = range(scenario.topology.planes)
        self._clock, self._network, self._controller = clock, network, controller
        self._dead: frozenset[Wire] = frozenset()
        self._impairments: Counter[Wire] = Counter()

    def set_link(self, event: LinkEvent) -> None:
        """Cut or repair a link now."""
        network = self._network
        wires = network.wires_of(event.link, event.plane)
        network.cut = network.cut - wires if event.kind == "link_up" else network.cut | wires
        self._clock.after(0, self._spread)

    def set_switch(self, event: SwitchEvent) -> None:
        """Stop or start a site's switches now."""
        network = self._network
        own = {Switch(event.site, plane) for plane in self._planes if event.plane in (None, plane)}
        network.off = network.off - own if event.kind == "switch_up" else network.off | own
        self._clock.after(0, self._spread)

    def set_loss(self, event: ImpairEvent) -> None:
        """Have a link lose packets from now on, or no more, and let BFD find that out."""
        network = self._network
        wires = network.wires_of(event.link, event.plane, event.one_way)
        network.loss |= dict.fromkeys(wires, event.loss)
        if network.control.bfd is not False:
            detection_s = DETECTED_AFTER * network.control.detection_s
            for wire in sorted(network.wires_of(event.link, event.plane)):
                self._impairments[wire] += 1
                check = partial(self._run_bfd, wire, self._impairments[wire])
                self._clock.after(detection_s if event.loss == 1 else BFD_RETURNS_S, check)
        self._clock.after(0, self._spread)

    def _run_bfd(self, wire: Wire, impairments: int) -> None:
        if impairments == self._impairments[wire]:  # nothing has changed meanwhile
            loss, silent = self._network.loss, self._network.silent
            (silent.add if 1 in (loss.get(wire), loss.get(wire.reverse)) else silent.discard)(wire)
            self._clock.after(0, self._spread)

    def _spread(self) -> None:
        """Ingresses know at once, from returned packets, and the controller from the nearer end."""
        network, dead = self._network, self._network.dead()
        if not (changed := dead ^ self._dead):
            return
        self._dead = dead
        if network.control.failover != "none" and network.control.failover_by == "data-plane":
            network.learned |= network.broken(dead)
            self._clock.after(network.control.failover_hold_s, self._forget)
        reports = defaultdict(set)
        for wire in changed:
            reports[min(self._controller.delays_s.get(site, 0) for site in wire.pair)].add(wire)
        for delay_s, wires in reports.items():
            self._clock.after(delay_s, partial(self._controller.hear, frozenset(wires)))

    def _forget(self) -> None:
        self._network.learned &= self._network.broken(self._dead)
