"""Checks of the names that a user writes, with the nearest valid one in each error."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

from topos.errors import InputError, unknown
from topos.model import Flow, Pair, Path, Topology, TrafficClass, hops
from topos.text import PlacedError, note


def choice(what: str, name: str, valid: Collection[str]) -> str:
    """Return `name` if it is in `valid`, or raise InputError that calls it an unknown `what`."""
    if name not in valid:
        raise InputError(unknown(what, name, valid))
    return name


def site(name: str, topology: Topology) -> str:
    """Return `name` if it is a site's own name and not an alias, or raise InputError."""
    if topology.site_called.get(name) == name:
        return name
    raise InputError(unknown("site", name, topology.sites))


def site_or_host(name: str, topology: Topology) -> str:
    """The site that a scenario means: by its name, or by an alias unless those can be mistaken."""
    called = topology.site_called.get(name)
    return called if called and (called == name or not _twofold(topology)) else site(name, topology)


def site_reader(
    written: Iterable[str], topology: Topology, file: str, what: str = "site"
) -> Callable[[str], str]:
    """Gives the site that a name or an id means, in a file that has `written` for its sites.

    One site's name can be another's id. The whole file is then read as names, or as ids.
    """
    called, twofold = topology.site_called, _twofold(topology)
    words = (
        dict.fromkeys(w if w in called else whole_number(w) or w for w in written)
        if twofold
        else {}
    )
    if either := [word for word in words if word in twofold]:
        ids = [word for word in words if called.get(word, word) != word]
        own = [word for word in words if called.get(word) == word and word not in twofold]
        doubt = f"{either[0]!r} is one site's name and the id of the site {twofold[either[0]]!r}"
        if ids and any(node.aliases for node in topology.nodes if node.name in own):
            raise PlacedError(
                file, f"it mixes ids ({ids[0]!r}) and names ({own[0]!r}), and {doubt}; use one kind"
            )
        if ids:
            note(file, f"its sites are taken as ids, since {ids[0]!r} is one")
            called = called | twofold
        elif not own:
            note(file, f"its sites are taken as names, though {doubt}")

    def read(name: str) -> str:
        if found := called.get(name) or called.get(whole_number(name) or name):
            return found
        name = re.sub("[\t\n]", " ", name)
        if name in topology.sites:
            return name
        choices = topology.sites if what == "site" else called
        raise InputError(f"{unknown(what, name[:100], choices)} (the network is {topology.name})")

    return read


def plain_name(name: str) -> str:
    """A name without what people vary by mistake: case, the letters' width and a full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def whole_number(name: str) -> str | None:
    """The digits of an id such as 3, 3.0 or 3.000e+00. None for any other name."""
    if re.fullmatch(r"0|[1-9][0-9]*", name):
        return name
    if (
        re.fullmatch(r"[0-9]{1,9}\.0*|[0-9](\.[0-9]{1,20})?[eE]\+0[0-9]", name)
        and float(name).is_integer()
    ):
        return str(int(float(name)))
    return None


def matrix_order(topology: Topology) -> tuple[str, ...]:
    """The sites of a matrix's rows: by number if they are 0 to n − 1 or 1 to n, else as listed."""
    for first in 0, 1:
        numbers = tuple(map(str, range(first, first + len(topology.sites))))
        if set(numbers) == set(topology.sites):
            return numbers
    return topology.sites


def _twofold(topology: Topology) -> dict[str, str]:
    """Each site's name that is also another site's alias, and that other site."""
    called = topology.site_called
    aliases = ((alias, node.name) for node in topology.nodes for alias in node.aliases)
    return {alias: name for alias, name in aliases if alias == called[alias] != name}


def link(src: str, dst: str, topology: Topology) -> Pair:
    """Return (src, dst) if the network has that link, or raise InputError."""
    pair = (site(src, topology), site(dst, topology))
    if pair not in topology.link:
        neighbours = ", ".join(repr(b) for a, b in topology.link if a == src) or "no site"
        raise InputError(f"there is no link from {src!r} to {dst!r}; {src!r} links to {neighbours}")
    return pair


def path_fault(topology: Topology, pair: Pair, path: Path) -> str | None:
    """Why `path` cannot be a tunnel of `pair`, as the end of a sentence. None if it can."""
    if (*path[:1], *path[-1:]) != pair:
        return f"does not go from {pair[0]!r} to {pair[1]!r}"
    if len(set(path)) < len(path):
        return "has a loop"
    for src, dst in hops(path):
        if (src, dst) not in topology.link:
            return f"needs a link from {src!r} to {dst!r}, and there is none"
    return None


def traffic_class(name: str) -> TrafficClass:
    """The class with this name, in upper or lower case. Raises InputError if there is none."""
    return TrafficClass(choice("class", name.lower(), [cls.value for cls in TrafficClass]))


def flow(src: str, dst: str, cls: TrafficClass, topology: Topology) -> Flow:
    """The flow between two sites. Raises InputError if one is unknown or they are the same."""
    if site(src, topology) == site(dst, topology):
        raise InputError(f"src and dst are both {src!r}; traffic needs two different sites")
    return Flow(src, dst, cls)
