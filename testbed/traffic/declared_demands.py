"""Hosts that declare their demands to the controller, and obey its answer at once."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from controller.ipc import rest
from controller.ipc.protocol import Claim, Demand, Grant, Share, to_json_rate
from controller.service_broker.shares import in_proportion
from testbed.settings import Sender
from topos.model import Flow

Pins = Mapping[Flow, tuple[Share, ...] | None]


class Declarations:
    """What every sender wants and what its service was granted, as a broker would know it."""

    def __init__(self, senders: Sequence[Sender], pins: Pins) -> None:
        self._senders = senders
        self._hosts: dict[Claim, list[int]] = defaultdict(list)
        for index, sender in enumerate(senders):
            self._hosts[sender.claim].append(index)
        self.wanted = {index: sender.demand_mbps for index, sender in enumerate(senders)}
        self.pins = dict(pins)
        self.grants: dict[Claim, float] = {}

    def demands(self) -> list[Demand]:
        """Return a demand for each claim: its senders' total, with any pinned split."""
        return [
            Demand(
                service=claim.service,
                **claim.flow._asdict(),
                demand_mbps=to_json_rate(sum(self.wanted[index] for index in hosts)),
                weight=self._senders[hosts[0]].weight,
                split=self.pins.get(claim.flow),
            )
            for claim, hosts in self._hosts.items()
        ]

    def rates(self) -> dict[int, float]:
        """Return each sender's share of its grant, by index. With no grant it is infinite."""
        rates: dict[int, float] = {}
        for claim, hosts in self._hosts.items():
            wanted = [self.wanted[index] for index in hosts]
            shares = in_proportion(self.grants.get(claim, math.inf), wanted)
            rates |= zip(hosts, shares, strict=True)
        return rates


def serve_directly(socket: Path, declarations: Declarations, enforce: Callable[[], None]) -> None:
    """Serve a broker's API at `socket`, and call `enforce` as soon as an allocation arrives."""
    app = rest.make_app("swanbed hosts")
    lock = threading.Lock()

    @app.put("/allocation")
    def allocate(grants: list[Grant]) -> None:
        """Returns once the buckets hold these rates."""
        with lock:
            declarations.grants = declarations.grants | {g.claim: g.mbps for g in grants}
            enforce()

    @app.get("/allocation")
    def allocation() -> list[Grant]:
        return [Grant.of(claim, rate) for claim, rate in declarations.grants.items()]

    @app.get("/demands")
    def demands() -> list[Demand]:
        return declarations.demands()

    rest.serve_in_background(app, socket)
