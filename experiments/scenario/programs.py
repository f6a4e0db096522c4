"""The user's own code in a scenario: commands on hosts, and applications beside the agent.

Reading them runs nothing.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from experiments.scenario.form import NAME, Form, Spelling, by_key
from experiments.scenario.traffic import Class, Demand, Service, Site, World, check_bounded
from experiments.scenario.tree import Value
from topos import names
from topos.model import Flow, TrafficClass
from topos.text import located

if TYPE_CHECKING:
    from experiments.scenario import Scenario

ADDRESS_MARK = "{to}"
"""In a command's arguments, this stands for the address of the site that it talks to."""


def _arguments(value: Value, _: World) -> tuple[str, ...]:
    if not value.is_list or not value.items():
        value.fail("`run` is a list of a program and its arguments, as in [ping, -c, 3, '{to}']")
    for item in value.items():
        if item.is_mapping:
            item.fail(f"put quotes round an argument that has braces, as in '{ADDRESS_MARK}'")
    arguments = tuple("" if item.node.value == "" else item.text() for item in value.items())
    if any("\0" in argument for argument in arguments):
        value.fail("an argument cannot hold a NUL character")
    return arguments


_ARGUMENTS = Spelling(_arguments, {"type": "array", "items": NAME, "minItems": 1})


class _Program(Form):
    site: Site
    run: Annotated[tuple[str, ...], Field(min_length=1), _ARGUMENTS]
    """The program and its arguments. No shell reads them."""
    at_s: float = 0
    timeout_s: float | None = None  # None: it is stopped when the run ends
    folder: str | None = None  # in which it starts; None: the run's folder


class Command(_Program):
    """A program that runs on a site's host."""

    entries: tuple[int, ...] = ()  # the traffic entries of what it sends, and of the answers

    def written(self, scenario: "Scenario") -> dict[str, Any]:
        """Return its item of `commands`."""
        item = by_key(self, "entries")
        if self.entries:
            first, peaks = scenario.traffic[self.entries[0]], scenario.peak_demands()
            item |= {"to": first.dst, "class": first.cls, "service": first.service}
            item |= {"demand": peaks[self.entries[0]], "demand_back": peaks[self.entries[1]]}
        return item


class CommandForm(_Program):
    """A program that runs on a site's host, and its traffic with the site in `to`."""

    to: Site | None = None
    cls: Class = Field(default=TrafficClass.ELASTIC, alias="class")
    demand_mbps: Demand | None = None
    demand_back_mbps: Demand | None = None
    service: Service = "default"

    def check(self, value: Value, world: World) -> None:
        """Refuse a command whose times or keys do not go together."""
        world.check_time(value.at("at"), self.at_s)
        if self.timeout_s == 0:
            value.at("timeout").fail("timeout must be more than 0")
        if self.to is None:
            for key in filter(value.has, ("class", "demand", "demand_back", "service")):
                value.at(key).fail(f"`{key}` goes with `to`, the site that the command talks to")
            if any(ADDRESS_MARK in argument for argument in self.run):
                value.at("run").fail(
                    f"{ADDRESS_MARK} is the address of the site in `to`, and this command has none"
                )
            return
        with located(value.at("to").place):
            names.flow(self.site, self.to, self.cls, world.topology)
        if self.cls is TrafficClass.INTERACTIVE and self.demand_mbps is None:
            value.fail("interactive traffic is never limited by an allocation, so give a `demand`")
        check_bounded(value.at("demand"), self.cls, self.demand_mbps)
        check_bounded(value.at("demand_back"), self.cls, self.demand_back_mbps)
        if 0 in (self.demand_mbps, self.demand_back_mbps):
            value.fail(
                "a command's demand must be above 0 both ways, or not even an answer gets through"
            )

    def resolve(self, value: Value, world: World) -> Command:
        """Return the command, and add to `world` an entry for each direction of its traffic."""
        folder = Path(world.base or "", self.folder or "").resolve()
        if self.folder and not folder.is_dir():
            value.at("folder").fail(f"there is no folder {folder}")
        entries: tuple[int, ...] = ()
        if self.to:
            entries, there = (len(world.traffic), len(world.traffic) + 1), self.demand_mbps
            for pair, mbps, partner in (
                ((self.site, self.to), there or math.inf, entries[1]),
                ((self.to, self.site), self.demand_back_mbps or there or math.inf, entries[0]),
            ):
                at_first_mbps = world.starting(self.at_s, mbps)
                world.add(Flow(*pair, self.cls), at_first_mbps, self, partner=partner)
        own = self.model_dump(include=set(_Program.model_fields), exclude_unset=True)
        return Command.model_validate(own | {"folder": str(folder), "entries": entries})


class App(Form):
    """An os-ken application. Its text is kept, so that a stored run can be played again."""

    name: str = Field(pattern=r"^[^/\\\x00]+\.py$")
    source: str


Code = str | tuple[str, ...] | App
"""What a scenario can have run: a scheme by its name, a command line, or an application."""


def write_apps(apps: Sequence[App], folder: Path) -> list[Path]:
    """Put a scenario's applications in `folder`, and return their files."""
    files = [folder / "apps" / app.name for app in apps]
    for file, app in zip(files, apps, strict=True):
        file.parent.mkdir(exist_ok=True)
        file.write_text(app.source, "utf-8")
    return files
