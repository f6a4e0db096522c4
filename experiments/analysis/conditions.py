"""The condition of each link, as a run's events go by."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.fabric import Wire
from experiments.scenario import Scenario
from experiments.scenario.events import Event
from experiments.scenario.link_events import (
    CapacityEvent,
    DrainEvent,
    ImpairEvent,
    LinkEvent,
    SwitchEvent,
)
from topos.model import Pair, both_ways


class Condition(NamedTuple):
    """One direction of a link at one moment."""

    down: bool
    capacity_mbps: float  # of its physical links that work, or of all if it is down
    loss_percent: float  # at random, on the worst of those
    fault: str  # in a few words; empty if there is none


class Conditions:
    """Follows events. A link may be out for several reasons at once."""

    def __init__(self, scenario: Scenario, events: Iterable[Event] = ()) -> None:
        self._topology, self._bfd = scenario.topology, scenario.control.bfd is not False
        self._links = dict(scenario.topology.link)
        self._cut: dict[Wire, bool] = {}
        self._off: dict[tuple[str, int], bool] = {}
        self._loss: dict[Wire, float] = {}
        self._drained: dict[Pair, bool] = {}
        for event in events:
            self.apply(event)

    def apply(self, event: Event) -> None:
        """Let an event happen."""
        only = getattr(event, "plane", None)
        planes = [plane for plane in range(self._topology.planes) if only in (None, plane)]
        match event:
            case LinkEvent():
                wires = (Wire(*way, plane) for way in both_ways([event.link]) for plane in planes)
                self._cut |= dict.fromkeys(wires, event.kind == "link_down")
            case ImpairEvent():
                ways = [event.link] if event.one_way else both_ways([event.link])
                loss = {"blackhole": 1, "lossy": event.loss, "heal": 0}[event.kind]
                self._loss |= {Wire(*way, plane): loss for way in ways for plane in planes}
            case SwitchEvent():
                self._off |= {(event.site, plane): event.kind == "switch_down" for plane in planes}
            case CapacityEvent():
                self._links |= {way.pair: way for way in event.ways}
            case DrainEvent():
                self._drained |= dict.fromkeys(both_ways([event.link]), event.kind == "drain")

    def of(self, pair: Pair) -> Condition:
        """Return a direction's condition now."""
        link, planes = self._links[pair], self._topology.planes
        if not (working := self._working(pair)):
            return Condition(True, link.capacity_mbps, 0, "down")
        capacity_mbps = link.capacity_mbps * len(working) / planes
        passes = 1 - max(self._loss.get(wire, 0) for wire in working)
        loss_percent = round(100 - passes * (100 - (link.loss_percent or 0)), 6)
        faults = {
            "one plane down": len(working) < planes,
            f"capacity {link.capacity_mbps:,g}": link.capacity_mbps
            != self._topology.link[pair].capacity_mbps,
            f"{loss_percent:g}% loss": loss_percent,
            "drained": self._drained.get(pair),
        }
        return Condition(False, capacity_mbps, loss_percent, ", ".join(filter(faults.get, faults)))

    def down(self) -> frozenset[Pair]:
        """Return the directions with no working physical link."""
        return frozenset(pair for pair in self._links if not self._working(pair))

    def _working(self, pair: Pair) -> list[Wire]:
        def is_out(wire: Wire) -> bool:
            # BFD gives up both directions of a link that is silent in one.
            silent = (wire, wire.reverse) if self._bfd else (wire,)
            off = any(self._off.get((site, wire.plane)) for site in pair)
            return off or self._cut.get(wire) or any(self._loss.get(way) == 1 for way in silent)

        wires = (Wire(*pair, plane) for plane in range(self._topology.planes))
        return [wire for wire in wires if not is_out(wire)]
