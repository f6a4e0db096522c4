"""The errors that a user sees as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED, _FIRST_LISTED = 30, 8
_SAME_SENSE = {
    **dict.fromkeys(("from", "source"), "src"),
    **dict.fromkeys(("to", "target", "destination"), "dst"),
    **dict.fromkeys(("rate", "bandwidth", "bw"), "demand"),
    "network": "topology",
    "flows": "traffic",
    "time": "at",
}


class SwanbedError(Exception):
    """Something failed, and the message says what to do. Exit status 1."""


class InputError(SwanbedError):
    """The user's input is wrong. Exit status 2."""


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """The message for a `name` that is not a known `what`: a near match, or else what is valid."""
    choices = list(valid)
    if (hint := suggestion(name, choices)) or not choices:
        return f"unknown {what} {name!r}{hint}"
    shown = choices if len(choices) <= _MOST_LISTED else choices[:_FIRST_LISTED]
    more = f" and {len(choices) - len(shown):,} more" if len(shown) < len(choices) else ""
    listed = ", ".join(repr(choice[:40]) for choice in shown)
    expected = f"one of {listed}{more}" if len(choices) > 1 else listed
    return f"unknown {what} {name!r}; expected {expected}"


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The end of a message, if one of `valid` is near `name` in spelling or in sense."""
    by_lower_case, name = {choice.lower(): choice for choice in valid}, name.lower()
    near = [word for word in (name, _SAME_SENSE.get(name, name)) if word in by_lower_case]
    near = near or get_close_matches(name, by_lower_case, n=1, cutoff=0.6)
    return f"; did you mean {by_lower_case[near[0]]!r}?" if near else ""
