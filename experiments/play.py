"""Play a scenario. This is the one place that chooses between the simulator and the emulator."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.te import plugins
from controller.te.plugins import file_of
from experiments.emulation.checks import check_runnable, check_size
from experiments.emulation.clock import choose_clock, get_kernel
from experiments.loader.consent import check_code
from experiments.loader.file import load_scenario
from experiments.loader.overrides import Assignment
from experiments.recording.interrupts import DeferredInterrupts
from experiments.recording.user_commands import Orders
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation.run import MOST_SAMPLES, check_simulable, simulate
from testbed.messages import Listener
from testbed.settings import Clock
from topos import names
from topos.errors import InputError, SwanbedError
from topos.model import Pair, Topology
from topos.text import read_bytes

SCHEME_FOLDER = "scheme"


def load_playable(
    name: str, assignments: Sequence[str | Assignment], simulate: bool, allow_code: bool
) -> Scenario:
    """Load a scenario in order to play it. One that is too large is refused before it is built."""

    def check(topology: Topology, entries: int, samples: float) -> None:
        if not simulate:
            check_size(topology, entries)
        elif samples > MOST_SAMPLES:
            raise InputError(
                f"{entries:,} flows would write {samples:,.0f} samples, and the most is "
                f"{MOST_SAMPLES:,}; give fewer `pairs`, or a longer `simulation.interval`"
            )

    scenario = load_scenario(name, assignments, allow_code, check)
    check_code(scenario, allow_code)
    return scenario


def on_clock(scenario: Scenario, clock: str | None, simulate: bool = False) -> Scenario:
    """Return `scenario` on the clock that a user named, or as it is for None."""
    if clock is None:
        return scenario
    if simulate and clock != "auto":
        raise InputError("a clock is for real packets, and a simulation sends none")
    return scenario.with_emulation(clock=names.choice("clock", clock, get_args(Clock)))


class Job(BaseModel):
    """A scenario and how to play it: here, on a sweep's worker, or on a server."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    scenario: Scenario
    simulate: bool
    captured: tuple[Pair, ...] = ()  # the link directions whose packets are kept
    scheme_file: str | None = None  # the name of the user's own scheme in SCHEME_FOLDER
    scheme_source: bytes | None = Field(default=None, exclude=True)  # and its text
    neighbours: dict[str, bytes] = Field(default={}, exclude=True)  # the files that it imports
    allow_code: bool = False  # whether the user lets the scenario's `foreign_code` run

    @property
    def on_real_clock(self) -> bool:
        """Whether this machine would play it in real time, which needs root and all its cores."""
        return not self.simulate and choose_clock(self.scenario).clock == "real"

    def check(self, out: Path | None) -> None:
        """Raise an InputError if the job cannot be played, or stored in `out`."""
        check_code(self.scenario, self.allow_code)  # first, since the other checks load the scheme
        (check_simulable if self.simulate else check_runnable)(self.scenario, out)

    def play(
        self,
        out: Path | None = None,
        on_message: Listener = lambda _: None,
        orders: Orders | None = None,
        illustrate: bool = True,
    ) -> Results:
        """Play into the new folder `out`, by default under `runs/`. Emulation needs root.

        `on_message` hears of progress, and `orders` brings the commands of a live view.
        `illustrate` adds the plot and the report.
        """
        check_code(self.scenario, self.allow_code)
        if self.simulate:
            return simulate(self.scenario, out, on_message, orders, illustrate)
        with DeferredInterrupts():  # a signal in the middle of an import would leave half a module
            from experiments.emulation import function_file, run  # Linux only

        scenario = function_file.with_scheme_in_a_file(self.scenario)
        return run.run_scenario(
            scenario, out, on_message, orders, self.captured, illustrate, self.allow_code
        )

    def prepare(
        self, out: Path | None, become_root: Callable[[], None], live: bool = False
    ) -> None:
        """Check the job, and only then get what it needs: root, or the virtual clock's kernel."""
        self.check(out)
        if self.simulate:
            return
        if choose_clock(self.scenario, live).clock == "real":
            return become_root()
        check_runnable(self.scenario.with_emulation(clock="virtual"), out)
        get_kernel()

    def packed(self) -> "Job":
        """The job with the user's scheme inside it, for a machine that has no such file."""
        if self.scheme_file or not (own := file_of(self.scenario.control.scheme)):
            return self
        source = self.scheme_source or read_bytes(Path(own[0]))
        name = own[0].replace("\\", "/").rpartition("/")[2]  # the client may be on Windows
        beside = {} if self.scheme_source else dict([*plugins.sources(own[0]).items()][1:])
        return self.model_copy(
            update={"scheme_file": name, "scheme_source": source, "neighbours": beside}
        )

    def files(self) -> dict[str, bytes]:
        """The job as the files of a folder, by name."""
        job = self.packed()
        fields = job.model_dump(
            mode="json", by_alias=True, exclude=None if job.allow_code else {"allow_code"}
        )
        files = {"job.json": json.dumps(fields).encode()}
        if job.scheme_source is not None:
            files[f"{SCHEME_FOLDER}/{job.scheme_file}"] = job.scheme_source
        return files | {f"{SCHEME_FOLDER}/{name}": text for name, text in job.neighbours.items()}

    @classmethod
    def read(cls, data: bytes) -> "Job":
        """Parse a `job.json`. Raises a SwanbedError if another version of swanbed wrote it."""
        try:
            return cls.model_validate(json.loads(data))
        except (ValidationError, ValueError):
            raise SwanbedError(
                "the job was written by another version of swanbed; use the same at both ends"
            ) from None

    def unpacked(self, folder: Path) -> "Job":
        """The job with its scheme in `folder`, where it is written unless `files` are there."""
        scheme = self.scenario.control.scheme
        if not self.scheme_file or not (own := file_of(scheme)):
            return self
        copy = folder / SCHEME_FOLDER / self.scheme_file
        if self.scheme_source is not None:
            files = {self.scheme_file: self.scheme_source} | self.neighbours
            plugins.write_sources(files, copy.parent)
        scenario = self.scenario.with_control(scheme=str(copy) + scheme.removeprefix(own[0]))
        return self.model_copy(update={"scenario": scenario})

    @property
    def scenario_json(self) -> str:
        """The resolved scenario as text, by which a sweep knows a run that it has done."""
        return self.scenario.model_dump_json(by_alias=True)
