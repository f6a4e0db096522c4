"""The whole emulated world of one run. Build it inside a sandbox; it goes when that does."""

import math
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from controller.fabric import RECEIVER_MASK, Wire
from controller.ipc.journal import Journal
from controller.ipc.protocol import Grant, LinkNews
from controller.ipc.records import Record
from controller.ipc.spec import Spec
from testbed.control import ControlPlane
from testbed.dataplane.faults import Faults
from testbed.dataplane.kernel_links import LEAST_DELAY_S, KernelWan
from testbed.dataplane.network import Network
from testbed.dataplane.ovs import OpenVSwitch
from testbed.dataplane.userspace_links import UserspaceWan
from testbed.machine import datapath, guest_timers, system
from testbed.machine.processes import take_down
from testbed.measurement.circulation import Circulation
from testbed.measurement.probes import Probes
from testbed.measurement.taps import FRAMES, Packets, PlainTap, Tap, join
from testbed.packets import FRAME_BYTES, PACKET_MBIT
from testbed.settings import Emulation
from testbed.traffic.broker_shim import Shim
from testbed.traffic.declared_demands import Declarations, Pins, serve_directly
from testbed.traffic.hosts import FLOOD, BucketRates, Hosts
from testbed.traffic.iperf import PATIENCE_S, Batches, Iperf
from testbed.traffic.plain_hosts import resolve
from testbed.traffic.programs import Programs
from testbed.traffic.streams import Stream
from testbed.traffic.transfers import Transfers
from topos.errors import SwanbedError
from topos.model import Link, Pair, Topology, TrafficClass

SET_UP_BITS_PER_S = 96_000  # a paused or tiny stream must still open its connections
DRAIN_S = 30  # the longest wait for the queues to empty after a run
OPENING_S = 0.02  # twice the time between two looks of `system.wait_until`
TAP_S = 0.15  # a tap is read every 0.1 s
MOST_FRAMES = 1 << 20


