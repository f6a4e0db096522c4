"""Build, run and read scenarios from Python. Bad input raises InputError."""

# ruff: noqa: E402
import csv
import json
import math
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from swanbed._shadowing import refuse_shadows

refuse_shadows()  # before the imports that a user's file could take over

from controller.planning.planner import reread_schemes
from controller.te import plugins
from controller.te.model import Scheme
from experiments import extras
from experiments.loader.file import load_scenario, parse_scenario
from experiments.report.reading import read_run
from experiments.results import Results
from experiments.scenario import Scenario
from topos.errors import InputError
from topos.model import Topology
from topos.objects import as_matrices, as_topology
from topos.serial import topology_to_json
from topos.text import as_text

if TYPE_CHECKING:
    from swanbed.dataframes import Frames

Place = str | os.PathLike[str]


def load(source: Place, *, allow_code: bool = False) -> Scenario:
    """Return the scenario that `source` names.

    `source` is a built-in name such as "smoke", a YAML file, or the folder of an earlier run,
    which gives the scenario that it played. A built-in name wins over a file of that name.

    `allow_code` trusts the code that `source` names. Without it none is run: a `mininet:` network
    is refused here, and a scheme, a command or an application by `run`.
    """
    reread_schemes()
    return load_scenario(os.fspath(source), (), allow_code)


def build(name: str = "scenario", **sections: Any) -> Scenario:
    """Return a scenario called `name`, made from keywords in place of a file.

    `sections` are the keys of a scenario file, and are checked in the same way. `topology`,
    `duration` and `traffic` are required. Paths are relative to the current folder. The topology
    may also be a Topology or a networkx graph, the traffic an array or a data frame, and the
    scheme a function. Code that is named here needs no `allow_code`.
    """
    reread_schemes()
    with tempfile.TemporaryDirectory(prefix="swanbed-") as folder:
        sections = _with_files(sections, Path(folder))
        plain = json.loads(json.dumps(sections, default=_plain))
        return parse_scenario(yaml.safe_dump(plain, sort_keys=False, allow_unicode=True), name)


def _with_files(sections: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The sections with objects written to files, so that one loader checks all."""
    network, traffic = sections.get("topology"), sections.get("traffic")
    if isinstance(network, Topology) or hasattr(network, "is_directed"):
        network = as_topology(network)
        (file := folder / "network.json").write_text(json.dumps(topology_to_json(network)))
        sections = sections | {"topology": file}
    if len(getattr(traffic, "shape", ())) > 1:
        if isinstance(network, Mapping):
            raise InputError("with an array or a data frame as traffic, give the topology itself")
        series = as_matrices(traffic, as_topology(network))
        with (file := folder / "demands.csv").open("w", encoding="utf-8", newline="") as out:
            csv.writer(out).writerow(("matrix", "src", "dst", "class", "demand_mbps"))
            for step, matrix in enumerate(series):
                rows = ((step, *map(as_text, flow), mbps) for flow, mbps in matrix.items())
                csv.writer(out).writerows(row for row in rows if row[-1] or len(series) > 1)
        each = {"series": file, "each": series.step_s} if len(series) > 1 else {"file": file}
        sections = sections | {"traffic": each}
    return sections


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if callable(value) or isinstance(value, Scheme):
        return plugins.name_for(value)
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        return value.tolist()
    raise InputError(f"a scenario holds text, numbers, lists and dicts, not {value!r}")


def run(
    scenario: Scenario | Place,
    out: Place | None = None,
    *,
    simulate: bool = False,
    scale: float | None = None,
    clock: str | None = None,
    allow_code: bool = False,
) -> Results:
    """Play `scenario`, which may be anything that `load` takes, and return its results.

    `out` is a new or empty folder for them; None makes one under runs/. `simulate` uses the
    flow-level simulator. Otherwise real packets are sent, which needs Linux, at `scale` times the
    scenario's rates; None leaves that to the scenario, or else chooses it. The `clock` "real" needs
    root. The first run on "virtual", which TCP gets by default, builds a kernel in some minutes.
    Code that only a scenario's file or a run's folder names is refused without `allow_code`.

    A run that fails raises SwanbedError. One that is degraded or misses an expectation does not:
    see `fidelity` and `expectations` in its `summary`.
    """
    from experiments.play import RunRequest  # the simulator is slow to import

    scenario = playable(scenario, (), simulate, scale, clock, allow_code)
    job = RunRequest(scenario=scenario, simulate=simulate, allow_code=allow_code)
    return job.play(None if out is None else Path(out))


def playable(
    scenario: Scenario | Place,
    assignments: Sequence[str],
    simulate: bool,
    scale: float | None,
    clock: str | None,
    allow_code: bool,
    more_events: bool = False,
) -> Scenario:
    """Return the scenario that `run`, the command or the fixture plays with these options."""
    from experiments.play import load_playable, on_clock

    reread_schemes()
    if not isinstance(scenario, Scenario):
        scenario = load_playable(
            os.fspath(scenario), assignments, simulate, allow_code, more_events
        )
    elif assignments:
        raise InputError("settings go with a scenario's name or file, not with a Scenario")
    if scale is not None:
        if simulate:
            raise InputError("a scale is for real packets; the simulator uses the nominal rates")
        if not 0 < scale < math.inf:
            raise InputError(f"scale must be a positive number, not {scale:g}")
        scenario = scenario.with_emulation(scale=scale)
    return on_clock(scenario, clock, simulate)


def read(folder: Place) -> Results:
    """Return the results in a run's `folder`, even if it was cut short. No file is changed."""
    return read_run(Path(folder))


def frames(run: Results | Place) -> "Frames":
    """Return pandas tables of the samples, links, flows, events and impact of a run.

    `run` is its results or its folder. Raises SwanbedError if pandas is not installed.
    """
    extras.require("pandas", "`frames` needs pandas")
    from swanbed.dataframes import frames_of

    return frames_of(read(_folder(run)))


def report(*runs: Results | Place, out: Place | None = None, plots: Sequence[str] = ()) -> Path:
    """Write an HTML report of one run, or a comparison of several, and return its path.

    `runs` are results or folders, or one evaluation's folder. `out` is the .html file; None means
    report.html in that folder, or comparison.html in the current one. `plots` lists the formats
    (pdf, svg, png) in which the figures are also saved beside it.
    """
    from experiments.evaluation.report import export  # matplotlib is slow to import

    formats = [plots] if isinstance(plots, str) else plots
    return export(list(map(_folder, runs)), None if out is None else Path(out), formats).page


def _folder(run: Results | Place) -> Path:
    return run.folder if isinstance(run, Results) else Path(run)
