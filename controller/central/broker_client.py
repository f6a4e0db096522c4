"""The controller's side of the brokers."""

import contextlib
from collections.abc import Mapping
from typing import TypeVar

from controller.ipc.protocol import Claim, Demand, Grant
from controller.ipc.rest import Peer, PeerError
from controller.ipc.spec import Spec
from topos.model import TrafficClass

T = TypeVar("T")


class Brokers:
    """A broker that does not answer is passed over: its hosts stop, and its backup asks anew."""

    def __init__(self, spec: Spec) -> None:
        self._peers = {name: Peer(spec.socket(name)) for name in set(spec.brokers.values())}
        self._broker_of = {
            demand.claim: spec.brokers[demand.service]
            for demand in spec.demands
            if demand.cls != TrafficClass.INTERACTIVE
        }
        self.grants: dict[Claim, float] = {}

    def grant(self, grants: Mapping[Claim, float]) -> bool:
        """Returns whether any host must slow down."""
        old, self.grants = self.grants, dict(grants)
        news = [c for c in self._broker_of if c in grants and grants[c] != old.get(c)]
        for name, peer in self._peers.items():
            if body := [Grant.of(c, grants[c]) for c in news if self._broker_of[c] == name]:
                with contextlib.suppress(PeerError):
                    peer.call("PUT", "/allocation", type(None), body)
        return any(grants[claim] < old.get(claim, 0) for claim in news)

    def recall(self) -> list[Demand]:
        """For a backup: take up the grants that the brokers hold, and return their demands."""
        self.grants = {grant.claim: grant.mbps for grant in self._get("/allocation", list[Grant])}
        return self._get("/demands", list[Demand])

    def _get(self, route: str, returns: type[list[T]]) -> list[T]:
        found: list[T] = []
        for peer in self._peers.values():
            with contextlib.suppress(PeerError):
                found += peer.call("GET", route, returns)
        return found
