"""Write a run's files as it goes, so that a run cut short keeps what it measured."""

import csv
import io
import json
import math
import tempfile
import threading
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from controller.fabric import Wire
from controller.ipc.records import Record
from experiments.results import DELAYS, LATE, Results
from experiments.scenario import Scenario
from testbed.dataplane.queues import COUNT_WRAP, QueueCounters
from testbed.measurement.meter import INTERVAL_S, LOST, RECEIVED_BYTES, SENT, SENT_BYTES, Interval
from testbed.messages import Listener, Message
from testbed.packets import FRAME_BYTES, LABELLED_BYTES, PACKET_MBIT
from testbed.traffic.streams import Target
from topos.model import Pair
from topos.text import as_text

DELAY_COLUMNS = "time_s,src,dst,class,delay_p50_ms,delay_p99_ms"
COLUMNS = {
    "samples.csv": "time_s,src,dst,class,throughput_mbps,loss_percent",
    "links.csv": "time_s,src,dst,queue,load_mbps,drops,backlog_packets,interval_s,plane",
    "raw/senders.csv": "time_s,entry,allowed_mbps,sent_mbps,received_mbps,sent,lost",
    "raw/slots.csv": "time_s,entry,slot,received_mbps,sent,lost",
    DELAYS: "time_s,entry,delay_ms,packets",
}
_FIVE = ",".join(["%.7g"] * 5)
Numbers = NDArray[Any]
QueueSample = tuple[float, Mapping[Wire, Sequence[QueueCounters]]]


class Recorder:
    """Appends to a run's files, in nominal Mbit/s, and tells `report` of the run's progress."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        scale: float,
        live: bool = False,
        report: Listener = lambda _: None,
    ) -> None:
        self.folder, self._report = folder, report
        self._bytes_per_mbit = scale * 1e6 / 8
        self.by_slot = live or math.isfinite(scenario.first_fault_s())
        self._names = _names(scenario)
        self._lock = threading.Lock()
        for name, header in COLUMNS.items():
            self._write(name, [header])
        self._write("events.jsonl", [])

    def log(self, record: Record) -> None:
        """Append `record` to the run's log, and report it without its large fields."""
        self.line("events.jsonl", record)
        large = ("flows", "routes", "installed")
        self._report(cast(Message, {k: v for k, v in record.items() if k not in large}))

    def progress(self, time_s: float, total_mbps: float) -> None:
        """Report what all entries received in the interval that ends at `time_s`."""
        self._report({"kind": "progress", "time_s": time_s, "total_mbps": total_mbps})

    def probes(
        self, number: int, target: Target, gaps: Iterable[Sequence[float]], delay_ms: float | None
    ) -> None:
        """Write a probe stream's median delay and its gaps, of which the last may never end."""
        record = {"number": number, **target.flow.to_json(), "slot": target.slot}
        spans = [[start_s, end_s if math.isfinite(end_s) else None] for start_s, end_s in gaps]
        record |= {"marked": target.marked, "gaps": spans, "median_delay_ms": delay_ms}
        self.line("raw/probes.jsonl", record)

    def interval(self, interval: Interval, allowed_mbps: Sequence[float]) -> None:
        """Write an emulated interval's packet counts, and allowed rates, and report progress."""
        totals = interval.counts.sum(axis=2)
        mbps = totals[[SENT_BYTES, RECEIVED_BYTES]] / self._bytes_per_mbit / INTERVAL_S
        self.entries(interval.start_s, np.vstack([allowed_mbps, mbps]), totals[SENT], totals[LOST])
        if interval.start_s >= 0 and self.by_slot:
            busy = interval.counts.any(axis=0)
            places, counts = np.argwhere(busy).tolist(), interval.counts[:, busy].T.tolist()
            rows = (
                (*place, self._mbps(count[RECEIVED_BYTES]), count[SENT], count[LOST])
                for place, count in zip(places, counts, strict=True)
            )
            self.slots(interval.start_s, rows)
        self.progress(interval.start_s + INTERVAL_S, float(mbps[1].sum()))

    def entries(self, start_s: float, mbps: Numbers, sent: Numbers, lost: Numbers) -> None:
        """Write an interval by entry. `mbps` has three rows: allowed, sent and received."""
        rows = np.vstack([mbps, sent, lost]).T.tolist()
        self._write(
            "raw/senders.csv",
            (f"{start_s},{index},{_FIVE % tuple(row)}" for index, row in enumerate(rows)),
        )
        if start_s >= 0:
            loss = np.round(100 * lost / np.where(sent > 0, sent, 1), 3).tolist()
            samples = zip(self._names, mbps[2].tolist(), loss, strict=True)
            self._write("samples.csv", (f"{start_s},{n},{x:.6g},{y}" for n, x, y in samples))

    def slots(self, start_s: float, rows: Iterable[Sequence[float]]) -> None:
        """Write an interval by slot: rows of entry, slot, Mbit/s received, packets sent, lost."""
        self._write("raw/slots.csv", (f"{start_s},{_FIVE % tuple(row)}" for row in rows))

    def delays(self, table: Numbers) -> None:
        """Write rows of the time of sending, the entry, a one-way delay in ms, and its packets."""
        self._write(DELAYS, ("%.10g,%d,%g,%.6g" % tuple(row) for row in table.tolist()))  # noqa: UP031

    def late(self, rows: Sequence[tuple[float, int, int, int]]) -> None:
        """Note packets that arrived after being written as lost: time, entry, slot and count."""
        header = [] if (self.folder / LATE).exists() else ["time_s,entry,slot,packets"]
        self._write(LATE, [*header, *(",".join(map(str, row)) for row in rows)])

    def loads(self, start_s: float, span_s: float, links: Sequence[Pair], mbit: Numbers) -> None:
        """Write a simulated interval's busy queues: `mbit` carried and lost, by queue and link."""
        rows = []
        for link, queue in np.argwhere(mbit.any(axis=0).T).tolist():
            carried, dropped = mbit[:, queue, link]
            state = (_tidy(carried / span_s), round(dropped / PACKET_MBIT), 0)
            rows.append((start_s, *map(as_text, links[link]), queue, *state, _tidy(span_s), 0))
        self._write("links.csv", map(_csv, rows))

    def queues(self, before: QueueSample, after: QueueSample) -> None:
        """Write a row for each emulated queue that was busy between two samples."""
        span_s, rows = after[0] - before[0], []
        for wire, queues in after[1].items():
            for number, (old, new) in enumerate(zip(before[1][wire], queues, strict=True)):
                if old != new or new.backlog_packets:
                    unlabelled = (new.bytes - old.bytes) * FRAME_BYTES / LABELLED_BYTES
                    load = self._mbps(unlabelled, span_s)
                    where = (round(before[0], 4), as_text(wire.src), as_text(wire.dst), number)
                    state = (load, (new.drops - old.drops) % COUNT_WRAP, new.backlog_packets)
                    rows.append((*where, *state, round(span_s, 4), wire.plane))
        self._write("links.csv", map(_csv, rows))

    def line(self, name: str, record: Mapping[str, Any]) -> None:
        """Append `record` to the JSON Lines file `name`. Any thread may call it."""
        with self._lock:
            self._write(name, [json.dumps(record, allow_nan=False, check_circular=False)])

    def _mbps(self, count: float, span_s: float = INTERVAL_S) -> float:
        return _tidy(count / self._bytes_per_mbit / span_s)

    def _write(self, name: str, lines: Iterable[str]) -> None:
        """Append all the lines or none: one that a full disk cut would spoil the next too."""
        data = "".join(f"{line}\n" for line in lines).encode()
        with (self.folder / name).open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise


