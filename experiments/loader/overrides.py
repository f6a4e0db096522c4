"""`--set KEY=VALUE`: changes to a scenario's tree, made before the loader reads it."""

import os
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import yaml

from controller.te.plugins import anchored
from controller.te.tunnels.find import PATHS
from experiments.scenario.tree import Elsewhere, FromUser, Value, parse_yaml
from topos.load import MININET
from topos.networks.builtin import NETWORKS
from topos.text import PlacedError, located

_FILE_KEYS = ("topology", "traffic", "file", "series", "apps", "app")
_MAP, _SEQ, _STR = (f"tag:yaml.org,2002:{tag}" for tag in ("map", "seq", "str"))


class Assignment(NamedTuple):
    """KEY=VALUE from another YAML file. Errors give `place`, and files are relative to `base`."""

    key: str
    node: yaml.Node
    place: str
    base: Path


def overridden(root: Value, assignments: Iterable[str | Assignment]) -> Value:
    """Return `root` with each KEY=VALUE applied. KEY is dotted, with list items counted from 0.

    `*` stands for every item of a list.
    """
    for each in assignments:
        key, node, place, base = _parsed(each) if isinstance(each, str) else each
        mark = (FromUser if isinstance(each, str) else Elsewhere)(place, 0, 0, 0, None, 0)
        path, new = key.split("."), deepcopy(node)
        _set_origin(
            new,
            next((part for part in reversed(path) if not part.isdecimal() and part != "*"), ""),
            mark,
            base,
        )
        root = replace(root, node=_replaced(root, path, new, mark))
    return root


def _parsed(assignment: str) -> Assignment:
    place = f"--set {assignment}"
    key, _, text = assignment.partition("=")
    if not all(key.strip().split(".")) or not text.strip():
        raise PlacedError(place, "write KEY=VALUE, as in control.failover=rescale")
    try:
        return Assignment(key.strip(), parse_yaml(text, "", key).node, place, Path.cwd())
    except PlacedError as error:
        raise PlacedError(place, error.args[1]) from None


def _set_origin(node: yaml.Node, key: str, mark: Elsewhere, base: Path) -> None:
    """Make errors in `node` cite its assignment, and resolve its file names against `base`."""
    node.start_mark = mark
    if isinstance(node, yaml.MappingNode):
        for name, child in node.value:
            _set_origin(name, "", mark, base)
            _set_origin(child, str(name.value), mark, base)
    elif isinstance(node, yaml.SequenceNode):
        for child in node.value:
            _set_origin(child, "" if key == "paths" else key, mark, base)
    elif key == "paths" and node.value not in (*PATHS, "", "null", "~"):
        node.value = (
            str((base / node.value).absolute()) if (base / node.value).exists() else node.value
        )
    elif key == "scheme":
        with located(mark.name):
            node.value = anchored(node.value, base)
    elif key in _FILE_KEYS and node.value.startswith(MININET):
        file = base.absolute() / os.path.expanduser(node.value.removeprefix(MININET))  # noqa: PTH111
        node.value = f"{MININET}{file}"
    elif key in _FILE_KEYS and node.value not in ("", *NETWORKS) and ":" not in node.value:
        file = (base / node.value).absolute()
        node.value = str(file) if file.suffix or file.exists() else node.value


def _replaced(value: Value, path: Sequence[str], new: yaml.Node, mark: Elsewhere) -> yaml.Node:
    """Return a copy of `value` with `new` at `path`; a YAML alias may share the original."""
    if not path:
        return new
    key, *rest = path
    if value.is_list:
        items = value.items()
        if key not in ("*", *map(str, range(len(items)))) or not items:
            problem = f"{value.label} is a list of {len(items)}, counted from 0, with no {key!r}"
            raise PlacedError(mark.name, problem)
        nodes = [
            _replaced(item, rest, new, mark) if key in ("*", str(number)) else item.node
            for number, item in enumerate(items)
        ]
        return yaml.SequenceNode(_SEQ, nodes, value.node.start_mark)
    if key == "*":
        raise PlacedError(mark.name, f"* stands for the items of a list, and {value.label} is none")
    if not value.is_mapping and not value.is_null:
        raise PlacedError(mark.name, f"{value.label} is one value, and has no {key!r}")
    pairs = {name.text(): (name.node, child.node) for name, child in value.pairs()}
    name, old = pairs.get(key) or (
        yaml.ScalarNode(_STR, key, mark),
        yaml.MappingNode(_MAP, [], mark),
    )
    pairs[key] = (name, _replaced(Value(old, value.file, key), rest, new, mark))
    return yaml.MappingNode(_MAP, list(pairs.values()), value.node.start_mark)
