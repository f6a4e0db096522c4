"""YAML as a tree in which every scalar is still text and every value knows its line.

An ordinary load would turn the sites `NO` and `010` into False and 8, and forget the lines.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import yaml

from topos import names
from topos.text import PlacedError, located

MAX_DEPTH = 40
MAX_ALIASED_VALUES = 200_000

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "seq", "map")}

T = TypeVar("T")


class Elsewhere(yaml.Mark):
    """Marks a value that is not from the file. Its name says where it is from."""


class FromUser(Elsewhere):
    """Marks a value that the user gave with `--set`, and that no sweep's file did."""


@dataclass(frozen=True)
class Value:
    """A YAML node that knows its place. Reading it as the wrong type raises an InputError."""

    node: yaml.Node
    file: str
    label: str
    """What errors call it: usually its key."""

    @property
    def place(self) -> str:
        """Where it was written, for errors: FILE:LINE, or the `--set` that gave it."""
        if isinstance(self.node.start_mark, Elsewhere):
            return self.node.start_mark.name
        return f"{self.file}:{self.node.start_mark.line + 1}"

    @property
    def is_mapping(self) -> bool:
        """Whether it is made of `key: value` pairs."""
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        """Whether it is a YAML sequence."""
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_null(self) -> bool:
        """Whether it is left empty, or is an unquoted `null` or `~`."""
        node = self.node
        return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS

    def fail(self, problem: str) -> NoReturn:
        """Raise an InputError that gives this value's place and `problem`."""
        raise PlacedError(self.place, problem)

    def text(self) -> str:
        """Return it as text, refusing a list, a mapping and an empty value."""
        if self.is_mapping or self.is_list:
            self.fail(f"{self.label} must be one value; quote it if it holds [, {{ or :")
        if not self.node.value:
            self.fail(f"{self.label} is empty")
        return str(self.node.value)

    def read(self, parse: Callable[[str], T]) -> T:
        """Return `parse` of its text, adding this value's place to any InputError."""
        with located(self.place):
            return parse(self.text())

    def choice(self, valid: Collection[str]) -> str:
        """Return its text, which must be one of `valid`."""
        return self.read(lambda text: names.choice(self.label, text, valid))

    def integer(self) -> int:
        """Return it as a whole number, refusing any other text."""
        try:
            return int(self.text())
        except ValueError:
            self.fail(f"{self.label} must be a whole number, not {self.text()!r}")

    def boolean(self) -> bool:
        """Return it as a boolean, written true, yes, on, false, no or off in either case."""
        if self.text().lower() not in _BOOLEANS:
            self.fail(f"{self.label} must be true or false, not {self.text()!r}")
        return _BOOLEANS[self.text().lower()]

    def items(self) -> list["Value"]:
        """Return the items of a list. A null counts as an empty list."""
        if self.is_null:
            return []
        if not self.is_list:
            self.fail(f"{self.label} must be a list, as in [a, b]")
        return [Value(item, self.file, f"an item of {self.label}") for item in self.node.value]

    def pairs(self) -> list[tuple["Value", "Value"]]:
        """The keys and values of a mapping, those merged in with `<<` too."""
        if self.is_null:
            return []
        if not self.is_mapping:
            self.fail(f"{self.label} must be made of `key: value` pairs")
        own: dict[str, tuple[Value, Value]] = {}
        merged: dict[str, tuple[Value, Value]] = {}
        for key_node, node in self.node.value:
            key = Value(key_node, self.file, f"a key of {self.label}")
            name = key.text()
            value = Value(node, self.file, name)
            if name == "<<" and not key_node.style:
                for source in value.items() if value.is_list else [value]:
                    merged = {k.text(): (k, v) for k, v in source.pairs()} | merged
            elif name in own:
                key.fail(f"{name!r} is given twice; it is also at {own[name][0].place}")
            else:
                own[name] = (key, value)
        return list((merged | own).values())

    def at(self, key: str) -> "Value":
        """Return the value of `key` if it is a mapping that has one, or else itself."""
        return (
            next((v for k, v in self.pairs() if k.text() == key), self) if self.is_mapping else self
        )

    def has(self, key: str) -> bool:
        """Return whether it is a mapping that has `key`."""
        return self.is_mapping and any(k.text() == key for k, _ in self.pairs())

    def fields(
        self, required: Collection[str] = (), optional: Collection[str] = ()
    ) -> dict[str, "Value"]:
        """Return a mapping's values by key, refusing missing keys and unknown ones."""
        valid = [*required, *optional]
        fields = {
            key.read(lambda text: names.choice("key", text, valid)): value
            for key, value in self.pairs()
        }
        for name in required:
            if name not in fields:
                self.fail(f"{self.label} needs the key {name!r}")
        return fields


ABSENT = Value(yaml.ScalarNode("", "", Elsewhere("", 0, 0, 0, None, 0)), "", "")
"""Stands for a key that was left out. It reads as an empty list or mapping."""


class _Composer(yaml.BaseLoader):
    """Builds the node tree, refusing one that would be too deep or large with aliases expanded."""

    def __init__(self, text: str, file: str) -> None:
        super().__init__(text)
        self._file = file
        self._depth = 0
        self._aliased = 0
        self._size: dict[yaml.Node, int] = {}
        self._height: dict[yaml.Node, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        place = f"{self._file}:{event.start_mark.line + 1}"
        self._check_depth(place, 1)
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            if node.tag not in _TAGS:
                raise PlacedError(place, f"{node.tag} is a YAML tag; quote text that begins with !")
            self._measure(node)
            return node
        if node not in self._size:
            raise PlacedError(place, f"the alias *{event.anchor} is inside its own anchor")
        self._check_depth(place, self._height[node])
        self._aliased += self._size[node]
        if self._aliased > MAX_ALIASED_VALUES:
            raise PlacedError(place, f"aliases expand to over {MAX_ALIASED_VALUES} values")
        return node

    def _check_depth(self, place: str, more: int) -> None:
        if self._depth + more > MAX_DEPTH:
            raise PlacedError(place, f"values are nested over {MAX_DEPTH} deep")

    def _measure(self, node: yaml.Node) -> None:
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in node.value for child in pair]
        self._size[node] = 1 + sum(self._size[child] for child in children)
        self._height[node] = 1 + max((self._height[child] for child in children), default=0)


def parse_yaml(text: str, file: str, label: str) -> Value:
    """Parse `text` into a tree. Errors give `file` and a line, and call the root `label`."""
    try:
        node = _Composer(text, file).get_single_node()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, file) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise PlacedError(f"{file}:{line}", "not valid YAML: a control character") from None
    except (ValueError, OverflowError):
        raise PlacedError(file, "not valid YAML: a \\U escape that is no character") from None
    if node is None:
        raise PlacedError(f"{file}:1", "the file is empty")
    return Value(node, file, label)


def _syntax_error(error: yaml.MarkedYAMLError, file: str) -> PlacedError:
    problem = f"not valid YAML: {error.problem}"
    if "'\\t'" in problem:
        problem += "; use spaces, not tabs"
    elif error.context and error.context_mark:
        problem += f" ({error.context} at line {error.context_mark.line + 1})"
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    return PlacedError(f"{file}:{line}", problem)
