"""What a user can ask of a run while it lasts."""

from collections.abc import Iterator
from queue import SimpleQueue
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from controller.ipc.protocol import Body
from experiments.scenario.events import ControlEvent, DemandEvent, SplitEvent
from experiments.scenario.link_events import LinkEvent


class Pacing(Body):
    """`hold` makes each step of an update wait for a `step`, until a `release`."""

    kind: Literal["hold", "release", "step"]


class Cue(Body):
    """`wait` makes each act of the scenario wait for a `next`."""

    kind: Literal["wait", "next"]


class Stop(Body):
    """The command to end the run now, keeping its results."""

    kind: Literal["stop"]


Order = Annotated[
    LinkEvent | DemandEvent | SplitEvent | ControlEvent | Pacing | Cue | Stop,
    Field(discriminator="kind"),
]
"""An event's time is ignored: it happens as soon as it can."""
ORDER: TypeAdapter[Order] = TypeAdapter(Order)
Orders = SimpleQueue[Order]


def pending(orders: Orders | None) -> Iterator[Order]:
    """Yield the commands that are in the queue, without waiting; none if `orders` is None."""
    while orders and not orders.empty():
        yield orders.get_nowait()
