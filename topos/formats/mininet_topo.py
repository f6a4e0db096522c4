"""Mininet's networks: the `.mn` files of its editor, MiniEdit, and `Topo` classes in Python.

Loading a class runs its file, so content never selects that.
"""

import runpy
import sys
import traceback
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

from topos import units
from topos.errors import InputError, unknown
from topos.formats import node_link
from topos.formats.draft import Draft, Edge
from topos.formats.source import Source
from topos.link_settings import own_settings
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located

Parameters = Mapping[str, Any]

_SHAPING = ("bw", "delay", "loss", "jitter", "max_queue_size")


def read_network(source: Source) -> Topology:
    """Read the switches, hosts and links of a MiniEdit file, which runs nothing."""
    data = node_link.parse(source)
    if not isinstance(data, dict) or not data.keys() >= {"switches", "hosts", "links"}:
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
    return _convert(Draft.of(source), [*switches, *hosts], set(hosts), links)


def load(file: Path, name: str, options: ReadOptions) -> Topology:
    """Run `file` and convert its Topo `name`: a class, or a key of `topos` as in `mn --custom`.

    Arguments follow the name as they do for `mn`: `ring,4` or `ring,n=4`.
    """
    topo = _build(file, name)
    draft, links = Draft(str(file), name.partition(",")[0], options), []
    for a, b, info in topo.links(withInfo=True):
        a, b = str(info.get("node1", a)), str(info.get("node2", b))
        there, back = _each_way(info, draft, f"{a} – {b}")
        links.append((a, b, there, back))
    return _convert(draft, map(str, topo.nodes()), set(map(str, topo.hosts())), links)


def _convert(
    draft: Draft,
    nodes: Iterable[str],
    hosts: Collection[str],
    links: Sequence[tuple[str, str, Parameters, Parameters]],
) -> Topology:
    """Finish a network from Mininet's nodes, and its links with their parameters each way."""
    draft.two_way_is_sure, neighbours = True, defaultdict(set)
    for a, b, *_ in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    # A host with several neighbours is a router, and so a site.
    folded = {
        host: hub
        for host in sorted(hosts)
        if len(neighbours[host]) == 1
        for hub in neighbours[host]
        if hub not in hosts or len(neighbours[hub]) > 1
    }
    for node in nodes:
        if node not in folded:
            draft.node(node)
    for host, hub in folded.items():
        if hub not in draft:
            raise InputError(f"the host {host!r} has a link to {hub!r}, which is no node")
        draft.alias(hub, host)
        draft.count("host", "folded into the switch, with the access link dropped", host)
    for a, b, *ways in links:
        if a in folded or b in folded:
            continue
        with located(f"{draft.file}: the link from {a} to {b}"):
            there, back = (_shape(way, draft.options) for way in ways)
            own, other = map(own_settings, ways)
        draft.link_each_way(Edge(a, b, *there, settings=own), Edge(b, a, *back, settings=other))
        if any(way.get("jitter") for way in ways):
            draft.count("link", "with jitter, which is ignored", f"{a} – {b}")
    return draft.build()


def _options(item: dict[str, Any], place: str) -> dict[str, Any]:
    if not isinstance(options := item.get("opts", {}), dict):
        raise PlacedError(place, '"opts" must be an object')
    return {key: value for key, value in options.items() if value != ""}


def _text(item: dict[str, Any], key: str, place: str) -> str:
    if not isinstance(text := item.get(key), str):
        raise PlacedError(place, f'it needs "{key}", as text')
    return text


def _shape(parameters: Parameters, options: ReadOptions) -> tuple[float | None, float | None]:
    bw, delay = parameters.get("bw"), parameters.get("delay")
    mbps = None if bw is None else units.rate_mbps(str(bw), options.rates_in("Mbps"))
    # tc reads a bare time as microseconds.
    return mbps, None if delay is None else units.time_ms(str(delay), options.delays_in(None, "us"))


def _each_way(info: Parameters, draft: Draft, shown: str) -> list[Parameters]:
    """The parameters of the interface at each end, as Mininet would give them."""
    from mininet.link import Intf, Link

    def through(maker: Any, base: type, given: Parameters, *first: object) -> Parameters:
        if maker is None:
            return given
        if (found := _passed_on(maker, base, given, *first)) is None:
            draft.count("link", "with a class whose settings could not be read", shown)
        return given if found is None else found

    given = {key: value for key, value in info.items() if key not in ("cls", "node1", "node2")}
    link = through(info.get("cls"), Link, given, None, None)
    shared = {key: link[key] for key in _SHAPING if link.get(key) is not None}
    return [
        through(
            link.get(f"cls{end}") or link.get("intf"),
            Intf,
            {**(link.get(f"params{end}") or {}), **shared},
            "eth0",
        )
        for end in (1, 2)
    ]


def _passed_on(maker: Any, base: type, given: Parameters, *first: object) -> Parameters | None:
    """The keywords that `maker` hands to Mininet's class `base`, which is stopped there."""

    class Reached(BaseException):
        """Not an Exception, so that the user's class does not catch it."""

    def stop(*_: object, **keywords: object) -> None:
        raise Reached(keywords)

    try:
        with patch.object(base, "__init__", stop), redirect_stdout(sys.stderr):
            maker(*first, **given)
    except Reached as reached:
        return dict(reached.args[0])
    except (Exception, SystemExit):
        pass  # it may need the real nodes
    return None


def _build(file: Path, name: str) -> Any:
    from mininet.topo import Topo
    from mininet.util import splitArgs

    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):  # stdout is for results
            name, arguments, keywords = splitArgs(name)
            names = runpy.run_path(str(file))
            makers = {
                key: value
                for key, value in names.items()
                if isinstance(value, type) and issubclass(value, Topo) and value is not Topo
            } | dict(names.get("topos", {}))
            topo = makers[name](*arguments, **keywords) if name in makers else None
    except SyntaxError as error:
        raise PlacedError(f"{error.filename or file}:{error.lineno or 1}", error.msg) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f":{frame.lineno}" for frame in frames if frame.filename == str(file)]
        place = f"{file}{lines[-1] if lines else ''}"
        raise PlacedError(place, f"{type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
    if name not in makers:
        raise InputError(f"{file}: {unknown('Topo class', name, map(str, makers))}")
    if not isinstance(topo, Topo):
        raise InputError(f"{file}: {name} does not give a Mininet Topo")
    return topo
