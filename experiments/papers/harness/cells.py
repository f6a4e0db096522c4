"""A cell is one piece of an experiment's work: a function call or an emulation.

It runs in this process or on a cluster's worker, and its result is stored under its key.
"""

import hashlib
import io
import json
import shutil
import tempfile
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from experiments import archive
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.sweep import worker
from experiments.sweep.model import Row

Say = Callable[[str], None]


def key_of(*parts: object) -> str:
    """Hash values that JSON can hold into the 24 hex digits under which a result is stored."""
    return hashlib.sha256(to_json(parts)).hexdigest()[:24]


@dataclass(frozen=True)
class Computation:
    """A cell that calls a top-level function with the given arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    @cached_property
    def key(self) -> str:
        """The hash of the function's module, name and arguments. A lambda raises TypeError."""
        name = self.function.__qualname__
        if "<" in name:  # two lambdas or closures would have one key
            raise TypeError(f"a cell's function must be at the top of a module, unlike {name}")
        return key_of(self.function.__module__, name, self.arguments)

    def run(self, timeout_s: float, say: Say) -> Row:
        """Call the function and return a row with its `value`. The timeout is not applied."""
        # Through JSON, so that a value is the same whether it is fresh or kept.
        return {"status": "valid", "value": json.loads(json.dumps(self.function(*self.arguments)))}


@dataclass(frozen=True)
class Emulation:
    """A cell that emulates a scenario for one repeat, and writes the results to `out`."""

    scenario: Scenario
    repeat: int
    out: Path

    @cached_property
    def key(self) -> str:
        """The hash of the scenario and the repeat, so experiments can share a run."""
        return key_of(self.scenario.model_dump_json(), self.repeat)

    def run(self, timeout_s: float, say: Say) -> Row:
        """Emulate, retrying once if the machine fell behind, and return a row of the runs.

        `timeout_s` limits the wait for other emulations on this machine to end.
        """
        from experiments.emulation.run import run_scenario  # Linux only

        runs: list[Row] = []

        def play(scenario: Scenario, out: Path) -> Results:
            say(f"  emulating {out.name}, {scenario.duration_s:g} s")
            results = run_scenario(scenario, out)
            runs.append(_listed(results, out.name))
            if runs[-1]["problems"]:
                say(f"  degraded: {'; '.join(runs[-1]['problems'])}")
            return results

        waiting = partial(say, "  waiting for another emulation")
        with (
            nullcontext()
            if self.scenario.emulation.is_virtual
            else worker.machine_alone(timeout_s, on_wait=waiting)
        ):
            results = worker.attempts(self.scenario, self.out, play)[-1]
        if runs[1:]:
            runs[0]["used"], runs[1]["degraded_at_scale"] = False, runs[0]["scale"]
        return {
            "status": runs[-1]["fidelity"],
            "experiment": self.out.parent.name,
            "runs": runs,
            "results": results,
        }

    def clear(self) -> None:
        """Remove the folders that an interrupted run of this cell left."""
        for name in (self.out.name, f"{self.out.name}-again"):
            shutil.rmtree(self.out.with_name(name), ignore_errors=True)

    def received(self, row: Row) -> Row:
        """Unpack the result folders in a worker's row beside `out`, and return the rest."""
        if files := row.pop("files", None):
            archive.unpack(io.BytesIO(files), self.out.parent)
        return row


Cell = Computation | Emulation


def _listed(results: Results, folder: str) -> Row:
    fidelity = results.summary["fidelity"]
    return {
        "folder": folder,
        "scale": results.summary["scale"],
        "fidelity": fidelity["verdict"],
        "problems": [check["detail"] for check in fidelity["checks"] if not check["passed"]],
        "used": True,
    }


def perform(cell: Cell, timeout_s: float, scratch: str) -> Row:
    """Run a cell on a worker, and return its row, which records a failure instead of raising it.

    The cell's files are packed into the row, since the worker may not share the client's disk.
    """
    with tempfile.TemporaryDirectory(prefix="swanbed-", dir=scratch) as name:
        folder = Path(name)
        if isinstance(cell, Emulation):
            folder /= cell.out.parent.name
            cell = replace(cell, out=folder / cell.out.name)
        try:
            row = cell.run(timeout_s, lambda _: None)
        except Exception as error:
            row = worker.failed_in(folder, error) | {"traceback": traceback.format_exc()}
        if files := [file for file in folder.rglob("*") if file.is_file()]:
            named = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
            row["files"] = archive.pack(named)
        row.pop("results", None)
        return row
