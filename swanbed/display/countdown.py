"""How far a run on the virtual clock has come, and how much longer the user must wait."""

import math

from testbed.measurement.meter import HORIZON_S
from testbed.messages import Message
from testbed.virtual.cost import LONGEST_WALL_S

TRUSTED_AFTER_S = 0.5  # of the run, after which its pace so far is better than the estimate


def rough_duration(seconds: float) -> str:
    """Return a rough duration, such as "40 s", "3 min" or "2.5 h"."""
    if seconds < 90:
        return f"{max(5 * math.ceil(seconds / 5), 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def announce(estimate: Message, scale_was_given: bool) -> str:
    """Say how long a run will take, and why swanbed did not choose scale 1, if it did not."""
    text = f"It will take about {rough_duration(estimate['wall_s'])}."
    if scale_was_given or estimate["scale"] == 1:
        return text
    if estimate["unscaled_wall_s"] <= LONGEST_WALL_S:
        return f"{text} The scale is below 1 because Open vSwitch cannot shape a faster link."
    unscaled, longest = map(rough_duration, (estimate["unscaled_wall_s"], LONGEST_WALL_S))
    return (
        f"{text} Scale 1 would take about {unscaled}, so the largest scale that fits {longest} "
        "was chosen. --scale gives another."
    )


class Countdown:
    """Follows the guest's clock beside the wall's. Samples lag, so they only tell of time 0."""

    def __init__(self, duration_s: float, wall_s: float, now: float) -> None:
        """`wall_s` is the estimate for the whole run, and `now` is the wall's clock."""
        self._end_s = duration_s + HORIZON_S  # the network drains after the end
        self._due = now + wall_s
        self._clock_s = 0.0
        self._first: tuple[float, float, float] | None = None  # run's, guest's and wall's time
        self.time_s = -math.inf

    def hear(self, message: Message, now: float) -> None:
        """Take a `clock` or a `progress` message."""
        if message["kind"] == "progress":
            self._first = self._first or (message["time_s"], self._clock_s, now)
            return
        self._clock_s = message["clock_s"]
        if self._first:
            first_s, first_clock_s, began = self._first
            played_s = self._clock_s - first_clock_s
            self.time_s = first_s + played_s
            if played_s >= TRUSTED_AFTER_S:
                self._due = now + (now - began) / played_s * (self._end_s - self.time_s)

    def left(self, now: float) -> str:
        """Return the time left, in words."""
        return f"about {rough_duration(self._due - now)} left"
