"""The `.mn` files of MiniEdit, which is Mininet's graphical editor."""

from typing import Any

from topos.errors import InputError
from topos.formats import node_link
from topos.formats.draft import Draft
from topos.formats.source import Source
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError

_SECTIONS = ("switches", "hosts", "links")


def recognises(source: Source) -> bool:
    """Whether the text is JSON with MiniEdit's sections, and none of nodes."""
    text = source.text
    sections = all(f'"{section}"' in text for section in _SECTIONS) and '"nodes"' not in text
    return sections and node_link.recognises(source)


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read the switches, hosts and links as those of a Mininet class are."""
    from topos.formats.mininet_topo import convert

    data = node_link.parse(source)
    if not isinstance(data, dict) or not all(section in data for section in _SECTIONS):
        raise InputError('a MiniEdit file needs "switches", "hosts" and "links"')
    switches, hosts = (
        [
            _text(_options(node, place), "hostname", place)
            for place, node in node_link.objects(data, kind, source)
        ]
        for kind in ("switches", "hosts")
    )
    links = [
        (_text(link, "src", place), _text(link, "dest", place), shaping, shaping)
        for place, link in node_link.objects(data, "links", source)
        for shaping in [_options(link, place)]
    ]
    draft = Draft(str(source), source.path.stem, options)
    return convert(draft, [*switches, *hosts], set(hosts), links, options)


def _options(item: dict[str, Any], place: str) -> dict[str, Any]:
    if not isinstance(options := item.get("opts", {}), dict):
        raise PlacedError(place, '"opts" must be an object')
    return {key: value for key, value in options.items() if value != ""}


def _text(item: dict[str, Any], key: str, place: str) -> str:
    if not isinstance(text := item.get(key), str):
        raise PlacedError(place, f'it needs "{key}", as text')
    return text
