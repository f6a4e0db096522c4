"""The fastest links on which a fully loaded G-Scale stays valid."""

import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.model import Metric, emulate, is_valid
from experiments.loader.file import parse_scenario
from experiments.output import say, warn
from experiments.scenario import Scenario
from topos.errors import SwanbedError
from topos.load import load_topology

FIRST_MBPS = 6.0
FINEST_STEP = 1.08
TRIALS = 10
DURATION_S = 6


class Staircase:
    """A search for the highest valid link rate. `mbps` is the rate to try next.

    It rises after a valid run and falls otherwise, by a factor that shrinks at each reversal.
    """

    def __init__(self) -> None:
        self.mbps, self.highest_valid = FIRST_MBPS, 0.0
        self._step = 2.0
        self._rising: bool | None = None

    def take(self, valid: bool) -> None:
        """Record whether the run at `mbps` was valid, and move to the next rate."""
        if valid:
            self.highest_valid = max(self.highest_valid, self.mbps)
        if self._rising not in (None, valid):
            self._step = max(math.sqrt(self._step), FINEST_STEP)
        self._rising = valid
        self.mbps *= self._step if valid else 1 / self._step


def highest_valid() -> Iterator[Metric]:
    """Yield the highest valid link rate for UDP and TCP."""
    for protocol in ("udp", "tcp"):
        stair = Staircase()
        for _ in range(TRIALS):
            say(f"Trying {protocol.upper()} at {stair.mbps:.1f} Mbit/s")
            stair.take(keeps_up(full_load(protocol, stair.mbps)))
        yield Metric(f"fastest valid links, {protocol.upper()}", stair.highest_valid, "Mbit/s")


def full_load(protocol: str, link_mbps: float) -> Scenario:
    """Return G-Scale with links of this real rate, and one-hop traffic that fills each."""
    links = load_topology("gscale").links
    scale = link_mbps / max(link.capacity_mbps for link in links)
    alike = {"class": "background", "protocol": protocol}
    traffic = [{"src": k.src, "dst": k.dst, "demand": k.capacity_mbps, **alike} for k in links]
    sections = {"topology": "gscale", "duration": DURATION_S, "traffic": traffic}
    return parse_scenario(json.dumps(sections | {"emulation": {"scale": scale}}), "full-load")


def keeps_up(scenario: Scenario) -> bool:
    """Emulate `scenario`. A run that the load brings down is not valid."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return is_valid(emulate(scenario, out=Path(folder), illustrate=False))
        except SwanbedError as error:
            if not any(Path(folder).iterdir()):  # it could not even start
                raise
            warn(str(error))
            return False
