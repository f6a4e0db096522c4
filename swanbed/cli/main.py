"""The command line: arguments and exit status. Bodies are imported late, to keep --help quick."""

import contextlib
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from experiments.output import warn
from experiments.recording.interrupts import DeferredInterrupts, ending_as_ctrl_c
from swanbed.cli.arguments import (
    AllowCode,
    AsJson,
    ClockName,
    Columns,
    DecimalMark,
    DefaultCapacity,
    DelayUnit,
    Duration,
    Encoding,
    Format,
    Junit,
    Listen,
    Net,
    Out,
    Port,
    RateUnit,
    Scale,
    Scratch,
    Sheet,
    Simulate,
    Web,
    read_clock,
    read_quantity,
    read_scale,
    reading_settings,
)
from swanbed.cli.evaluate import evaluate
from swanbed.cli.replay import replay
from topos import units
from topos.errors import InputError, SwanbedError
from topos.text import InputWarning

app = typer.Typer(
    help="A WAN traffic-engineering testbed: SWAN on Mininet and Open vSwitch.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"swanbed {version('swanbed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = lambda message, *_, **__: warn(str(message))


@app.command()
def demo(
    out: Out = None,
    scale: Scale = None,
    simulate: Simulate = False,
    duration: Duration = None,
    web: Web = False,
    listen: Listen = None,
    port: Port = None,
    as_json: AsJson = False,
    clock: ClockName = None,
) -> None:
    """See in a minute what SWAN, staged updates and Kuijia each gain, and what they cost."""
    with ending_as_ctrl_c():
        with DeferredInterrupts():
            from swanbed.cli.run import Options, run

        options = Options(
            out=out,
            scale=read_scale(scale),
            as_json=as_json,
            simulate=simulate,
            duration_s=read_quantity("--duration", duration, units.time_s),
            web=web,
            listen=listen,
            port=port,
            clock=read_clock(clock),
            name="demo",
        )
        run("three-acts", options)


@app.command()
def run(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A file, a built-in name or a run's folder.")
    ],
    out: Out = None,
    scale: Scale = None,
    simulate: Simulate = False,
    duration: Duration = None,
    web: Web = False,
    listen: Listen = None,
    port: Port = None,
    pcap: Annotated[
        list[str] | None, Option(metavar="A,B", help="Capture this link for Wireshark. Repeatable.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key, as control.failover=rescale. Repeatable.",
        ),
    ] = None,
    junit: Junit = None,
    allow_degraded: Annotated[
        bool, Option("--allow-degraded", help="Judge expectations even if the run is degraded.")
    ] = False,
    host: Annotated[
        str | None, Option(metavar="[USER@]SERVER[:PORT]", help="Run it there, over SSH.")
    ] = None,
    remote_swanbed: Annotated[
        str | None,
        Option(metavar="PATH", help="The server's own swanbed. [default: send this one]"),
    ] = None,
    as_json: AsJson = False,
    clock: ClockName = None,
    allow_code: AllowCode = False,
) -> None:
    """Run a scenario, with real packets unless it is simulated."""
    with (
        ending_as_ctrl_c(),
        DeferredInterrupts(),
    ):  # a library that is stopped half-way may raise anything
        from swanbed.cli.run import Options, run

    options = Options(
        out=out,
        scale=read_scale(scale),
        as_json=as_json,
        simulate=simulate,
        duration_s=read_quantity("--duration", duration, units.time_s),
        web=web,
        listen=listen,
        port=port,
        pcap=tuple(pcap or ()),
        assignments=tuple(assignments or ()),
        junit=junit,
        allow_degraded=allow_degraded,
        host=host,
        remote_swanbed=remote_swanbed,
        clock=read_clock(clock),
        allow_code=allow_code,
    )
    # A run on a server outlives a client that is killed or hung up on.
    with contextlib.nullcontext() if host else ending_as_ctrl_c():
        run(scenario, options)


@app.command()
def fetch(
    host: Annotated[str, Option(metavar="[USER@]SERVER[:PORT]", help="Where it was run.")],
    job_id: Annotated[str | None, Argument(metavar="ID", help="The run to get.")] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """List the runs on a server, or get the results of one."""
    from swanbed.cli.remote import fetch

    fetch(host, job_id, out, as_json)


@app.command(hidden=True)
def remote_job(folder: Path) -> None:
    """The server's end of `run --host`."""
    from swanbed.remote.job import serve

    serve(folder)


@app.command()
def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of runs.")],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The page. [default: DIR/report.html, or comparison.html]"),
    ] = None,
    plots: Annotated[
        list[str] | None, Option(metavar="FORMAT", help="Also write the plots: pdf, svg or png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the report of a run, or compare runs side by side."""
    from swanbed.cli.report import report

    report(folders, out, plots or [], as_json)


app.command()(replay)


@app.command()
def shell(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A file or a built-in name.")],
    scale: Scale = None,
    clock: Annotated[str | None, Option(metavar="NAME", help="Only real works here.")] = None,
    allow_code: AllowCode = False,
) -> None:
    """Open Mininet's prompt on a scenario's live network."""
    if sys.platform != "linux":
        raise SwanbedError("emulation needs Linux: docs/install.md shows how to make a VM")
    from swanbed.cli.shell import shell

    shell(scenario, read_scale(scale), read_clock(clock), allow_code)


@app.command()
def topo(
    net: Net,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write it as .csv, .graphml, .json or .dot.")
    ] = None,
    export_format: Annotated[
        str | None, Option(metavar="NAME", help="csv, graphml, json or dot. [default: by suffix]")
    ] = None,
    draw: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")
    ] = None,
    file_format: Format = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    rate_unit: RateUnit = None,
    default_capacity: DefaultCapacity = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
    delay_unit: DelayUnit = None,
    columns: Columns = None,
) -> None:
    """Describe, draw or convert a network."""
    from experiments.loader.reading import from_command_line
    from swanbed.cli.topo import topo

    reading = reading_settings(file_format, encoding, decimal, rate_unit, default_capacity, sheet)
    reading |= {"--delay-unit": delay_unit, "--columns": columns}
    topo(net, as_json, from_command_line(reading), export, export_format, draw)


@app.command()
def solve(
    net: Net,
    demands: Annotated[str, Argument(metavar="DEMANDS", help="A demand file, or a folder.")],
    matrix: Annotated[
        int, Option(metavar="I", min=0, help="Which matrix of a series, counting from 0.")
    ] = 0,
    scheme: Annotated[
        str | None,
        Option(metavar="NAME", help="A name or FILE.py, as teavar,beta=0.9. [default: swan]"),
    ] = None,
    paths: Annotated[
        str | None, Option(metavar="NAME", help="How tunnels are found. [default: the scheme's]")
    ] = None,
    tunnels: Annotated[
        int | None, Option(metavar="K", help="Tunnels for each pair. [default: the scheme's]")
    ] = None,
    fairness: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="approx, binned, prices or exact max-min, or none (most traffic). [default: auto]",
        ),
    ] = None,
    scratch: Scratch = None,
    alpha: Annotated[
        str | None, Option(metavar="A", help="How much rates grow in each round of fairness.")
    ] = None,
    unit: Annotated[
        str | None,
        Option(metavar="RATE", help="The first round's rate, as 10Mbps. [default: fitted]"),
    ] = None,
    rule_limit: Annotated[
        int | None, Option(metavar="N", help="The tunnels that a switch can hold. [default: any]")
    ] = None,
    rule_scratch: Annotated[
        str | None,
        Option(metavar="L", help="The share of that kept free for updates. [default: 10%]"),
    ] = None,
    ffc_failures: Annotated[
        int | None, Option(metavar="K", help="The link failures that ffc withstands. [default: 1]")
    ] = None,
    selection: Annotated[
        str | None,
        Option(metavar="KIND", help="How ted meets a rule limit: hardnop (default) or program."),
    ] = None,
    selection_timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="How long program may take. [default: 20]")
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="For valiant and raecke paths. [default: 0]")
    ] = None,
    file_format: Format = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    rate_unit: RateUnit = None,
    default_capacity: DefaultCapacity = None,
    sheet: Sheet = None,
    demands_format: Annotated[
        str | None, Option(metavar="NAME", help="As --format, for DEMANDS alone.")
    ] = None,
    demands_unit: Annotated[
        str | None, Option(metavar="UNIT", help="As --rate-unit, for DEMANDS alone.")
    ] = None,
    demands_sheet: Annotated[
        str | None, Option(metavar="NAME", help="As --sheet, for DEMANDS alone.")
    ] = None,
    as_json: AsJson = False,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For tunnels and solving. [default: 60, more if large]"),
    ] = None,
    delay_unit: DelayUnit = None,
    columns: Columns = None,
    demands_columns: Annotated[
        str | None, Option(metavar="LIST", help="As --columns, for DEMANDS: src,dst,demand.")
    ] = None,
) -> None:
    """Compute one allocation."""
    from experiments.loader.reading import from_command_line
    from swanbed.cli.solve import solve

    both = reading_settings(file_format, encoding, decimal, rate_unit, default_capacity, sheet)
    own = {
        "--demands-format": demands_format,
        "--demands-unit": demands_unit,
        "--demands-sheet": demands_sheet,
        "--demands-columns": demands_columns,
    }
    options = {
        "scheme": scheme,
        "paths": paths,
        "tunnels": tunnels,
        "fairness": fairness,
        "scratch": read_quantity("--scratch", scratch, units.number),
        "alpha": read_quantity("--alpha", alpha, units.number),
        "unit_mbps": read_quantity("--unit", unit, units.rate_mbps),
        "rule_limit": rule_limit,
        "ffc_failures": ffc_failures,
        "selection": selection,
        "selection_timeout_s": selection_timeout,
        "seed": seed,
        "rule_scratch": read_quantity("--rule-scratch", rule_scratch, units.number),
    }
    given = {k: v for k, v in options.items() if v is not None}
    links = {"--delay-unit": delay_unit, "--columns": columns}
    reading = from_command_line(both | links), from_command_line(both | own)
    solve(net, demands, given, as_json, *reading, matrix, time_limit)