def settle_losses(results: Results) -> None:
    """Write the files of samples again, without the losses that turned out to be delays."""
    folder, series = results.folder, results.series
    if not (folder / LATE).exists():
        return
    with tempfile.TemporaryDirectory(dir=folder / "raw") as scratch:
        (draft := Path(scratch)).joinpath("raw").mkdir()
        recorder = Recorder(draft, results.scenario, results.summary["scale"])
        for start_s, *mbps, sent, lost in zip(series.time_s.tolist(), *series[1:], strict=True):
            recorder.entries(start_s, np.array(mbps), sent, lost)
        for start_s, rows in groupby(results.slots.tolist(), lambda row: row[0]):
            recorder.slots(start_s, (row[1:] for row in rows))
        (folder / LATE).unlink()  # first, so that no kill can have a loss taken back twice
        for name in COLUMNS.keys() - {"links.csv", DELAYS}:
            (draft / name).replace(folder / name)


def write_delays(results: Results) -> None:
    """Write delays.csv: each entry's median and 99th percentile, for each interval that has any."""
    names, medians, tails = _names(results.scenario), *map(results.delay_series_ms, (50, 99))
    timed = ~np.isnan(medians)
    rows, entries = np.nonzero(timed)
    columns = (rows * results.interval_s, entries, medians[timed], tails[timed])
    lines = (
        f"{round(time_s, 6)},{names[entry]},{median:g},{tail:g}\n".replace(",nan\n", ",\n")
        for time_s, entry, median, tail in zip(*(each.tolist() for each in columns), strict=True)
    )
    text = DELAY_COLUMNS + "\n" + "".join(lines)
    (results.folder / "delays.csv").write_bytes(text.encode())


def _names(scenario: Scenario) -> list[str]:
    return [_csv((as_text(e.src), as_text(e.dst), e.cls)) for e in scenario.traffic]


def _csv(row: Sequence[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(row)
    return text.getvalue().removesuffix("\r\n")


def _tidy(value: float) -> float:
    return float(f"{value:.6g}")
