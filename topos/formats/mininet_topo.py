"""A Mininet `Topo` from the user's Python file. This runs the file, so content never selects it."""

import runpy
import sys
import traceback
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from topos import units
from topos.errors import InputError, unknown
from topos.formats.draft import Draft
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located


def load(file: Path, name: str, options: ReadOptions) -> Topology:
    """Run `file` and convert its Topo `name`: a class, or a key of `topos` as in `mn --custom`."""
    topo = _build(file, name)
    links = topo.links(withInfo=True)
    neighbours = defaultdict(set)
    for a, b, _ in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    # A host with several neighbours is a router, and so a site.
    folded = {
        host: hub
        for host in topo.hosts()
        if len(neighbours[host]) == 1
        for hub in neighbours[host]
        if topo.isSwitch(hub) or len(neighbours[hub]) > 1
    }
    draft = Draft(str(file), name, options)
    for node in topo.nodes():
        if node not in folded:
            draft.node(str(node))
    for host, hub in folded.items():
        draft.alias(str(hub), str(host))
        draft.count("host", "folded into the switch, with the access link dropped", str(host))
    for a, b, info in links:
        if a not in folded and b not in folded:
            with located(f"{file}: the link from {a} to {b}"):
                bw, delay = info.get("bw"), info.get("delay")
                capacity = None if bw is None else units.rate_mbps(str(bw))
                # tc reads a bare time as microseconds.
                delay_ms = None if delay is None else units.time_ms(str(delay), "us")
            draft.link(str(a), str(b), capacity, delay_ms=delay_ms)
            for key in "loss", "jitter", "max_queue_size":
                if info.get(key):
                    draft.count("link", f"with {key}, which is ignored", f"{a} – {b}")
    return draft.build()


def _build(file: Path, name: str) -> Any:
    from mininet.topo import Topo

    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):  # stdout is for results
            names = runpy.run_path(str(file))
            makers = {
                key: value
                for key, value in names.items()
                if isinstance(value, type) and issubclass(value, Topo) and value is not Topo
            } | dict(names.get("topos", {}))
            topo = makers[name]() if name in makers else None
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
