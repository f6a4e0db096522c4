"""A network as JSON, with one link for each direction."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from topos.errors import InputError, unknown
from topos.link_settings import own_settings
from topos.model import Link, Node, Topology


def topology_to_json(topology: Topology) -> dict[str, Any]:
    """The network as plain JSON values. What is unknown or empty is omitted."""
    return {
        "name": topology.name,
        "nodes": [_known(node) for node in topology.nodes],
        "links": [_known(link) for link in topology.links],
        "planes": topology.planes,
        "controller_site": topology.controller_site,
    }


def _known(item: Node | Link) -> dict[str, Any]:
    known = {key: value for key, value in vars(item).items() if value not in (None, ())}
    return known | ({"circuits": [*map(_known, known["circuits"])]} if "circuits" in known else {})


def topology_from_json(data: Mapping[str, Any]) -> Topology:
    """The inverse of `topology_to_json`. Users edit these files, so nothing is taken on trust."""
    try:
        nodes = tuple(_node(node) for node in data["nodes"])
        links = tuple(_link(link) for link in data["links"])
    except KeyError as error:
        raise InputError(f"the topology lacks the key {error}") from None
    except (TypeError, AttributeError, OverflowError):
        raise InputError("the topology is not in the shape that `topo --json` prints") from None
    planes, controller = data.get("planes", 1), data.get("controller_site")
    if type(planes) is not int or planes not in (1, 2):
        raise InputError(f"the topology's planes must be 1 or 2, not {planes!r}")
    topology = Topology(str(data.get("name", "network")), nodes, links, planes, controller)
    sites = set(topology.sites)
    if len(sites) < len(nodes) or len(topology.link) < len(links):
        raise InputError("the topology lists a site or a link twice")
    if controller is not None and _name(controller) not in sites:
        raise InputError(unknown("controller_site", controller, topology.sites))
    for link in links:
        for end in link.pair:
            if end not in sites:
                raise InputError(unknown("site", end, topology.sites))
    return topology


def _node(data: Mapping[str, Any]) -> Node:
    name, position = _name(data["name"]), (data.get("latitude"), data.get("longitude"))
    for degrees, limit in zip(position, (90, 180), strict=True):
        if degrees is not None and not abs(degrees) <= limit:
            raise InputError(f"the latitude and longitude of {name!r} must be in degrees")
    return Node(name, *position, tuple(map(_name, data.get("aliases", ()))))


def _link(data: Mapping[str, Any]) -> Link:
    src, dst = _name(data["src"]), _name(data["dst"])
    capacity, delay = data["capacity_mbps"], data.get("delay_ms", 0.0)
    if src == dst:
        raise InputError(f"a link cannot join {src!r} to itself")
    if not (0 < capacity < math.inf and 0 <= delay < math.inf):
        raise InputError(
            f"the link from {src!r} to {dst!r} needs a finite capacity_mbps above 0 "
            "and a finite delay_ms of 0 or more"
        )
    weight, chance = data.get("weight"), data.get("failure_probability")
    if not (weight is None or 0 <= weight < math.inf) or not (chance is None or 0 <= chance <= 1):
        raise InputError(
            f"the link from {src!r} to {dst!r} needs a weight of 0 or more "
            "and a failure_probability from 0 to 1, if it has them"
        )
    link = Link(src, dst, float(capacity), float(delay), weight, chance)
    circuits = tuple(map(_link, data.get("circuits", ())))
    return replace(link, **own_settings(data), circuits=circuits)


def _name(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"the site name {value!r} must be text, in quotes")
    return value
