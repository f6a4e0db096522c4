"""Play a stored run again, and find where the two first differ."""

import json
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from experiments.play import RunRequest
from experiments.results import Results
from experiments.summary import Figures, Judged
from topos.errors import InputError

FILES = ("samples.csv", "links.csv", "delays.csv", "events.jsonl")
FIGURES = (*Figures.__annotations__, *Judged.__annotations__)


class Verification(NamedTuple):
    """The first `difference`, if there is one, and each version that differs: then, and now."""

    difference: str | None
    versions: dict[str, tuple[str | None, str | None]]

    def __str__(self) -> str:
        changes = [
            f"{name} was {then or 'not recorded'}, and is {now or 'not used'}."
            for name, (then, now) in self.versions.items()
        ]
        return "\n".join([self.difference or "", *(changes or ["No recorded version differs."])])


def verified(folder: Path, allow_code: bool) -> Verification:
    """Raises an InputError for a run that no machine could repeat exactly."""
    stored = Results(folder)
    summary = stored.summary
    if summary.get("live") or summary.get("clock") == "real":
        how = "was watched live" if summary.get("live") else "used the real clock"
        raise InputError(
            f"{folder} {how}, so it cannot be repeated exactly. "
            "Only simulations and runs on the virtual clock can be verified"
        )
    scenario = stored.scenario
    if not isinstance(scenario.control.solve_time_s, float | int):
        scenario = scenario.with_control(solve_time_s=stored.solve_times_s)
    request = RunRequest(
        scenario=scenario,
        simulate=summary["mode"] == "simulated",
        captured=tuple(summary.get("captured", ())),
        allow_code=allow_code,
    )
    with tempfile.TemporaryDirectory(prefix="swanbed-") as scratch:
        again = request.play(Path(scratch), illustrate=False)
        then, now = _versions(stored), _versions(again)
        versions = {k: (then.get(k), now.get(k)) for k in then | now if then.get(k) != now.get(k)}
        return Verification(first_difference(stored, again), versions)


def _versions(run: Results) -> dict[str, str]:
    return {**run.summary["versions"], "Python": run.summary["host"]["python"]}


def first_difference(stored: Results, again: Results) -> str | None:
    """Return the first line in which two runs' data or figures differ, if there is one."""
    for name in (*FILES, "the figures"):
        pairs = zip_longest(_lines(stored, name), _lines(again, name), fillvalue="nothing")
        for number, (then, now) in enumerate(pairs, 1):
            if then != now:
                place = f"{name}, line {number}" if name in FILES else "summary.json"
                column = next(n for n, (a, b) in enumerate(zip_longest(then, now)) if a != b)
                start = max(column - 100, 0)  # a record can be long
                then, now = (line[start : start + 200] for line in (then, now))
                return f"{place}:\n  stored: {then}\n  now:    {now}"
    return None


def _lines(run: Results, name: str) -> list[str]:
    if name in FILES:
        return run.whole_lines(name).decode(errors="replace").splitlines()
    summary = dict(run.summary)
    return [line for key in FIGURES for line in _leaves(key, summary.get(key))]


def _leaves(path: str, value: object) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{path}.{key}", item)
    else:
        yield f"{path} = {json.dumps(value)}"
