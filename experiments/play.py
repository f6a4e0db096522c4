"""Play a scenario. This is the one place that chooses between the simulator and the emulator."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.te import plugins
from experiments.bundle import Bundle, bundle_of
from experiments.emulation.checks import check_runnable, check_size
from experiments.emulation.clock import checked_clock, get_kernel
from experiments.loader.consent import check_code
from experiments.loader.file import load_scenario
from experiments.loader.overrides import Assignment
from experiments.output import warn
from experiments.recording.interrupts import DeferredInterrupts
from experiments.recording.user_commands import Orders
from experiments.results import REPORT, Results
from experiments.scenario import Scenario
from experiments.simulation.run import MOST_SAMPLES, check_simulable, simulate
from testbed.messages import Listener, Message
from testbed.settings import Clock
from topos import names
from topos.errors import InputError, SwanbedError
from topos.model import Pair, Topology
from topos.overwriting import replacing


def load_playable(
    name: str,
    assignments: Sequence[str | Assignment],
    simulate: bool,
    allow_code: bool,
    more_events: bool = False,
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

    scenario = load_scenario(name, assignments, allow_code, check, more_events)
    check_code(scenario, allow_code)
    return scenario


def on_clock(scenario: Scenario, clock: str | None, simulate: bool = False) -> Scenario:
    """Return `scenario` on the clock that a user named, or as it is for None."""
    if clock is None:
        return scenario
    if simulate and clock != "auto":
        raise InputError("a clock is for real packets, and a simulation sends none")
    return scenario.with_emulation(clock=names.choice("clock", clock, get_args(Clock)))


class RunRequest(BaseModel):
    """A scenario and how to play it: here, on a sweep's worker, or on a server."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    scenario: Scenario
    simulate: bool
    captured: tuple[Pair, ...] = ()  # the link directions whose packets are kept
    bundle: Bundle | None = None  # the user's own scheme, for a machine that lacks it
    allow_code: bool = False  # whether the user lets the scenario's `foreign_code` run

    def check(self, out: Path | None) -> None:
        """Raise an InputError if it cannot be played, or stored in `out`."""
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
        at_end = add_report if illustrate else None
        if self.simulate:
            return simulate(self.scenario, out, on_message, orders, at_end)
        with DeferredInterrupts():  # a signal in the middle of an import would leave half a module
            from experiments.emulation import run  # Linux only

        def listen(message: Message) -> None:
            on_message(message)
            if illustrate and message["kind"] == "clock":  # the guest works, and we only wait
                _import_report()

        scenario = _with_scheme_in_a_file(self.scenario)
        return run.run_scenario(scenario, out, listen, orders, self.captured, at_end)

    def prepare(
        self, out: Path | None, become_root: Callable[[], None], live: bool = False
    ) -> None:
        """Make the checks, and only then get what it needs: root, or the virtual clock's kernel."""
        if self.simulate:
            return self.check(out)
        check_code(self.scenario, self.allow_code)
        if checked_clock(self.scenario, out, live).clock == "real":
            return become_root()
        get_kernel()

    def files(self) -> dict[str, bytes]:
        """The request, with the user's scheme inside it, as the files of a folder by name."""
        job = self.model_copy(update={"bundle": bundle_of(self.scenario.control.scheme)})
        return {"job.json": json.dumps(job.model_dump(mode="json", by_alias=True)).encode()}

    @classmethod
    def read(cls, data: bytes) -> "RunRequest":
        """Parse a `job.json`. Raises a SwanbedError if another version of swanbed wrote it."""
        try:
            return cls.model_validate(json.loads(data))
        except (ValidationError, ValueError):
            raise SwanbedError(
                "the job was written by another version of swanbed; use the same at both ends"
            ) from None

    def unpacked(self, folder: Path) -> "RunRequest":
        """The request with a scheme that this process can load. It may be written into `folder`."""
        if self.bundle is None:
            return self
        scheme = self.bundle.unpacked(self.scenario.control.scheme, folder / "scheme")
        return self.model_copy(update={"scenario": self.scenario.with_control(scheme=scheme)})


def add_report(results: Results) -> None:
    """Write a run's plot and report. A failure only warns, since both can be made again."""
    try:
        from experiments.report import plots  # matplotlib is slow to import
        from experiments.report.page import write_report

        timeline = plots.throughput_figure(results) if results.measured_s else None
        if timeline:
            with replacing(results.folder / "throughput.png") as draft:
                plots.save(timeline, draft)
        write_report([results], results.folder / REPORT, timeline)
    except Exception as error:
        warn(f"the results are saved, but their report is not: {error}. Try `swanbed report`")


@cache
def _import_report() -> None:
    with DeferredInterrupts(), suppress(Exception):  # `add_report` will tell of it
        import_module("experiments.report.page")


def _with_scheme_in_a_file(scenario: Scenario) -> Scenario:
    """Save a scheme that is a function in the user's cache, for the controller's own process."""
    from testbed.virtual.kernel import cached_path  # Linux only

    scheme, folder = scenario.control.scheme, cached_path().parent / "schemes"
    if not (plugins.given_function(scheme) and (bundle := bundle_of(scheme))):
        return scenario
    try:
        return scenario.with_control(scheme=str(bundle.write(folder)))
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; set XDG_CACHE_HOME"
        ) from None
