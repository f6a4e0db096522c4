"""`swanbed plan`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from swanbed.cli.arguments import AS_JSON, SCRATCH, option
from topos import units
from topos.errors import InputError

if TYPE_CHECKING:
    from controller.te.serial import Solution


def plan(
    before: Annotated[Path, Argument(metavar="BEFORE", help="Output of solve --json.")],
    after: Annotated[Path, Argument(metavar="AFTER", help="Output of solve --json.")],
    scratch: float | None = SCRATCH,
    max_steps: int | None = option("N", "The most steps to try.", min=1),
    rule_limit: int | None = option(
        "N", "The tunnels that a switch can hold. [default: the files']"
    ),
    rule_scratch: float | None = option(
        "--rule-scratch L",
        "The share of that kept free for updates. [default: the files']",
        parse=units.number,
    ),
    as_json: bool = AS_JSON,
) -> None:
    """Plan the staged update between two allocations."""
    from experiments.planning import planned
    from swanbed.display.update import show

    old, new = _read(before), _read(after)
    given = {"scratch": scratch, "rule_limit": rule_limit, "rule_scratch": rule_scratch}
    show(planned([(str(before), old), (str(after), new)], given, max_steps), old, new, as_json)


def _read(file: Path) -> "Solution":
    from controller.te.serial import solution_from_json

    try:
        return solution_from_json(json.loads(file.read_bytes()))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}:{error.lineno}: not JSON ({error.msg}); write it with `solve --json`"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: not JSON; write it with `solve --json`") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
