"""The part of SWAN on the hosts (§4): measure demand, ask the broker, enforce its answer."""

import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence

from controller.ipc.protocol import Grant
from controller.ipc.rest import Peer, PeerError
from controller.ipc.spec import Spec
from testbed.packets import PACKET_MBIT
from testbed.traffic.hosts import Hosts
from testbed.traffic.needs import Need, counted_between, next_need
from testbed.traffic.streams import Stream


class Shim:
    """A thread that, every host period, asks the brokers for one site's rates and sets them."""

    def __init__(
        self,
        spec: Spec,
        hosts: Hosts,
        streams: Sequence[Stream],
        rates: Mapping[int, float],
        phase: float,
    ) -> None:
        """`rates` is the streams' first allocation. It first asks after `phase` of a period."""
        self._spec = spec
        self._hosts = hosts
        self._streams = streams
        self._site = streams[0].sender.src
        self._period_s = spec.control.periods.host_s
        self._needs = {stream.index: Need(stream.sender.demand_mbps) for stream in streams}
        self._held = {stream.index: rates[stream.index] for stream in streams}
        self._brokers = {
            name: Peer(spec.socket(name), self._period_s) for name in spec.brokers.values()
        }
        self.error: Exception | None = None
        threading.Thread(target=self._run, args=(phase,), daemon=True).start()

    def _run(self, phase: float) -> None:
        most_mbps = self._hosts.most_mbps(self._site)
        try:
            time.sleep(phase * self._period_s)  # real hosts do not ask in step
            due = time.monotonic()
            while True:
                self._ask()
                due = max(due + self._period_s, time.monotonic() + self._period_s / 2)
                # The end of a period says more about the next one than its beginning does.
                time.sleep(max(0, due - self._period_s / 2 - time.monotonic()))
                since, before = time.monotonic(), self._hosts.bucket_counters(self._site)
                time.sleep(max(self._period_s / 4, due - time.monotonic()))
                packet_mbps = PACKET_MBIT / self._spec.scale / (time.monotonic() - since)
                after = self._hosts.bucket_counters(self._site)
                for index, held in self._held.items():
                    sent = counted_between(before[index], after[index])
                    self._needs[index] = next_need(
                        self._needs[index], held, sent, packet_mbps, most_mbps
                    )
        except Exception as error:
            self.error = error

    def _ask(self) -> None:
        by_broker: dict[str, list[Stream]] = defaultdict(list)
        for stream in self._streams:
            by_broker[self._spec.brokers[stream.sender.service]].append(stream)
        delay_s = self._spec.delays_s.get(self._site, 0)
        time.sleep(delay_s)
        for name, streams in by_broker.items():
            rates = self._rates(self._brokers[name], streams)
            self._held |= {stream.index: rate for stream, rate in zip(streams, rates, strict=True)}
        time.sleep(delay_s)
        self._hosts.set_allocations(self._held)

    def _rates(self, broker: Peer, streams: Sequence[Stream]) -> list[float]:
        asks = [
            self._needs[s.index].ask(s.index, s.sender.claim, self._held[s.index]) for s in streams
        ]
        for pause_s in (0, 0.1, 0.2, 0.3):  # a backup takes a moment to start serving
            time.sleep(pause_s)
            try:
                return [grant.mbps for grant in broker.call("POST", "/asks", list[Grant], asks)]
            except PeerError:
                continue
        return [0.0] * len(streams)  # hosts with no broker stop (§4.4)
