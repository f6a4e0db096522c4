"""The waits between a live run's acts. Traffic goes on, and what is to come is put off."""

import math

from controller.ipc.records import Record
from experiments.recording.user_commands import Cue
from experiments.scenario import Scenario

LONGEST_S = 3600.0
"""The most that one run waits in all. After that its acts follow each other by themselves."""


def longest_s(scenario: Scenario, live: bool) -> float:
    """Return how long a run can last, with all the waiting that it may do."""
    return scenario.duration_s + (LONGEST_S if live and len(scenario.acts) > 1 else 0)


class Intermissions:
    """Decides whether the next act must wait. `scenario` has its times as the waits left them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.late_s = 0.0
        """How much later than planned everything still to come happens."""
        cycling = any(entry.cycle for entry in scenario.traffic)  # a cycle cannot be put off
        self._act = len(scenario.acts) if cycling else 1
        self._by_hand = self._waiting = False

    @property
    def due_s(self) -> float:
        """When the next act begins if it does not wait; infinite if none is left."""
        acts = self.scenario.acts
        return acts[self._act].start_s if self._act < len(acts) else math.inf

    def obey(self, cue: Cue) -> None:
        """After `wait`, each act waits for a `next`."""
        if cue.kind == "wait":
            self._by_hand = True
        else:
            self._waiting = False

    def begin(self) -> Record | None:
        """Call this when the next act is due. Returns the record to log if it waits."""
        self._waiting = self._by_hand
        return {"kind": "waiting", "act": self._act} if self._waiting else None

    def holds(self, now_s: float) -> bool:
        """Return whether the wait that has begun goes on."""
        return self._waiting and self.late_s + now_s - self.due_s < LONGEST_S

    def end(self, earliest_s: float) -> Record | None:
        """Let the act begin, no sooner than `earliest_s`. Returns a record if it is put off."""
        from_s, record = self.due_s, None
        if self._by_hand:
            by_s = max(0, math.ceil(round(10 * (earliest_s - from_s), 6)) / 10)
            self.scenario, self.late_s = self.scenario.delayed(from_s, by_s), self.late_s + by_s
            record = Record(kind="resumed", from_s=from_s, by_s=by_s)
        self._act, self._waiting = self._act + 1, False
        return record
