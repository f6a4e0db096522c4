"""The words of the shell's own commands: splitting, naming sites, and completion."""

import contextlib
import re
import shlex
from collections.abc import Iterable
from typing import NamedTuple

from controller.fabric import Fabric
from topos import names
from topos.errors import InputError, unknown
from topos.model import Pair, Path
from topos.text import normal


class Place(NamedTuple):
    """A site that the user named, and its plane if they named one of its switches."""

    site: str
    plane: int | None = None  # None: every switch of the site


def printable(text: str) -> str:
    """Return `text` with escapes in place of the characters that could control a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shown(site: str) -> str:
    """A name as it can be typed again."""
    return site if re.fullmatch(r"[\w.-]+", site) else shlex.quote(printable(site))


def shown_path(path: Path) -> str:
    """Join a path's sites with arrows, each quoted as it can be typed again."""
    return " → ".join(map(shown, path))


def without_comment(line: str) -> str:
    """Cut off a comment. As in a shell, its # must begin a word, and not be within quotes."""
    for mark in re.finditer(r"(?:^|\s)#", line):
        with contextlib.suppress(ValueError):
            shlex.split(line[: mark.start()])
            return line[: mark.start()]
    return line


def split(line: str, usage: str, *counts: int) -> list[str]:
    """Split `line` as a shell would. Raises InputError unless it has one of `counts` words."""
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise InputError(f"{str(error).lower()}; quote names as in a shell") from None
    if len(words) not in counts:
        hint = ". Quote a name that has spaces" if len(words) > max(counts) > 0 else ""
        raise InputError(f"usage: {usage}{hint}")
    return words


class Places:
    """Looks up the sites, switches and hosts that a user names. A site's name wins a clash."""

    def __init__(self, fabric: Fabric) -> None:
        self._topology = topology = fabric.topology
        self._called = {
            **{f"{kind}{n}": Place(site) for site, n in fabric.number.items() for kind in "sh"},
            **{fabric.name(switch): Place(*switch) for switch in fabric.switches},
            **{printable(site): Place(site) for site in topology.sites},
            **{site: Place(site) for site in topology.sites},
        }
        self.words = sorted({*map(printable, topology.sites), *map(fabric.name, fabric.switches)})

    def find(self, word: str) -> Place:
        """Return the place that `word` names. Raises InputError if there is none."""
        if place := self._called.get(word) or self._called.get(normal(word)):
            return place
        raise InputError(f"{unknown('site', word, self.words)} `sites` lists them")

    def pair(self, src: str, dst: str) -> Pair:
        """Return the two sites that the words name. Raises InputError if they are the same."""
        pair = self.find(src).site, self.find(dst).site
        if pair[0] == pair[1]:
            raise InputError(f"both ends are {shown(pair[0])}; give two different sites")
        return pair

    def link(self, a: str, b: str) -> tuple[Pair, int | None]:
        """Return the link between two places, and its plane (None: every plane)."""
        planes = {self.find(a).plane, self.find(b).plane} - {None}
        if len(planes) > 1:
            raise InputError(f"no link joins {a} and {b}: a physical link stays in its plane")
        return names.link(*self.pair(a, b), self._topology), next(iter(planes), None)


def last_word(line: str) -> tuple[int, str, str]:
    """Of a line that is being typed: the last word's position, its text, and its open quote."""
    for quote in ("", "'", '"'):
        with contextlib.suppress(ValueError):
            *before, word = shlex.split(f"{line}_{quote}")
            return len(before), word[:-1], quote
    raise AssertionError("one of the quotes closes any line")


def completions(line: str, text: str, choices: Iterable[str]) -> list[str]:
    """Replacements for `text`, the end of `line` from its last space on."""
    _, begun, quote = last_word(line)

    def rest(choice: str) -> str:
        more = choice.removeprefix(begun)
        if quote == "'":
            return more.replace("'", "'\\''") + quote
        if quote:
            return re.sub(r'["\\]', r"\\\g<0>", more) + quote
        return re.sub(r"[^\w.-]", r"\\\g<0>", more)

    return [text + rest(choice) for choice in choices if choice.startswith(begun)]