@app.command()
def schema(as_json: Annotated[bool, Option("--json", hidden=True)] = False) -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from experiments.loader.schema import scenario_schema
    from experiments.output import print_json

    print_json(scenario_schema())


@app.command()
def plan(
    before: Annotated[Path, Argument(metavar="BEFORE", help="Output of solve --json.")],
    after: Annotated[Path, Argument(metavar="AFTER", help="Output of solve --json.")],
    scratch: Scratch = None,
    max_steps: Annotated[
        int | None, Option(metavar="N", min=1, help="The most steps to try.")
    ] = None,
    as_json: AsJson = False,
    rule_limit: Annotated[
        int | None,
        Option(metavar="N", help="The tunnels that a switch can hold. [default: the files']"),
    ] = None,
    rule_scratch: Annotated[
        str | None,
        Option(metavar="L", help="The share of that kept free for updates. [default: the files']"),
    ] = None,
) -> None:
    """Plan the staged update between two allocations."""
    from swanbed.cli.plan import plan

    rules = rule_limit, read_quantity("--rule-scratch", rule_scratch, units.number)
    share = read_quantity("--scratch", scratch, units.number)
    plan(before, after, share, max_steps, as_json, *rules)


app.command()(evaluate)


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME...", help="Experiments, as --list names them.")
    ] = None,
    listed: Annotated[bool, Option("--list", help="List the experiments.")] = False,
    everything: Annotated[bool, Option("--all", help="Run every experiment.")] = False,
    quick: Annotated[bool, Option("--quick", help="Shorter runs, and one repeat.")] = False,
    repeats: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1000, help="How many repeats. [default: the experiment's]"),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder, or one to resume.")
    ] = None,
    scale: Scale = None,
    as_json: AsJson = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler. [default: a local cluster]")
    ] = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="Of the local cluster. [default: one a core]"),
    ] = None,
    clock: Annotated[
        str | None,
        Option(metavar="NAME", help="real or virtual. [default: virtual, where it is available]"),
    ] = None,
    traffic: Annotated[
        Path | None, Option(metavar="FILE", help="Measured matrices for SWAN's experiments.")
    ] = None,
    traffic_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of the numbers in --traffic, such as 100B/5min.")
    ] = None,
) -> None:
    """Run the papers' experiments, and judge the papers' claims."""
    if bool(names) + listed + everything != 1:
        raise InputError("give the names of experiments, or --all, or --list to see them")
    from swanbed.cli import reproduce

    if listed:
        reproduce.list_experiments(as_json)
    else:
        reproduce.reproduce(
            names or [],
            quick,
            repeats,
            out,
            read_scale(scale),
            as_json,
            scheduler,
            workers,
            read_clock(clock),
            traffic,
            traffic_unit,
        )


