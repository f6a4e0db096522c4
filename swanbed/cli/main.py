"""The command line: its list of commands, and its exit status."""

import io
import os
import shlex
import sys
import warnings
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, NoReturn

import typer
from typer import Option

from experiments import source
from experiments.output import warn
from swanbed.cli.benchmark import benchmark
from swanbed.cli.doctor import doctor
from swanbed.cli.evaluate import evaluate
from swanbed.cli.kernel import kernel
from swanbed.cli.plan import plan
from swanbed.cli.report import replay, report
from swanbed.cli.reproduce import reproduce
from swanbed.cli.run import demo, fetch, remote_job, run, schema, verify
from swanbed.cli.shell import shell
from swanbed.cli.solve import solve
from swanbed.cli.sweep import sweep
from swanbed.cli.topo import topo
from topos.errors import InputError, SwanbedError
from topos.text import InputWarning

COMMANDS: tuple[Callable[..., None], ...] = (
    *(demo, run, verify, fetch, report, replay, shell),
    *(topo, solve, schema, plan, evaluate),
    *(reproduce, sweep, doctor, kernel, benchmark),
)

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


def _with_groups_spread(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` as Typer needs it: with a group's fields in place of the group.

    A group of options is a parameter whose type is a dataclass.
    """
    own = signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }
    flat: list[Parameter] = []
    for each in own:
        flat += signature(each.annotation).parameters.values() if each.name in groups else [each]

    @wraps(command)
    def spread(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    vars(spread)["__signature__"] = Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    spread.__annotations__ = {each.name: each.annotation for each in flat}
    return spread


for _command in COMMANDS:
    app.command()(_with_groups_spread(_command))
app.command(hidden=True)(remote_job)


def main() -> None:
    """Run the command line. Bad input exits with status 2, and any other failure with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints in any locale
    source.command = shlex.join(["swanbed", *sys.argv[1:]])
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
