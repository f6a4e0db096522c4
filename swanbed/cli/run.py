"""`swanbed run` and `swanbed demo`, and the small commands that serve them."""

import csv
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option
from typer.models import OptionInfo

from experiments.output import print_json, stderr, stdout
from experiments.recording.interrupts import DeferredInterrupts, Interrupted, ending_as_ctrl_c
from swanbed.cli.arguments import (
    ALLOW_CODE,
    AS_JSON,
    CLOCK,
    JUNIT,
    LISTEN,
    OUT,
    PORT,
    SCALE,
    WORKERS,
    option,
    read_duration,
)
from topos import names, units
from topos.errors import InputError, SwanbedError
from topos.model import Pair, Topology
from topos.text import located, normal

if TYPE_CHECKING:
    from experiments.play import RunRequest
    from experiments.scenario import Scenario
    from experiments.summary import Summary

SERVER = "[USER@]SERVER[:PORT]"


@dataclass
class DemoOptions:
    """The options of `demo`, which `run` has too."""

    out: Path | None = OUT
    scale: float | None = SCALE
    simulate: bool = option("--simulate", "Use the flow-level simulator, which needs no root.")
    clock: str | None = CLOCK
    duration_s: float | None = option(
        "--duration TIME", "How long to run. [default: the scenario's]", parse=read_duration
    )
    web: bool = option("--web", "Show the run in a browser, and control it from there.")
    listen: str | None = LISTEN
    port: int | None = PORT
    as_json: bool = AS_JSON

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, OptionInfo):  # left out, as `demo` leaves those of `run`
                setattr(self, name, value.default)


@dataclass
class Options(DemoOptions):
    """The options of `run`."""

    seed: int | None = option(
        "N", "Decides all that is random on the virtual clock. [default: 0]", min=0, max=2**63 - 1
    )
    pcap: list[str] | None = option("A,B", "Capture this link for Wireshark. Repeatable.")
    assignments: list[str] | None = option(
        "--set KEY=VALUE", "Change a key, as control.failover=rescale. Repeatable."
    )
    failures: str | None = option(
        "KINDS", "Play it once for each failure: single, double, groups or sites, with commas."
    )
    failures_at_s: float | None = option(
        "--failures-at TIME", "When they happen. [default: half-way]", parse=units.time_s
    )
    workers: int | None = WORKERS
    junit: Path | None = JUNIT
    allow_degraded: bool = option(
        "--allow-degraded", "Judge expectations even if the run is degraded."
    )
    allow_code: bool = ALLOW_CODE
    host: str | None = option(SERVER, "Run it there, over SSH.")
    remote_swanbed: str | None = option(
        "PATH", "The server's own swanbed. [default: send this one]"
    )


def demo(options: DemoOptions) -> None:
    """See in a minute what SWAN, staged updates and Kuijia each gain, and what they cost."""
    _play_and_judge("three-acts", Options(**vars(options)), "demo")


def run(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A file, a built-in name or a run's folder.")
    ],
    options: Options,
) -> None:
    """Run a scenario, with real packets unless it is simulated."""
    _play_and_judge(scenario, options)


def verify(
    folder: Annotated[Path, Argument(metavar="RUN", help="The folder of a run.")],
    allow_code: bool = ALLOW_CODE,
    as_json: bool = AS_JSON,
) -> None:
    """Play a stored run again, and say whether its data are identical."""
    from experiments.verify import verified

    with ending_as_ctrl_c():
        found = verified(folder, allow_code)
    if as_json:
        print_json({"identical": not found.difference, **found._asdict()})
    elif not found.difference:
        stdout().print(f"{folder} is identical when it is played again.", soft_wrap=True)
    if found.difference:
        raise SwanbedError(f"{folder} differs when it is played again.\n{found}")


def fetch(
    host: Annotated[str, Option(metavar=SERVER, help="Where it was run.")],
    job_id: Annotated[str | None, Argument(metavar="ID", help="The run to get.")] = None,
    out: Path | None = OUT,
    as_json: bool = AS_JSON,
) -> None:
    """List the runs on a server, or get the results of one."""
    from swanbed.cli.remote import fetch

    fetch(host, job_id, out, as_json)


def remote_job(folder: Path) -> None:
    """The server's end of `run --host`."""
    from swanbed.remote.job import serve

    serve(folder)


def schema(as_json: Annotated[bool, Option("--json", hidden=True)] = False) -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from experiments.loader.file import scenario_schema

    print_json(scenario_schema())