@app.command()
def sweep(
    file: Annotated[Path, Argument(metavar="FILE", help="A scenario, a grid, seeds and repeats.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A new folder, or one to resume. [default: runs/NAME-sweep]"),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler. [default: a local cluster]")
    ] = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="Of the local cluster. [default: one a core]"),
    ] = None,
    as_json: AsJson = False,
    clock: ClockName = None,
    allow_code: AllowCode = False,
    junit: Junit = None,
) -> None:
    """Run a scenario over a grid of settings, into one table."""
    from swanbed.cli.sweep import sweep

    sweep(file, out, scheduler, workers, as_json, read_clock(clock), allow_code, junit)


@app.command()
def doctor(
    as_json: AsJson = False,
    clock: Annotated[
        str | None,
        Option(metavar="NAME", help="Try only real, or only virtual. [default: both, if built]"),
    ] = None,
) -> None:
    """Find what this machine can do, by trying it."""
    from swanbed.cli.doctor import doctor

    with ending_as_ctrl_c():
        doctor(as_json, read_clock(clock))


@app.command()
def kernel(
    source: Annotated[
        Path | None,
        Option(metavar="FILE", help="A tarball or .deb of Linux. [default: the distribution's]"),
    ] = None,
    find: Annotated[
        bool, Option("--find", help="Fail, and do not build, if it is missing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Build the virtual clock's kernel, and print where it is."""
    if source and find:
        raise InputError("--find builds nothing, so it does not go with --source")
    if sys.platform != "linux":
        raise SwanbedError(
            "the virtual clock needs Linux on x86-64: docs/install.md shows how to make a VM"
        )
    from swanbed.cli.kernel import kernel

    with ending_as_ctrl_c():
        kernel(source, find, as_json)


@app.command()
def benchmark(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME...", help="See docs/benchmarks.md. [default: allocation start-up]"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure speed and outages, each beside its baseline."""
    from swanbed.cli.benchmark import benchmark

    benchmark(names or [], as_json)


def main() -> None:
    """Run the command line. Bad input exits with status 2, and any other failure with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints in any locale
    try:
        try:
            app(prog_name="swanbed")
        finally:
            sys.stdout.flush()  # while a closed pipe or a full disk can still be handled
    except InputError as error:
        _fail(f"error: {error}", 2)
    except BrokenPipeError:
        _discard_stdout()
        sys.exit(1)
    except SwanbedError as error:
        _fail(f"error: {error}", 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"error: {where}{error.strerror or error}", 1)
    except MemoryError:
        _fail("error: out of memory; give a smaller network, or fewer flows or matrices", 1)
    except KeyboardInterrupt:
        _fail("interrupted", 1)
    except SystemExit as done:
        if done.code == 130:  # Typer's answer to Ctrl-C
            _fail("interrupted", 1)
        raise


def _fail(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:
        _discard_stdout()
    sys.exit(status)


def _discard_stdout() -> None:
    """Send stdout nowhere, or Python's last flush at exit would report the same error again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
