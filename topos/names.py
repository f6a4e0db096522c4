"""Checks of the names that a user writes, with the nearest valid one in each error."""

import re
from collections.abc import Collection

from topos.errors import InputError, unknown
from topos.model import Flow, Pair, Topology, TrafficClass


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


def site_called(name: str, topology: Topology) -> str:
    """The site that a demand file means, by its name or by its id in the network's file."""
    return topology.site_called.get(name) or site(re.sub("[\t\n]", " ", name), topology)


def link(src: str, dst: str, topology: Topology) -> Pair:
    """Return (src, dst) if the network has that link, or raise InputError."""
    pair = (site(src, topology), site(dst, topology))
    if pair not in topology.link:
        neighbours = ", ".join(repr(b) for a, b in topology.link if a == src) or "no site"
        raise InputError(f"there is no link from {src!r} to {dst!r}; {src!r} links to {neighbours}")
    return pair


def traffic_class(name: str) -> TrafficClass:
    """The class with this name, in upper or lower case. Raises InputError if there is none."""
    return TrafficClass(choice("class", name.lower(), [cls.value for cls in TrafficClass]))


def flow(src: str, dst: str, cls: TrafficClass, topology: Topology) -> Flow:
    """The flow between two sites. Raises InputError if one is unknown or they are the same."""
    if site(src, topology) == site(dst, topology):
        raise InputError(f"src and dst are both {src!r}; traffic needs two different sites")
    return Flow(src, dst, cls)
