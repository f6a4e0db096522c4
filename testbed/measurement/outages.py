"""The outage of a tunnel that has no probe, from the fate of its own data packets."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.fabric import SLOT_BITS
from testbed.measurement.meter import HORIZON_S, Meter, true_runs
from testbed.measurement.taps import Packets
from topos.model import Flow

ONSET_S = 0.02  # a loss that begins later than this after a fault is congestion
FEWEST_LOST_TO_THE_END = 3  # packets, at a run's end, for an outage to count as lasting

Times = NDArray[np.float64]
Mask = NDArray[np.bool_]


class OutageTracker:
    """Follows some slots of a flow from just before a fault until their packets arrive again."""

    def __init__(
        self,
        flow: Flow,
        streams: Collection[int],
        slots: Collection[int],
        from_s: float,
        period_s: float,
    ) -> None:
        """`from_s` is when the first packet that the fault could catch on its way was sent."""
        self.flow = flow
        self._period_s = period_s
        self.applied_s = math.inf  # when the fault was in place
        self._streams, self._slots, self._from_s = list(streams), list(slots), from_s
        self._sent: list[Times] = [np.empty(0)]
        self._delivered: list[Times] = [np.empty(0)]
        self._recovered_s = math.inf

    def follow(self, meter: Meter, zero: float, end_s: float) -> None:
        """Add these slots' packets from the meter's latest `feed`. `zero` is time 0's clock."""

        def times(packets: Packets) -> Times:
            time_s = packets["clock"] - zero
            mine = np.isin(meter.stream_of(packets), self._streams)
            mine &= np.isin(packets["dst"] & (1 << SLOT_BITS) - 1, self._slots)
            return np.asarray(time_s[mine & (time_s >= self._from_s) & (time_s < end_s)])

        self._sent.append(times(meter.latest.sent))
        for packets in (meter.latest.delivered, meter.latest.late):
            if len(packets) and len(delivered := times(packets)):
                self._delivered.append(delivered)
                if delivered.max() > self.applied_s + ONSET_S:
                    self._recovered_s = min(self._recovered_s, delivered.max())

    def is_done(self, now_s: float) -> bool:
        """Return whether packets have been arriving again for `HORIZON_S`, so no more are due."""
        return now_s > self._recovered_s + HORIZON_S

    def gap(self, end_s: float) -> dict[str, Any] | None:
        """Return the outage as a record for `raw/gaps.jsonl`, or None if nothing was sent."""
        sent = np.sort(np.concatenate(self._sent))
        lost = ~np.isin(sent, np.concatenate(self._delivered))
        found = onset_gap(sent, lost, self._from_s, self.applied_s, end_s, self._period_s)
        return found and self.flow.to_json() | found


def onset_gap(
    sent_s: Times, lost: Mask, from_s: float, applied_s: float, end_s: float, period_s: float
) -> dict[str, Any] | None:
    """Return the longest run of lost packets that began with the fault at `applied_s`.

    The result's `start_s` to `end_s` is the outage that the packets prove, plus up to one probe
    period. The true one may be longer by `resolution_s`, up to the delivered packets on either
    side. Its `end_s` is None if traffic never came back. The result is None if nothing was sent.
    """
    if not len(sent_s):
        return None
    next_s = sent_s[sent_s > applied_s].min(initial=end_s)
    runs = [run for run in true_runs(lost) if sent_s[run[0]] <= max(applied_s + ONSET_S, next_s)]
    if not runs:
        unseen_s = next_s - sent_s[sent_s <= applied_s].max(initial=from_s)
        return {"start_s": applied_s, "end_s": applied_s, "resolution_s": float(unseen_s)}
    first, after = max(runs, key=lambda run: (sent_s[run[1] - 1] - sent_s[run[0]], run[1]))
    start_s = float(sent_s[first])
    if after == len(sent_s) and after - first >= FEWEST_LOST_TO_THE_END:
        return {"start_s": start_s, "end_s": None, "resolution_s": 0.0}
    before_s, back_s = np.r_[from_s, sent_s, end_s][[first, after + 1]].tolist()
    until_s = min(float(sent_s[after - 1]) + period_s, back_s)
    spare_s = (back_s - before_s) - (until_s - start_s)
    return {"start_s": start_s, "end_s": until_s, "resolution_s": spare_s}
