"""The errors that a user sees as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SwanbedError(Exception):
    """Something failed, and the message says what to do. Exit status 1."""


class InputError(SwanbedError):
    """The user's input is wrong. Exit status 2."""


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """The message for a `name` that is not a known `what`, suggesting the nearest `valid` one."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0)
    hint = f"; did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return f"unknown {what} {name!r}{hint}"