class Testbed:
    """Starts a run's switches, links, hosts, taps and control plane, with no traffic yet.

    `to_kill` names the control-plane processes that the run will kill, which get backups.
    `peaks_mbps` is each stream's highest demand, by which the taps are sized. `widest` is the
    network with each link at the highest capacity that it will have.
    """

    __test__ = False

    def __init__(
        self,
        spec: Spec,
        emulation: Emulation,
        streams: Sequence[Stream],
        declarations: Declarations,
        folder: Path,
        to_kill: Collection[str],
        peaks_mbps: Sequence[float],
        widest: Topology,
    ) -> None:
        self.spec, self.folder, self._widest = spec, folder, widest
        self._links = LinkNews()
        self.virtual = emulation.is_virtual
        self.fabric = spec.fabric
        self.streams = streams
        self._declarations = declarations
        self._enforcing = threading.Lock()
        self._sending = False
        self._shims: list[Shim] = []
        self._journal = Journal(spec.journal)
        self._news: list[Record] = []
        self._set_up_packets: list[Packets] = []

        logs = folder / "logs"
        if self.virtual:
            fastest_mbps = max((k.capacity_mbps for k in widest.links), default=1) / widest.planes
            guest_timers.set_step(PACKET_MBIT / (fastest_mbps * spec.scale))
        if not spec.control.brokers and not self.fabric.plain:
            serve_directly(spec.socket("hosts"), declarations, self._enforce)
        chosen = datapath.choose(emulation.datapath)
        told = spec.model_copy(update={"queues_follow_rules": chosen == "kernel"})
        self.control_plane = ControlPlane(told, logs, to_kill)
        # The kernel's cached flows see what an ingress has learned only when counters are read.
        self.ovs = OpenVSwitch(logs, fresh_counters=spec.control.brokers or chosen == "kernel")
        self.network = Network(self.fabric, chosen)
        # An application may put any sender in any queue, so none is sized for its senders.
        senders = [] if self.fabric.plain else [stream.sender for stream in streams]
        self.wan = (
            KernelWan(self.network, emulation, spec.scale, senders)
            if self.network.datapath == "kernel"
            else UserspaceWan(self.fabric, emulation, spec.scale, logs, senders)
        )
        self.hosts = Hosts(self.network, streams, spec.scale, widest, self.virtual)
        with ThreadPoolExecutor(16) as pool:  # each waits some milliseconds for the kernel
            ports = map(self.network.host_port, self.network.hosts)
            frames = (self._tap_frames(site, peaks_mbps) for site in self.network.hosts)
            whole = [stream.address for stream in streams if stream.source]
            self.taps: list[Tap] = list(
                pool.map(PlainTap, ports, frames, map(self.fabric.host_address, self.network.hosts))
                if self.fabric.plain
                else pool.map(partial(Tap, whole=whole), ports, frames)
            )
        self.control_plane.await_agent()  # a switch that finds no one waits a second to try again
        self.network.start_switches()
        self.wan.attach()
        if spec.control.bfd:
            self.network.start_bfd(spec.control.detection_s)
            system.wait_until(self.network.bfd_is_up, "BFD to come up on every link")
            spec.bfd_mark.touch()
        self.ovs.adopt_port_sockets()
        self.probes = Probes(self.network, logs / "prober.log", emulation.probe_period_s)
        self.faults = Faults(self.network, self.wan if isinstance(self.wan, KernelWan) else None)
        batches = Batches(streams) if self.virtual else None
        self.iperf = Iperf(self.network, folder / "raw", batches)
        true_rate = self.virtual and spec.scale == 1
        pace = None if true_rate else lambda index: min(self.hosts.limit(index))
        self.transfers = Transfers(self.network, spec.scale, pace)
        self.programs = Programs(self.network)
        self._circulation = self._watch_ports() if self.fabric.plain else None
        self.unserved: list[int] = []
        """The streams that could not connect through the user's application."""

    def start_traffic(
        self, peaks_mbps: Sequence[float], warm_up_s: float, duration_s: float
    ) -> float:
        """Open every connection and send at the first allocation.

        `peaks_mbps` is each stream's highest demand. Returns the `time.monotonic()` reading that is
        the run's time 0, which is `warm_up_s` from now.
        """
        timeout_s = 60 + len(self.streams) / 2
        plain = self.iperf.lenient = self.fabric.plain
        routed = self._await_application() if plain else self._await_allocation(timeout_s)
        # iperf3 cannot start without an answer, so a pair with no path has no sender.
        streams = [stream for stream in self.streams if stream.sender.flow.pair in routed]
        self.hosts.silence({s.index for s in self.streams} - {s.index for s in streams})
        rates = self._declarations.rates()
        floor = SET_UP_BITS_PER_S / 1e6 / self.spec.scale
        wanted = self._declarations.wanted
        # At full rate, UDP would overflow the taps, which no one reads while iperf3 starts.
        slow = {s.index for s in streams if self.virtual and s.sender.protocol == "udp"}
        opening = {i: floor if i in slow else max(wanted[i], floor) for i in rates}
        self.hosts.set_limits({i: BucketRates(opening[i], max(rates[i], floor)) for i in rates})
        if self.virtual:  # waiting is free, and TCP would take a later delay for congestion
            self.wan.start_delay()
        transfers = [stream for stream in streams if stream.sender.transfer_bytes]
        unopened = self.transfers.connect(transfers, PATIENCE_S if plain else timeout_s, plain)
        steady = [stream for stream in streams if stream.sender.is_steady]
        peaks = [peaks_mbps[stream.index] * self.spec.scale * 1e6 for stream in steady]
        self._start_iperf(steady, peaks, timeout_s + warm_up_s + duration_s + DRAIN_S)
        self._await_packets(steady, timeout_s)
        self.iperf.lenient = False
        if plain:
            opened = {stream.index for stream in streams} - unopened - self.iperf.abandoned
            self.unserved = [stream.index for stream in self.streams if stream.index not in opened]
            self.hosts.silence(self.unserved)
        self.iperf.lower_priority()
        if any(min(wanted[s.index], rates[s.index]) < floor for s in streams) and self._backlog():
            # What was sent above its rate, to open connections, must not arrive during the run.
            self.hosts.set_demands(dict.fromkeys(wanted, 0))
            system.wait_until(lambda: not self._backlog(), "set-up traffic to drain", timeout_s)
        if not self.virtual:
            self.wan.start_delay()
        self.faults.set_standing_loss(self._wires_of(self.fabric.topology.links))
        self.hosts.set_demands(wanted)
        self._sending = True
        self._enforce()
        if self.spec.control.brokers:
            limited = [s for s in self.streams if s.sender.cls != TrafficClass.INTERACTIVE]
            sites = list(dict.fromkeys(stream.sender.src for stream in limited))
            for turn, site in enumerate(sites):
                own = [stream for stream in limited if stream.sender.src == site]
                phase = (turn + 0.5) / len(sites)
                self._shims.append(Shim(self.spec, self.hosts, own, rates, phase))
        zero = time.monotonic() + warm_up_s
        self.spec.set_zero(zero)
        return zero

    def change_traffic(self, demands: Mapping[int, float], pins: Pins) -> None:
        """Set new demands, in Mbit/s by stream index, and pin or release flows' splits.

        The controller is told of the splits at once, and of the demands too if there are no
        brokers.
        """
        for index, mbps in demands.items():
            self.iperf.raise_pacing(self.streams[index], mbps * self.spec.scale * 1e6)
        self.hosts.set_demands(demands)
        self._declarations.wanted |= demands
        self._declarations.pins |= pins
        claims = set()
        if not self.spec.control.brokers:
            claims = {self.streams[index].sender.claim for index in demands}
            self._enforce()
        changed = [d for d in self._declarations.demands() if d.claim in claims or d.flow in pins]
        if changed:
            self.control_plane.post("/demands", changed)  # a backup will ask for itself

    def change_links(self, links: Sequence[Link], drains: Mapping[Pair, bool]) -> None:
        """Give link directions new settings, drain links or stop that, and tell the controller."""
        if wires := self._wires_of(links):
            self.wan.change(wires)
            self.faults.set_standing_loss(wires)
        self._links = self._links.with_links(links)
        for link, drained in drains.items():
            self._links = self._links.with_drain(link, drained)
        self.spec.set_link_news(self._links)
        self.control_plane.post("/links")

    def _wires_of(self, links: Sequence[Link]) -> dict[Wire, Link]:
        return {Wire(*k.pair, plane): k for k in links for plane in range(self.fabric.planes)}

    def news(self) -> list[Record]:
        """What the control plane has written in its journal since the last call."""
        news, self._news = self._news + self._journal.news(), []
        return news

    def read_taps(self) -> Packets:
        """The packets seen since the last call; at the first, those of set-up too."""
        earlier, self._set_up_packets = self._set_up_packets, []
        return join([*earlier, *(tap.read() for tap in self.taps)])

    def unread_packets(self) -> int:
        """Return how many packets a switch, the relay or a tap was too slow to read."""
        missed = sum(tap.missed() for tap in self.taps)
        return self.ovs.unread_packets() + self.wan.unread_packets() + missed

    def duplicates(self) -> int:
        """Return how many packets have arrived at their host again."""
        return sum(tap.duplicates for tap in self.taps if isinstance(tap, PlainTap))

    def check(self) -> None:
        """Raise if a part of the testbed has died."""
        if self._circulation and self._circulation.problem:
            raise SwanbedError(self._circulation.problem)
        for process in (self.ovs.daemon, self.ovs.database):
            if process.poll() is not None:
                raise SwanbedError(f"Open vSwitch stopped: {system.last_line(self.ovs.log)}")
        for name, helper in (("probe sender", self.probes.process), ("relay", self.wan.relay)):
            if helper and helper.poll() is not None:
                raise SwanbedError(f"the {name} stopped")
        for shim in self._shims:
            if shim.error:
                raise shim.error
        self.control_plane.check()
        self.iperf.check()

    def close(self) -> None:
        """Take everything down quickly. Without this the sandbox's end does it, but slowly."""
        self.control_plane.stop()  # first, or it would log the switches' end as a fault
        take_down(
            [self.probes.process, self.wan.relay, self.ovs.daemon],
            [*self.ovs.closers(), *self.hosts.closers(), *(tap.close for tap in self.taps)],
        )

    def _start_iperf(
        self, streams: Sequence[Stream], peaks: Sequence[float], lifetime_s: float
    ) -> None:
        if not self.virtual:
            return self.iperf.start(streams, peaks, lifetime_s)
        assert isinstance(self.wan, KernelWan)
        # A UDP socket must be set up for batches after iperf3 opens it and before data is written.
        # Its greeting to the server comes in between, so that is held up for long enough.
        udp = [stream for stream in streams if stream.sender.protocol == "udp"]
        sites = sorted({stream.sender.src for stream in udp})
        self.wan.delay_hosts(sites, OPENING_S)
        self.iperf.start(streams, peaks, lifetime_s)
        self.iperf.cut_datagrams(udp)
        self.wan.delay_hosts(sites, LEAST_DELAY_S)

    def _tap_frames(self, site: str, peaks_mbps: Sequence[float]) -> int:
        """Return room for `TAP_S` of all that a site's host may send and receive."""
        links_mbps = sum(k.capacity_mbps for k in self._widest.links if site in k.pair)
        mbps = sum(
            (peak if math.isfinite(peak) else FLOOD * links_mbps)
            * (2 if stream.sender.protocol == "tcp" else 1)  # with its acknowledgements
            for stream, peak in zip(self.streams, peaks_mbps, strict=True)
            if site in stream.sender.flow.pair
        )
        per_s = mbps * self.spec.scale / PACKET_MBIT
        return min(FRAMES + round(TAP_S * per_s), MOST_FRAMES) if self.virtual else FRAMES

    def _backlog(self) -> int:
        return sum(q.backlog_packets for port in self.wan.read_queues()[1].values() for q in port)

    def _watch_ports(self) -> Circulation:
        hosts = {
            self.network.host_port(site): f"the link to {site}'s host"
            for site in self.network.hosts
        }
        wires = {self.fabric.interface(w): f"the link {w.src} → {w.dst}" for w in self.fabric.wires}
        return Circulation(wires | hosts, hosts, self.faults.cut_all)

    def _await_application(self) -> set[Pair]:
        """Give it time to settle, and return the pairs whose hosts then find each other."""
        if self.virtual:
            self.wan.start_delay()
        until = time.monotonic() + self.spec.control.settle_s
        while (left_s := until - time.monotonic()) > 0:
            self.check()
            time.sleep(min(left_s, 0.1))
        return resolve(self.network, {s.sender.flow.pair for s in self.streams}, self.check)

    def _await_allocation(self, timeout_s: float) -> set[Pair]:
        """Wait for the first allocation, and return the pairs that have a route both ways."""

        def allocated() -> bool:
            self.check()
            self._news += self._journal.news()
            return any(record["kind"] == "allocation" for record in self._news)

        system.wait_until(allocated, "the controller's first allocation", timeout_s)
        grants = self.control_plane.controller.call("GET", "/grants", list[Grant])
        self._declarations.grants = {grant.claim: grant.mbps for grant in grants}
        first = next(record for record in self._news if record["kind"] == "allocation")
        routed = {(path[0], path[-1]) for path in first["routes"]}
        return {pair for pair in routed if pair[::-1] in routed}

    def _await_packets(self, streams: Sequence[Stream], timeout_s: float) -> None:
        silent = {stream.address: stream for stream in streams}

        def unheard() -> list[int]:
            self.check()
            packets = join(tap.read() for tap in self.taps)
            self._set_up_packets.append(packets)
            whole = packets[packets["length"] == FRAME_BYTES]
            for address in silent.keys() & set((whole["dst"] & RECEIVER_MASK).tolist()):
                stream = silent.pop(address)
                # Its packets would only cost time, while farther pairs connect.
                if self.virtual and stream.index not in self.iperf.abandoned:
                    self.iperf.hold(stream)
            return [stream.index for stream in silent.values()]

        self.iperf.wait_for(unheard, "iperf3 to start sending", timeout_s)
        self.iperf.release()

    def _enforce(self) -> None:
        with self._enforcing:
            if self._sending:
                self.hosts.set_allocations(self._declarations.rates())
