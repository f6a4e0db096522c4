"""`swanbed replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from swanbed.cli.arguments import Listen, Port


def replay(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    listen: Listen = None,
    port: Port = None,
) -> None:
    """Show a stored run in the live view, with pause and a slider. It runs nothing."""
    from swanbed.live.session import replay

    replay(folder, listen, port)
