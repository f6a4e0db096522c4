"""A scenario told as a story. Each act shows two ways of doing one thing, and compares them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from experiments.scenario.expectations import Selector
from experiments.scenario.form import NAME, Form, Spelling, by_key, parsed, read
from experiments.scenario.traffic import World
from experiments.scenario.tree import Value

Prose = Annotated[str, parsed(str.strip, NAME)]
Quantity = Literal["throughput", "loss", "lost", "delay_p99", "update_time", "update_steps"]
UNITS: dict[Quantity, str] = {
    "throughput": "Mbit/s",
    "loss": "%",
    "lost": "Mbit",
    "delay_p99": "ms",
    "update_time": "s",
    "update_steps": "steps",
}


class Scene(Form):
    """A caption from `at` on. A scene with a `label` is measured between `from` and `until`."""

    at_s: float
    caption: Prose
    label: str | None = None
    from_s: float = Field(default_factory=lambda scene: scene["at_s"] if scene["label"] else 0)
    until_s: float = 0

    def check(self, value: Value, world: World) -> None:
        """Refuse a scene that outlasts the run, or measures no span."""
        if max(self.at_s, self.from_s, self.until_s) > world.duration_s:
            value.fail(f"the scene goes past the end, at {world.duration_s:g} s")
        measured = any(map(value.has, ("label", "from", "until")))
        if measured and not (self.label and self.at_s <= self.from_s < self.until_s):
            value.fail("a measured scene needs a `label`, and an `until` after its `at` and `from`")


class Comparison(Form):
    """One quantity, of some of the traffic, that is shown for each measured scene."""

    label: str
    measure: Quantity
    traffic: Selector | None = None  # None: all of it

    def written(self) -> dict[str, Any]:
        """Return it as a file has it, with the keys of its traffic among its own."""
        return by_key(self, "traffic") | by_key(self.traffic or Selector())


class _Compared(Selector):
    """One quantity, of the traffic that matches, that is shown for each measured scene."""

    label: str
    measure: Quantity


def _comparison(value: Value, world: World) -> Comparison:
    form = read(value, _Compared, world)
    return Comparison(label=form.label, measure=form.measure, traffic=form.resolve(value, world))


_Comparison = Annotated[Comparison, Spelling(_comparison, _Compared)]


class Act(Form):
    """Scenes in time order, the `result` and `price` that compare them, and what to conclude."""

    title: str
    scenes: tuple[Scene, ...]
    result: _Comparison
    price: _Comparison | None = None
    lesson: Prose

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

    def check(self, value: Value, world: World) -> None:
        """Refuse an act that does not compare two scenes."""
        if len(self.measured) != 2:
            value.at("scenes").fail("an act compares two scenes, so exactly two need a `label`")

    def written(self) -> dict[str, Any]:
        """Return its item of `acts`."""
        scenes = [s if s.label else by_key(s, "from_s", "until_s") for s in self.scenes]
        compared = {key: each.written() for key, each in self if isinstance(each, Comparison)}
        return by_key(self) | {"scenes": scenes} | compared


def read_acts(section: Value, world: World) -> tuple[Act, ...]:
    """Read the `acts` list, checking it against the scenario's traffic and length."""
    acts, free_s = [], 0.0
    for item in section.items():
        acts.append(act := read(item, Act, world))
        times = [free_s, *(scene.at_s for scene in act.scenes)]
        if times != sorted(times):
            item.at("scenes").fail("scenes must be in time order, and after the act before")
        free_s = max(act.end_s, times[-1] + 0.1)
    return tuple(acts)
