"""A scenario's acts in the terminal: each caption as its time comes, and each act's numbers."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from experiments.analysis.acts import figures_of
from experiments.output import stderr
from experiments.report import tables
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.summary import ActFigures
from testbed.messages import Message
from topos.errors import InputError


class Story:
    """A listener that prints a run's captions and results on stderr."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._folder = Path()
        self._shown: set[tuple[int, int | None]] = set()  # by act: a scene, or None for its end
        self._waiting_act = len(scenario.acts)

    def __call__(self, message: Message) -> None:
        match message["kind"]:
            case "start":
                self._folder = Path(message["folder"])
            case "waiting":
                self._waiting_act = message["act"]
            case "resumed":
                self._waiting_act = len(self._scenario.acts)
                self._scenario = self._scenario.delayed(message["from_s"], message["by_s"])
        if (time_s := message.get("time_s", -1)) >= 0:
            self._show_due(time_s, sampled=message["kind"] == "progress")

    def _show_due(self, time_s: float, sampled: bool) -> None:
        for number, act in enumerate(self._scenario.acts[: self._waiting_act]):
            for place, scene in enumerate(act.scenes):
                if scene.at_s <= time_s and self._is_new(number, place):
                    if not place:
                        stderr().print(f"\nAct {number + 1}. {act.title}", style="bold underline")
                    stderr().print(f"\n{scene.caption}", style="bold")
            if sampled and act.end_s <= time_s + 1e-6 and self._is_new(number, None):
                with contextlib.suppress(InputError):  # the folder may be on a server
                    stderr().print("", *lines(figures_of(act, Results(self._folder))), sep="\n")

    def _is_new(self, act: int, scene: int | None) -> bool:
        new = (act, scene) not in self._shown
        self._shown.add((act, scene))
        return new


def lines(act: ActFigures) -> Sequence[str]:
    """Return an act's numbers side by side, and then its lesson."""
    rows = [("", *act["scenes"]), *tables.act_rows(act)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join([f"  {label:<{widths[0]}}", *map(str.rjust, cells, widths[1:])])
        for label, *cells in rows
    ]
    return [*table, act["lesson"]]
