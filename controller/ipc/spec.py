"""What every process of the control plane is told when it starts."""

import math
import time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from controller.fabric import Fabric
from controller.ipc.protocol import Claim, Demand
from controller.settings import Control
from topos.model import Topology

OPENFLOW_PORT = 6653


class Receiver(NamedTuple):
    """An address that one host of a service sends to, by which the switches can count it."""

    claim: Claim
    address: int


class Spec(BaseModel):
    topology: Topology
    control: Control
    demands: tuple[Demand, ...]  # as declared for time 0
    sockets: Path  # the folder of the REST sockets
    state: Path  # the folder of the locks and of time 0
    journal: Path
    brokers: dict[str, str] = {}  # by service: the name of its broker's socket
    receivers: tuple[Receiver, ...] = ()
    scale: float = 1
    delays_s: dict[str, float] = {}  # by site: one way from the controller
    slow_switches_s: dict[str, float] = {}

    @cached_property
    def fabric(self) -> Fabric:
        return Fabric(self.topology)

    def socket(self, name: str) -> Path:
        return self.sockets / f"{name}.sock"

    def lock(self, name: str) -> Path:
        """Its holder is the primary, and has written its process id there."""
        return self.state / f"{name}.lock"

    def set_zero(self, clock: float) -> None:
        draft = self.state / "zero.new"
        draft.write_text(repr(clock))
        draft.replace(self.state / "zero")

    def tick(self, period_s: float, lead_s: float = 0) -> int:
        """How many periods have passed since time 0; -1 before it. Backups keep the same beat."""
        try:
            zero = float((self.state / "zero").read_text())
        except FileNotFoundError:
            return -1
        return max(-1, math.floor((time.monotonic() + lead_s - zero) / period_s))
