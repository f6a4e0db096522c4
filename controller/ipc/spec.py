"""What every process of the control plane is told when it starts."""

import math
import time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, TypeAdapter

from controller.fabric import Fabric
from controller.ipc.protocol import Claim, Demand, LinkNews
from controller.settings import Control
from topos.model import Topology
from topos.overwriting import replacing

OPENFLOW_PORT = 6653


class Receiver(NamedTuple):
    """An address that one host of a service sends to, by which the switches can count it."""

    claim: Claim
    address: int


class Spec(BaseModel):
    """The description of one run: its network, settings, first demands and shared folders."""

    topology: Topology
    control: Control
    demands: tuple[Demand, ...]  # as declared for time 0
    sockets: Path  # the folder of the REST sockets
    state: Path  # the folder of the lock files, and of the file that holds time 0
    journal: Path
    brokers: dict[str, str] = {}  # by service: the name of its broker's socket
    receivers: tuple[Receiver, ...] = ()
    solve_times: Path | None = None  # where measured times are kept
    virtual: bool = False  # whether the clock is
    scale: float = 1
    delays_s: dict[str, float] = {}  # by site: one way from the controller
    slow_switches_s: dict[str, float] = {}
    apps: tuple[
        Path, ...
    ] = ()  # the user's, which run beside the agent unless `control.app` is set
    queues_follow_rules: bool = True  # whether the datapath obeys `set_queue`

    @cached_property
    def fabric(self) -> Fabric:
        """The names, ports and addresses of the topology's devices."""
        return Fabric(self.topology, plain=bool(self.control.app))

    def socket(self, name: str) -> Path:
        """Return the path of the REST socket of the process called `name`."""
        return self.sockets / f"{name}.sock"

    def lock(self, name: str) -> Path:
        """Return the lock file of the process called `name`. Whoever holds it is the primary."""
        return self.state / f"{name}.lock"

    @property
    def bfd_mark(self) -> Path:
        """The file that the testbed makes once BFD has come up on every link."""
        return self.state / "bfd-up"

    def set_link_news(self, news: LinkNews) -> None:
        """Leave it for the controller in a file, which its backups will find too."""
        with replacing(self.state / "links.json") as draft:
            draft.write_bytes(TypeAdapter(LinkNews).dump_json(news))

    def link_news(self) -> LinkNews:
        """Return what `set_link_news` was last given."""
        file = self.state / "links.json"
        return (
            TypeAdapter(LinkNews).validate_json(file.read_bytes()) if file.exists() else LinkNews()
        )

    def set_zero(self, clock: float) -> None:
        """Tell every process which `time.monotonic()` reading is the run's time 0."""
        with replacing(self.state / "zero") as draft:
            draft.write_text(repr(clock))

    def tick(self, period_s: float, lead_s: float = 0) -> int:
        """Return how many whole periods have passed since time 0, or -1 before it.

        The count is taken `lead_s` from now. Time 0 comes from a file, so backups count alike.
        """
        return math.floor(max(-1, (self.time_s() + lead_s) / period_s))

    def time_s(self) -> float:
        """Return the run's time, or minus infinity while its time 0 is not set."""
        try:
            return time.monotonic() - float((self.state / "zero").read_text())
        except FileNotFoundError:
            return -math.inf
