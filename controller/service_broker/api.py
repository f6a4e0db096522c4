"""A broker's process: its REST interface, and its reports to the controller."""

import contextlib
import threading
import time
from collections.abc import Iterable

from fastapi import FastAPI

from controller.ipc import rest
from controller.ipc.protocol import Ask, Claim, Demand, Grant
from controller.ipc.spec import Spec
from controller.service_broker.shares import POLL_S, REPORT_LEAD_S, Broker, is_sudden
from topos.errors import InputError
from topos.model import TrafficClass


class Service:
    """One service's broker, safe to call from any thread, with its link to the controller."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec = spec
        self._controller = rest.Peer(spec.socket("controller"))
        self._declared = {
            demand.claim: demand
            for demand in spec.demands
            if spec.brokers.get(demand.service) == name and demand.cls != TrafficClass.INTERACTIVE
        }
        self._broker = Broker(spec.control.periods.host_s)
        self._lock = threading.Lock()

    def answer(self, asks: list[Ask]) -> list[Grant]:
        """Answer a host's demands for the next period, in order. An unknown claim is refused."""
        self._check(ask.claim for ask in asks)
        with self._lock:
            rates = self._broker.answer(asks, time.monotonic())
        return [Grant.of(ask.claim, rate) for ask, rate in zip(asks, rates, strict=True)]

    def allocate(self, grants: list[Grant]) -> None:
        """Take the controller's grants, which hosts have within a period. Refuses unknown ones."""
        self._check(grant.claim for grant in grants)
        with self._lock:
            self._broker.allocation |= {grant.claim: grant.mbps for grant in grants}

    def held(self) -> list[Grant]:
        """Return each claim's allocation or, where none is known yet, what its hosts hold."""
        with self._lock:
            return [Grant.of(claim, rate) for claim, rate in self._broker.held().items()]

    def demands(self) -> list[Demand]:
        """Return the hosts' demands added up by claim; nothing until all hosts have been heard."""
        with self._lock:
            measured = (
                self._broker.demands() if self._broker.knows_all_hosts(time.monotonic()) else {}
            )
        return [self._declared[claim].asking(*rates) for claim, rates in measured.items()]

    def report_forever(self) -> None:
        """Send demands to the controller just before each service period ends, or on a jump."""
        periods = self._spec.control.periods
        reported = {claim: demand.mbps for claim, demand in self._declared.items()}
        last_tick = 0
        while True:
            time.sleep(POLL_S)
            with contextlib.suppress(rest.PeerError):  # with no controller, the allocation stands
                if not self._broker.allocation:
                    self._fetch_allocation()
                demands, tick = self.demands(), self._spec.tick(periods.service_s, REPORT_LEAD_S)
                now = {demand.claim: demand.mbps for demand in demands}
                due = tick > last_tick
                if demands and (due or is_sudden(reported, now)):
                    self._controller.call("POST", "/reports", type(None), demands, urgent=not due)
                    reported, last_tick = now, tick

    def _fetch_allocation(self) -> None:
        grants = self._controller.call("GET", "/grants", list[Grant])
        with self._lock:
            fetched = {grant.claim: grant.mbps for grant in grants if grant.claim in self._declared}
            self._broker.allocation = fetched | self._broker.allocation

    def _check(self, claims: Iterable[Claim]) -> None:
        for claim in claims:
            if claim not in self._declared:
                raise InputError(
                    f"this broker has no {claim.flow} of the service {claim.service!r}"
                )


def make_app(service: Service) -> FastAPI:
    """Build the REST interface through which hosts and the controller reach `service`."""
    app = rest.make_app("swanbed broker")
    app.post("/asks")(service.answer)
    app.get("/demands")(service.demands)
    app.get("/allocation")(service.held)
    app.put("/allocation")(service.allocate)
    return app


def main(spec: Spec, name: str) -> None:
    """Run the broker called `name` until the process is killed."""
    service = Service(spec, name)
    rest.serve_in_background(make_app(service), spec.socket(name))
    service.report_forever()
