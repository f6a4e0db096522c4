"""Results go to stdout; progress, warnings and errors to stderr."""

import json
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def print_json(data: object) -> None:
    """Print `data` as strict JSON. NaN and infinity raise, since other parsers refuse them."""
    print(json.dumps(data, indent=2, allow_nan=False))


def say(text: str) -> None:
    """Print a line of progress on stderr, unbroken, so that a path in it can be copied."""
    stderr().print(text, soft_wrap=True)


def warn(text: str) -> None:
    """Print `text` on stderr as a warning."""
    stderr().print(f"warning: {text}", style="yellow", soft_wrap=True)


def stdout() -> "Console":
    """Return the shared Rich console for results."""
    return _console(to_stderr=False)


def stderr() -> "Console":
    """Return the shared Rich console for progress, warnings and errors."""
    return _console(to_stderr=True)


@cache  # one console a stream, so that a warning prints above a live progress bar
def _console(to_stderr: bool) -> "Console":
    from rich.console import Console  # slow to import, and --help does not need it

    # Site names are the user's text: "[bold]" and ":smile:" must print as they are.
    return Console(stderr=to_stderr, markup=False, emoji=False, highlight=False)
