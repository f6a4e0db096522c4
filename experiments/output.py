"""Results go to stdout; progress, warnings and errors to stderr."""

import json
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def print_json(data: object) -> None:
    """Print `data` as strict JSON. NaN and infinity raise, since other parsers refuse them."""
    print(json.dumps(data, indent=2, allow_nan=False))


def say(text: str, style: str = "") -> None:
    """Print a line of progress on stderr, unbroken, so that a path in it can be copied."""
    stderr().print(text, style=style, soft_wrap=True)


def warn(text: str) -> None:
    """Print `text` on stderr as a warning."""
    say(f"warning: {text}", "yellow")


def table(
    title: str,
    words: Sequence[str],
    numbers: Sequence[str],
    rows: Iterable[Sequence[str]],
    no_wrap: bool = False,
) -> "Table":
    """Return a Rich table, with text columns headed `words` and then columns of `numbers`.

    With `no_wrap`, only the text columns give way in a narrow terminal.
    """
    from rich.table import Table
    from rich.text import Text

    result = Table(title=Text(title, "bold"), title_justify="left", box=None, pad_edge=False)
    for heading in words:
        result.add_column(heading, overflow="fold")
    for heading in numbers:
        result.add_column(heading, justify="right", no_wrap=no_wrap)
    for row in rows:
        result.add_row(*map(Text, row))
    return result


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
