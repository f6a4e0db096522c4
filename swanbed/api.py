"""Build, run and read scenarios from Python. Bad input raises InputError."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from experiments.loader.file import load_scenario, parse_scenario
from experiments.report.reading import read_run
from experiments.results import Results
from experiments.scenario import Scenario
from topos.errors import InputError, SwanbedError

if TYPE_CHECKING:
    from swanbed.dataframes import Frames

__all__ = [
    "InputError",
    "Results",
    "Scenario",
    "SwanbedError",
    "build",
    "frames",
    "load",
    "read",
    "report",
    "run",
]
Place = str | os.PathLike[str]


def load(source: Place) -> Scenario:
    """A built-in scenario, a scenario file, or what a run's folder played."""
    return load_scenario(os.fspath(source))


def build(name: str = "scenario", **sections: Any) -> Scenario:
    """The keywords are those of a scenario file, and are checked as a file's are."""
    plain = json.loads(json.dumps(sections, default=_plain))
    return parse_scenario(yaml.safe_dump(plain, sort_keys=False, allow_unicode=True), name)


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        return value.tolist()
    raise InputError(f"a scenario holds text, numbers, lists and dicts, not {value!r}")


def run(
    scenario: Scenario | Place,
    out: Place | None = None,
    *,
    simulate: bool = False,
    scale: float | None = None,
) -> Results:
    """Play a scenario into a new folder. Emulation needs root; the simulator does not."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    folder = None if out is None else Path(out)
    if scale is not None:
        if simulate:
            raise InputError("scale is for real packets; the simulator uses the nominal rates")
        if not 0 < scale < math.inf:
            raise InputError(f"scale must be a positive number, not {scale:g}")
        scenario = scenario.with_emulation(scale=scale)
    if simulate:
        from experiments.simulation import run as simulation

        return simulation.simulate(scenario, folder)
    from experiments.emulation import run as runner  # imports what is Linux's alone

    return runner.run_scenario(scenario, folder)


def read(folder: Place) -> Results:
    """A run's results, even if it was cut short."""
    return read_run(Path(folder))


def frames(run: Results | Place) -> "Frames":
    """A run's samples, links, flows, events and impact, as pandas tables."""
    if find_spec("pandas") is None:
        raise SwanbedError("this needs pandas: pip install pandas")
    from swanbed.dataframes import frames_of

    return frames_of(read(_folder(run)))


def report(*runs: Results | Place, out: Place | None = None, plots: Sequence[str] = ()) -> Path:
    """As `swanbed report`. Returns the page's path."""
    from experiments.report.export import export  # matplotlib is slow to import

    formats = [plots] if isinstance(plots, str) else plots
    return export(list(map(_folder, runs)), None if out is None else Path(out), formats).page


def _folder(run: Results | Place) -> Path:
    return run.folder if isinstance(run, Results) else Path(run)
