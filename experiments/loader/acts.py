"""A scenario's `acts`."""

from typing import cast

from experiments.acts import UNITS, Act, Comparison, Quantity, Scene
from experiments.loader.expect import TRAFFIC_KEYS, read_selector
from experiments.loader.tree import Value
from experiments.scenario import Scenario
from topos import units

ACT_KEYS = ("title", "scenes", "result", "lesson")
SCENE_KEYS = ("label", "from", "until")


def read_acts(section: Value, scenario: Scenario) -> tuple[Act, ...]:
    """Read the `acts` list, checking it against the scenario's traffic and length."""
    acts: list[Act] = []
    for item in section.items():
        fields = item.fields(ACT_KEYS, ("price",))
        scenes = tuple(_scene(each, scenario.duration_s) for each in fields["scenes"].items())
        if sum(bool(scene.label) for scene in scenes) != 2:
            fields["scenes"].fail("an act compares two scenes, so exactly two need a `label`")
        times = [scene.at_s for scene in scenes]
        if acts:
            times.insert(0, max(acts[-1].end_s, acts[-1].scenes[-1].at_s + 0.1))
        if times != sorted(times):
            fields["scenes"].fail("scenes must be in time order, and after the act before")
        acts.append(
            Act(
                title=fields["title"].text(),
                scenes=scenes,
                result=_comparison(fields["result"], scenario),
                price=_comparison(fields["price"], scenario) if "price" in fields else None,
                lesson=fields["lesson"].text().strip(),
            )
        )
    return tuple(acts)


def _scene(item: Value, duration_s: float) -> Scene:
    fields = item.fields(("at", "caption"), SCENE_KEYS)
    times = {f"{k}_s": fields[k].read(units.time_s) for k in ("at", "from", "until") if k in fields}
    if max(times.values()) > duration_s:
        item.fail(f"the scene goes past the end, at {duration_s:g} s")
    if fields.keys() & set(SCENE_KEYS):
        times.setdefault("from_s", times["at_s"])
        if "label" not in fields or not times["at_s"] <= times["from_s"] < times.get("until_s", 0):
            item.fail("a measured scene needs a `label`, and an `until` after its `at` and `from`")
    label = fields["label"].text() if "label" in fields else None
    return Scene(caption=fields["caption"].text().strip(), label=label, **times)


def _comparison(item: Value, scenario: Scenario) -> Comparison:
    fields = item.fields(("label", "measure"), TRAFFIC_KEYS)
    return Comparison(
        label=fields["label"].text(),
        measure=cast(Quantity, fields["measure"].choice(UNITS)),
        traffic=read_selector(item, fields, scenario),
    )
