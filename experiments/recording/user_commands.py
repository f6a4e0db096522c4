"""What a user can ask of a run while it lasts."""

from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from experiments.scenario import ControlEvent, DemandEvent, LinkEvent


class Pacing(BaseModel):
    """`hold` makes each step of an update wait for a `step`, until a `release`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["hold", "release", "step"]


class Cue(BaseModel):
    """`wait` makes each act of the scenario wait for a `next`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["wait", "next"]


class Stop(BaseModel):
    """The command to end the run now, keeping its results."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["stop"]


Order = Annotated[
    LinkEvent | DemandEvent | ControlEvent | Pacing | Cue | Stop, Field(discriminator="kind")
]
"""An event's time is ignored: it happens as soon as it can."""
ORDER: TypeAdapter[Order] = TypeAdapter(Order)
Orders = SimpleQueue[Order]


def pending(orders: Orders | None) -> Iterator[Order]:
    """Yield the commands that are in the queue, without waiting; none if `orders` is None."""
    try:
        while orders:
            yield orders.get_nowait()
    except Empty:
        return
