"""Every 100 ms, record the packets seen at the hosts, the queues and the controller's journal."""

import contextlib
import math
import os
import threading
import time

from controller.ipc.records import AllocationRecord, Record, unplanned
from experiments.analysis.partition import name_some
from experiments.recording.recorder import QueueSample, Recorder
from testbed.machine.health import ControlWaits, Heartbeat, memory_mb
from testbed.measurement.meter import HORIZON_S, INTERVAL_S, Interval, Meter, PacketTotals
from testbed.measurement.outages import OutageTracker
from testbed.testbed import DRAIN_S, Testbed

NICENESS = -10
WIRES_A_TICK = 16  # a larger network has its queues read less often
STILL_S = 0.2  # the network is empty once queues are idle this long plus the longest link delay
ANSWER_S = 1.0  # a scheme that is called just before the end gets this long


class Sampler:
    """Measures the testbed from a thread of its own. `zero` is time 0 on the monotonic clock."""

    def __init__(
        self, testbed: Testbed, recorder: Recorder, zero: float, duration_s: float
    ) -> None:
        self._testbed = testbed
        self._recorder = recorder
        self.end_s = duration_s  # the player may move it
        self._written_s = -math.inf
        self._queues: QueueSample | None = None
        self._ended_s: dict[int, float] = {}  # by probe stream: when it was first seen stopped
        # On the virtual clock nothing can stall or wait for a CPU, so there is nothing to watch.
        self._heartbeat = None if testbed.virtual else Heartbeat(testbed.ovs.daemon.pid)
        self._stop = threading.Event()
        self._error: Exception | None = None
        self.zero = zero
        self.meter = Meter([stream.address for stream in testbed.streams], self.zero, self.now_s())
        self._packet_totals = PacketTotals(self.meter, len(testbed.streams))
        self._queues_busy_s = 0.0  # when a queue last held or sent anything
        self.control_waits = ControlWaits(testbed.control_plane.pids)
        self.traces: list[OutageTracker] = []
        self.allocation: AllocationRecord = {"flows": [], "routes": []}  # the last installed
        self.updating = False
        self._asked_s: float | None = None  # when a scheme that has yet to answer was called
        self._read_journal()
        self._log_unserved()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def now_s(self) -> float:
        """Return the run's time in seconds, which is negative during the warm-up."""
        return time.monotonic() - self.zero

    def check(self) -> None:
        """Raise the error that stopped the sampling thread, if one did."""
        if self._error:
            raise self._error

    def watch_control(self, span_s: float) -> None:
        """For the next `span_s`, record when the controller or the agent waits for a CPU."""
        if self._heartbeat:
            self.control_waits.watch(span_s)

    def log(self, record: Record, time_s: float | None = None) -> None:
        """Append `record` to the run's log, as of `time_s` or else now."""
        time_s = self.now_s() if time_s is None else time_s
        self._recorder.log({"time_s": round(time_s, 4), **record})

    def await_end(self) -> None:
        """Wait until the senders have stopped, and every packet has arrived or is lost."""
        self._thread.join(DRAIN_S + 5)
        self.check()

    def close(self) -> None:
        """Stop sampling, and write what is not yet recorded, even if the run was cut short."""
        self._stop.set()
        self._thread.join(1)
        self.end_s = min(self.end_s, self.now_s())
        if not self._error and not self._thread.is_alive():
            # Cut short: what is still in flight is neither delivered nor lost.
            self._write(self.meter.close(self.end_s - INTERVAL_S))
        if count := self._testbed.duplicates():
            message = f"the application duplicated packets: {count:,} arrived again, and count once"
            self.log(Record(kind="warning", message=message, application=True), self.end_s)
        for number in list(self.meter.probes):
            self._write_probes(number)
        for trace in list(self.traces):
            self._write_trace(trace)
        self._write_health(
            memory_mb=round(memory_mb()),
            memory_shortages=self._testbed.hosts.memory_shortages(),
            delay=self._testbed.wan.delay_method,
        )

    def _log_unserved(self) -> None:
        """A stream that an application gave no way has an outage from before the start."""
        if not (entries := self._testbed.unserved):
            return
        flows = list(dict.fromkeys(self._testbed.streams[entry].sender.flow for entry in entries))
        for flow in flows:
            gap = {"start_s": -1.0, "end_s": None, "resolution_s": 0.0}
            self._recorder.line("raw/gaps.jsonl", flow.to_json() | gap)
        message = (
            f"the application gave no way for {name_some(list(map(str, flows)), 3)} to connect, so "
            "that sends nothing. If it needs longer to learn the network, raise control.settle"
        )
        self.log(Record(kind="unserved", entries=entries))
        self.log(Record(kind="warning", message=message, application=True))

    def _retire_probes(self) -> None:
        """Write out and forget finished probe streams, so that a long run's memory is bounded."""
        running, now_s = set(self._testbed.probes.running.copy().values()), self.now_s()
        for number in self.meter.probes.keys() - running:
            if now_s > self._ended_s.setdefault(number, now_s) + HORIZON_S + 1:
                self._write_probes(number)
                del self._ended_s[number]

    def _write_probes(self, number: int) -> None:
        target, log = self._testbed.probes.targets[number], self.meter.probes.pop(number)
        self._recorder.probes(number, target, log.gaps(), log.median_delay_ms())

    def _write_trace(self, trace: OutageTracker) -> None:
        self.traces.remove(trace)
        if math.isfinite(trace.applied_s) and (gap := trace.gap(self.end_s)):
            self._recorder.line("raw/gaps.jsonl", gap)

    def _run(self) -> None:
        # Raise this thread's priority: if the switches starved it, the packet taps would overflow.
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)
        stride = math.ceil(len(self._testbed.fabric.wires) / WIRES_A_TICK) or 1
        last = math.floor(self.now_s() / INTERVAL_S)
        draining = False
        try:
            while not self._stop.wait(INTERVAL_S - self.now_s() % INTERVAL_S):
                before, last = last, math.floor(self.now_s() / INTERVAL_S)
                ended = self.now_s() >= self._last_sample_ends_s()
                if ended or last // stride > before // stride:  # a missed tick is made up for
                    self._read_queues()
                if last // 10 > before // 10:
                    self._write_health()
                    self._retire_probes()
                if not draining:
                    self._read_journal()
                if ended and not draining:
                    # Only an empty network tells a packet that was lost from one that waits.
                    self._testbed.hosts.silence(range(len(self._testbed.streams)))
                    draining, self._queues_busy_s = True, self.now_s()
                self._read_taps()
                if draining and (self._has_drained() or self.now_s() > self.end_s + DRAIN_S):
                    self._write_packet_totals()
                    self._await_scheme()
                    return
        except Exception as error:
            self._error = error

    def _last_sample_ends_s(self) -> float:
        return math.ceil(self.end_s / INTERVAL_S - 1e-6) * INTERVAL_S

    def _read_taps(self) -> None:
        now, meter = time.monotonic(), self.meter
        self._write(meter.feed(self._testbed.read_taps(), now))
        if late := meter.late_counts():
            self._recorder.late(late)
        self._recorder.delays(meter.delay_counts(self._last_sample_ends_s()))
        self._packet_totals.add_latest(self.zero + self._last_sample_ends_s())
        for trace in list(self.traces):
            trace.follow(meter, self.zero, self.end_s)
            if trace.is_done(now - self.zero):
                self._write_trace(trace)

    def _has_drained(self) -> bool:
        links = self._testbed.fabric.topology.links
        flight_s = max((link.delay_ms for link in links), default=0) / 1000
        idle = self.now_s() > self._queues_busy_s + flight_s + STILL_S
        return self._written_s >= self.end_s - 1e-6 and self.meter.has_drained(self.end_s, idle)

    def _write_packet_totals(self) -> None:
        drops = [
            [wire.src, wire.dst, number, queue.drops]
            for wire, queues in self._testbed.wan.read_queues()[1].items()
            for number, queue in enumerate(queues)
            if queue.drops
        ]
        self._recorder.line("raw/books.jsonl", {**self._packet_totals.totals(), "drops": drops})

    def _write(self, intervals: list[Interval]) -> None:
        for interval in intervals:
            if interval.start_s < self.end_s - 1e-6:
                start = self.zero + interval.start_s
                allowed = self._testbed.hosts.allowed(start, start + INTERVAL_S)
                self._recorder.interval(interval, allowed)
                self._written_s = interval.start_s + INTERVAL_S

    def _read_queues(self) -> None:
        clock, counters = self._testbed.wan.read_queues()
        sample = (clock - self.zero, counters)
        if self._queues and self._queues[0] > -INTERVAL_S / 2 and self._queues[0] < self.end_s:
            self._recorder.queues(self._queues, sample)
        holding = any(queue.backlog_packets for port in counters.values() for queue in port)
        if holding or not self._queues or counters != self._queues[1]:
            self._queues_busy_s = sample[0]
        self._queues = sample

    def _read_journal(self) -> None:
        for record in self._testbed.news():
            kind, time_s = record["kind"], record.pop("clock") - self.zero
            if kind in ("planning", "planned"):
                self._asked_s = time_s if kind == "planning" else None
                continue
            if kind == "allocation":
                self.allocation = record
            if kind in ("update", "allocation"):
                self.updating = kind == "update"
            self.log(record, time_s)

    def _await_scheme(self) -> None:
        """Log a failure if the user's scheme, which has no time limit, has still not answered."""
        if (asked_s := self._asked_s) is None:
            return
        self._stop.wait(asked_s + ANSWER_S - self.now_s())
        answers = (r["clock"] - self.zero for r in self._testbed.news() if r["kind"] == "planned")
        if min(answers, default=math.inf) > max(self.end_s, asked_s + ANSWER_S):
            why = "the scheme gave no answer before the run ended"
            self.log(unplanned(why), asked_s)

    def _write_health(self, **more: object) -> None:
        record: dict[str, object] = {"time_s": round(self.now_s(), 3)}
        if self._heartbeat:
            record |= self._heartbeat.take()
            record["control_waits"] = [
                [round(clock - self.zero, 4), round(waited_s, 4)]
                for clock, waited_s in self.control_waits.take()
            ]
        record["unread_packets"] = self._testbed.unread_packets()
        self._recorder.line("raw/health.jsonl", record | more)
