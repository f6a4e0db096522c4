"""A scenario told as a story. Each act shows two ways of doing one thing, and compares them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from experiments.expectation import Selector

Quantity = Literal["throughput", "loss", "lost", "delay_p99", "update_time", "update_steps"]
UNITS: dict[Quantity, str] = {
    "throughput": "Mbit/s",
    "loss": "%",
    "lost": "Mbit",
    "delay_p99": "ms",
    "update_time": "s",
    "update_steps": "steps",
}


class _Frozen(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Scene(_Frozen):
    """A caption from `at_s` on. A scene with a `label` is measured from `from_s` to `until_s`."""

    at_s: float
    caption: str
    label: str | None = None
    from_s: float = 0
    until_s: float = 0


class Comparison(_Frozen):
    """One quantity, of some of the traffic, that is shown for each measured scene."""

    label: str
    measure: Quantity
    traffic: Selector | None = None  # None: all of it


class Act(_Frozen):
    """Scenes in time order, the `result` and `price` that compare them, and what to conclude."""

    title: str
    scenes: tuple[Scene, ...]
    result: Comparison
    price: Comparison | None = None
    lesson: str

    @property
    def start_s(self) -> float:
        """When its first scene begins."""
        return self.scenes[0].at_s

    @property
    def measured(self) -> list[Scene]:
        """The scenes that are compared."""
        return [scene for scene in self.scenes if scene.label]

    @property
    def end_s(self) -> float:
        """When the last of its measurements ends."""
        return max(scene.until_s for scene in self.measured)

    def delayed(self, by_s: float) -> "Act":
        """Return a copy in which everything happens `by_s` later."""
        times = ("at_s", "from_s", "until_s")
        scenes = tuple(
            scene.model_copy(update={key: round(getattr(scene, key) + by_s, 6) for key in times})
            for scene in self.scenes
        )
        return self.model_copy(update={"scenes": scenes})
