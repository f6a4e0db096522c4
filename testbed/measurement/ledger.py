"""Each stream's packets over a whole run, counted so that the totals can check each other."""

import numpy as np

from testbed.measurement.meter import Meter
from testbed.measurement.taps import Packets

COLUMNS = ("sent", "received", "lost", "queued", "lost_after_end")


class Ledger:
    """Totals each stream's packets, from set-up until the network has drained after the end.

    `sent` and `received` are what the taps saw before the end. `lost` comes from matching packets,
    and `queued` from what arrived after the end. They are counted independently, so sent = received
    + lost + queued is a real check of the measurement.
    """

    def __init__(self, meter: Meter, streams: int) -> None:
        self._meter = meter
        self._totals = {column: np.zeros(streams, np.int64) for column in COLUMNS}

    def enter(self, end_clock: float) -> None:
        """Add the packets of the meter's latest `feed`. `end_clock` is when the run ends."""
        seen, totals = self._meter.latest, self._totals

        def split(packets: Packets) -> tuple[np.ndarray, np.ndarray]:
            stream, size = self._meter.stream_of(packets), len(totals["sent"])
            after = packets["clock"] >= end_clock
            before, later = (stream[(stream >= 0) & part] for part in (~after, after))
            return np.bincount(before, minlength=size), np.bincount(later, minlength=size)

        sent, arrived, delivered, lost, late = map(split, seen)
        totals["sent"] += sent[0]
        totals["received"] += arrived[0]
        totals["lost"] += lost[0] - late[0]
        totals["lost_after_end"] += lost[1] - late[1]
        # Senders take a moment to stop, and what they send meanwhile is not the run's.
        totals["queued"] += arrived[1] - delivered[1] - late[1]

    def totals(self) -> dict[str, list[int]]:
        """Return for each of `COLUMNS` the packet count of every stream."""
        return {column: counts.tolist() for column, counts in self._totals.items()}