def _play_and_judge(source: str, options: Options, name: str | None = None) -> None:
    """Raise SwanbedError unless the run passes. `name` is in place of the scenario's own."""
    # A library whose import is stopped half-way may raise anything.
    with ending_as_ctrl_c(), DeferredInterrupts():
        from swanbed.display import expectations, junit

    # A run on a server outlives a client that is killed or hung up on.
    with (
        nullcontext() if options.host else ending_as_ctrl_c(),
        junit.reporting(options.junit, Path(source).stem, options.out) as cases,
    ):
        _check_together(options)
        try:
            job = _request(source, options, name)
            if options.failures:
                from swanbed.cli import gate

                where = options.failures_at_s, options.out, options.workers
                planned, rows = gate.play(job, options.failures, *where)
                cases += map(gate.case_of, rows)
            else:
                cases += junit.cases(summary := _play(job, options))
        except Interrupted as stop:
            raise SwanbedError(str(stop)) from None
    if options.failures:
        gate.show(job, planned.at_s, rows, options.as_json)
        gate.require_passed(rows)
    elif reason := expectations.failure_reason(summary):
        raise SwanbedError(reason)


def _check_together(options: Options) -> None:
    if not options.web and (options.listen or options.port is not None):
        raise InputError("--listen and --port go with --web")
    if options.pcap and options.simulate:
        raise InputError("--pcap is for real packets, and --simulate sends none")
    if options.seed is not None and options.simulate:
        raise InputError("--seed is for real packets; a simulation draws nothing at random")
    if options.failures and (options.web or options.host or options.pcap):
        raise InputError("--failures does not go with --web, --host or --pcap")
    if not options.failures and (options.failures_at_s is not None or options.workers):
        raise InputError("--failures-at and --workers go with --failures")
    if options.remote_swanbed and options.host is None:
        raise InputError("--remote-swanbed goes with --host")
    if options.web and options.host is not None:
        raise InputError("--web does not go with --host; log in to the server and run it there")


def _request(source: str, options: Options, name: str | None) -> "RunRequest":
    with DeferredInterrupts():
        from experiments.emulation.checks import check_real_clock
        from experiments.play import RunRequest
        from swanbed.api import playable

    simulate, allow_code = options.simulate, options.allow_code
    how = simulate, options.scale, options.clock, allow_code, bool(options.failures)
    scenario = playable(source, options.assignments or (), *how)
    if options.seed is not None:
        scenario = scenario.with_emulation(seed=options.seed)
    if options.duration_s is not None:
        scenario = _lasting(scenario, options.duration_s, bool(options.failures))
    changes = {"allow_degraded": options.allow_degraded, "name": name or scenario.name}
    scenario = scenario.model_copy(update=changes)
    if options.web and not simulate:
        check_real_clock(scenario, "the live view")
    captured = tuple(captured_links(options.pcap or (), scenario.topology))
    return RunRequest(
        scenario=scenario, simulate=simulate, captured=captured, allow_code=allow_code
    )


def _play(job: "RunRequest", options: Options) -> "Summary":
    with DeferredInterrupts():
        from swanbed.cli import advice, remote
        from swanbed.display import terminal
        from swanbed.privileges import become_root

    scenario = job.scenario
    if options.host is None:
        job.prepare(options.out, partial(become_root, only_real_clock=options.web), options.web)
    if scenario.description:
        stderr().print(scenario.description.strip() + "\n")
    advice.before_run(scenario)
    if options.web:
        from swanbed.live import session

        if options.duration_s is None and not scenario.acts:
            stderr().print(f"It lasts {scenario.duration_s:g} s. For longer, add --duration 30min.")
        return session.play(job, options.out, options.listen, options.port, options.as_json).summary
    narrator = terminal.Narrator(scenario)
    with narrator.progress:
        if options.host is None:
            results = job.play(options.out, narrator)
        else:
            results = remote.play(job, options.out, narrator, options.host, options.remote_swanbed)
    terminal.show(results, options.as_json)
    return results.summary


def _lasting(scenario: "Scenario", duration_s: float, more_events: bool) -> "Scenario":
    scenario = scenario.lasting(duration_s)
    events_s = None if more_events else [event.at_s for event in scenario.events]
    for expectation in scenario.expect:
        if problem := expectation.misfit(duration_s, events_s):
            raise InputError(
                f"--duration is too short for the expectation {expectation.title()!r}: "
                f"{problem}. To run with none, add --set 'expect=[]'"
            )
    return scenario


def captured_links(texts: Iterable[str], topology: Topology) -> list[Pair]:
    """Return the link that each "A,B" of --pcap names. Raises InputError if there is none."""
    with located("--pcap"):
        return [names.link(*_ends(normal(text), topology), topology) for text in texts]


def _ends(text: str, topology: Topology) -> Pair:
    """Split at the one comma that leaves two sites; failing that, read a row of CSV."""
    cuts = [(text[:at], text[at + 1 :]) for at, char in enumerate(text) if char == ","]
    fitting = [cut for cut in cuts if set(cut) <= set(topology.sites)]
    if len(fitting) == 1:
        return fitting[0]
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    if len(cells) != 2:
        raise InputError(
            f"{text!r} does not name one link. Give two sites as A,B, "
            "with double quotes round a name that has a comma"
        )
    return cells[0], cells[1]
