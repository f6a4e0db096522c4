"""The testbed's updates, each as a scenario of its own that is short enough for true rates."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from controller.configuration import Configuration
from controller.distance import control_delays_s
from controller.ipc.protocol import Share
from controller.planning import planner
from controller.settings import Control, Updates
from controller.te.model import Slots, lesser_rates
from controller.te.splits.loads import split_of
from experiments.papers.swan.testbed_runs import demands_at, period_s, testbed_scenario
from experiments.papers.swan.update_timeline import overload
from experiments.scenario import Scenario
from experiments.scenario.events import SplitEvent
from experiments.scenario.traffic import Entry
from testbed.settings import Emulation
from topos.model import Flow, Pair, hops
from topos.networks.builtin import FIVE_DC_DUAL

MOVES_AT_S, DURATION_S = 0.5, 3
SLOTS = 20  # as in `swan-testbed`
LEAST_MBPS = 1


@dataclass(frozen=True)
class Move:
    """One update, at the moment when every host has slowed to the lesser of its two rates."""

    rates: Mapping[Flow, float]
    before: Mapping[Flow, Slots]
    after: Mapping[Flow, Slots]
    needs_staging: bool
    """Whether SWAN takes several steps. Otherwise its one step is the one-shot update."""

    @property
    def excess_mb(self) -> dict[Pair, float]:
        """What one shot sends above each link's capacity, by the model of `swan-fig15`."""
        ends = [Configuration(slots=self.before), Configuration(slots=self.after)]
        found = overload(FIVE_DC_DUAL, ends, self.rates, control_delays_s(FIVE_DC_DUAL, None))
        return dict(zip(FIVE_DC_DUAL.link, found.excess_mb[1].tolist(), strict=True))

    def on_worst_link(self) -> "Move":
        """Return the move of only those flows that cross the link of most excess, old or new."""
        link, _ = max(self.excess_mb.items(), key=lambda item: item[1])
        kept = {
            flow: mbps
            for flow, mbps in self.rates.items()
            if any(link in hops(path) for path in {*self.before[flow], *self.after[flow]})
        }
        return replace(self, rates=kept)

    def scenario(self, updates: Updates | None) -> Scenario:
        """Build a run in which the splits change in this way or, with None, stay as they are."""
        events = (
            SplitEvent(at_s=MOVES_AT_S, entry=entry, split=_shares(self.after[flow]))
            for entry, flow in enumerate(self.rates)
            if updates and self.after[flow] != self.before[flow]
        )
        return Scenario(
            name=updates or "no-update",
            topology=FIVE_DC_DUAL,
            duration_s=DURATION_S,
            control=Control(updates=updates or "staged", slots=SLOTS),
            emulation=Emulation(probes=0),
            traffic=tuple(
                Entry(**flow._asdict(), demand_mbps=mbps, split=_shares(self.before[flow]))
                for flow, mbps in self.rates.items()
            ),
            events=tuple(events),
        )


def moves(seed: int, load: float = 1) -> Iterator[Move]:
    """Yield the updates of one demand period after another, each period with new phases."""
    draws = random.Random(seed)
    while True:
        yield from _moves_of(testbed_scenario(draws.getrandbits(32), load))


def _moves_of(scenario: Scenario) -> Iterator[Move]:
    control, current, rates = scenario.control, Configuration(), dict[Flow, float]()
    every_s = control.periods.controller_s
    for number in range(round(period_s(scenario) / every_s) + 1):
        demands = demands_at(scenario, number * every_s)
        update = planner.plan(scenario.topology, control, current, rates, demands, {})
        steps = [step.configuration for step in update.steps if step.kind == "move"]
        if number:
            lesser = lesser_rates(rates, update.after)
            sending = {flow: mbps for flow, mbps in lesser.items() if mbps >= LEAST_MBPS}
            yield Move(sending, current.slots, (steps or [current])[-1].slots, len(steps) > 1)
        current, rates = update.steps[-1].configuration if update.steps else current, update.after


def _shares(slots: Slots) -> tuple[Share, ...]:
    return tuple(Share(path=path, share=share) for path, share in split_of(slots).items())
