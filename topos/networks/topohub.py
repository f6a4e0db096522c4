"""The networks of the `topohub` package: the Topology Zoo, SNDlib, and synthetic backbones."""

from pathlib import Path

from topos.errors import InputError, unknown
from topos.formats.draft import Draft, Edge
from topos.model import Topology
from topos.options import DEFAULTS, ReadOptions

PREFIX = "topohub:"


def load(key: str, options: ReadOptions = DEFAULTS) -> Topology:
    """The network that topohub calls `key`, such as `topozoo/Cernet`."""
    import topohub

    # topohub has no index, and would open any path that a key spells.
    folder = Path(topohub.__file__).with_name("data")
    keys = sorted(f.relative_to(folder).with_suffix("").as_posix() for f in folder.rglob("*.json"))
    if key not in keys:
        same_name = [k for k in keys if k.rpartition("/")[2].lower() == key.lower()]
        groups = ", ".join(dict.fromkeys(k.partition("/")[0] for k in keys))
        problem = unknown("topohub network", key, same_name or keys)
        raise InputError(f"{problem} (a name is group/network; groups: {groups})")
    data, draft = topohub.get(key), Draft(PREFIX + key, PREFIX + key, options)
    draft.pixels = key.startswith("gabriel/")  # kilometres on a plane
    for node in data["nodes"]:
        name = str(node.get("name") or "").strip() or f"n{node['id']}"
        draft.node(str(node["id"]), name, (node["pos"][1], node["pos"][0]))
    # topohub measures SNDlib's pixels as if they were degrees.
    measured = not (draft.pixels and key.startswith("sndlib/"))
    for edge in data["edges"]:
        length_km = edge["dist"] if measured else None
        draft.link(Edge(str(edge["source"]), str(edge["target"]), length_km=length_km))
    return draft.build()
