"""Write the manual's reference pages from the source: `.venv/bin/python scripts/reference.py`.

A test fails when the pages in docs/reference/ differ from what this would write.
"""

import ast
import inspect
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, is_typeddict

import typer
from pydantic.fields import FieldInfo

import swanbed
from controller.ipc import records
from experiments import summary
from experiments.loader.file import SETTINGS
from experiments.recording.recorder import COLUMNS, DELAY_COLUMNS
from experiments.scenario.form import key_of, unit_suffix
from swanbed.cli.main import app

FOLDER = Path(__file__).resolve().parents[1] / "docs/reference"
NOTICE = "<!-- scripts/reference.py writes this page. Edit the source, and run that. -->"
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
RESULTS = (  # the members of `Results` that are meant for users
    "summary scenario throughput_mbps loss_percent delay_ms delay_series_ms demand_met_percent "
    "mean_wanted_mbps log played"
)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join("| " + " | ".join(" ".join(c.split()) for c in line) + " |" for line in lines)


def codes(names: Iterable[object]) -> str:
    """Return the names as code, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


def settings() -> Iterator[str]:
    """Yield the page on a scenario's three sections of settings."""
    yield "# Settings"
    yield "```yaml\ncontrol: {scheme: swan, scratch: 5%}\nemulation: {clock: virtual}\n```"
    yield (
        "These keys go in a [scenario](../scenarios.md). A time with no unit is in seconds, and a "
        "rate in Mbit/s. Such a key may also end in its unit, as it does in `summary.json`: "
        "`step_timeout_s: 2` is `step_timeout: 2s`. The [simulator](../simulator.md) ignores most "
        "of `emulation`."
    )
    for section, model in SETTINGS.items():
        yield f"## {section}"
        rows = [
            (f"`{key_of(model, name)}`", _default(name, f), _allowed(f), f.description or "")
            for name, f in model.model_fields.items()
        ]
        yield table(("key", "default", "values", "meaning"), rows)


def _default(name: str, field: FieldInfo) -> str:
    if field.default in (None, {}):
        return ""
    text = f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower()
    return f"`{text}{unit_suffix(name)[1:]}`"


def _allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return codes(get_args(field.annotation))
    return ", ".join(
        f"{sign}{getattr(rule, bound):,}"
        for rule in field.metadata
        for bound, sign in BOUNDS.items()
        if hasattr(rule, bound)
    )


def commands() -> Iterator[str]:
    """Yield the page on the command line. An option of several commands is explained once."""
    group: Any = typer.main.get_command(app)
    shown = {name: command for name, command in group.commands.items() if not command.hidden}
    options = {name: [_option(p) for p in c.params if not p.hidden] for name, c in shown.items()}
    uses = Counter(row for rows in options.values() for row in rows if row[0].startswith("`-"))
    # Two shared options of one name could not be told apart by it, so only the commoner is shared.
    shared = {row[0].split()[0]: row for row, count in reversed(uses.most_common()) if count > 1}
    yield "# Commands"
    yield (
        "Results go to stdout, and progress and warnings to stderr. Exit status 0 is success, 2 is "
        "bad input, and 1 is any other failure."
    )
    for name, command in shown.items():
        yield f"## {name}"
        common = [row for row in options[name] if row in shared.values()]
        flags = codes(row[0].strip("`").split()[0] for row in common)
        yield command.help + (f" [Shared options](#shared-options): {flags}." if common else "")
        if own := [row for row in options[name] if row not in common]:
            yield table(("argument", "meaning"), own)
    yield "## Shared options"
    yield table(("option", "meaning"), sorted(shared.values()))


def _option(parameter: Any) -> tuple[str, str]:
    flag = parameter.opts[0] if parameter.opts[0].startswith("-") else None
    meaning = re.sub(r"\[default: (.*)\]", r"Default: \1.", parameter.help or "")
    if flag and parameter.default:
        meaning += f" Default: {parameter.default}."
    return f"`{' '.join(filter(None, (flag, parameter.metavar)))}`", meaning


def api() -> Iterator[str]:
    """Yield the page on the names in the package `swanbed`."""
    named = {name: getattr(swanbed, name) for name in swanbed.__all__}
    yield "# Python API"
    yield "These are the names in the package `swanbed`. [Python](../python.md) has examples."
    for name, function in named.items():
        if inspect.isfunction(function):
            yield f"## {name}"
            yield f"`{_call(name, function)}`"
            yield inspect.getdoc(function) or ""
    yield "## Results"
    yield inspect.getdoc(swanbed.Results) or ""
    members = {name: vars(swanbed.Results)[name] for name in RESULTS.split()}
    rows = [(f"`{_call(name, each)}`", _first_line(each)) for name, each in members.items()]
    yield table(("member", "meaning"), rows)
    yield "## Types"
    others = {n: v for n, v in named.items() if not inspect.isfunction(v) and n != "Results"}
    yield table(("name", "meaning"), [(f"`{n}`", _type(n, v)) for n, v in others.items()])
    for kind in (swanbed.Problem, swanbed.Scheme):
        yield f"## {kind.__name__}"
        yield table(("field", "meaning"), [(f"`{n}`", text) for n, _, text in fields_of(kind)])


def _call(name: str, function: Any) -> str:
    if isinstance(function, property | cached_property):
        return name
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for n, p in signature.parameters.items() if n != "self"]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return name + re.sub(r"<function .*? at \w+>", "…", text)


def _first_line(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]


def _type(name: str, kind: Any) -> str:
    if get_origin(kind) is None:
        return _first_line(kind)
    modules = map(inspect.getmodule, (swanbed.Flow, swanbed.Problem))
    return next(
        str(after.value.value)  # an alias is described by the text that follows it
        for module in modules
        for line, after in pairwise(ast.parse(inspect.getsource(module)).body)
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == name
    )


def fields_of(kind: type) -> Iterator[tuple[str, str, str]]:
    """Yield the name, type and description of each field, those of the base classes first.

    A description is the docstring after a field, or else the comment on its line.
    """
    if kind is records.FlowName:
        yield from ((name, "str", "") for name in kind.__annotations__)
        return
    source = inspect.getsource(kind)
    [node] = ast.parse(source).body
    for name in map(ast.unparse, node.bases):
        if is_typeddict(base := getattr(inspect.getmodule(kind), name)):
            yield from fields_of(base)
    for line, after in pairwise([*node.body, None]):
        if isinstance(line, ast.AnnAssign):
            comment = source.splitlines()[line.lineno - 1].partition("  # ")[2]
            text = after.value.value if isinstance(after, ast.Expr) else comment
            yield line.target.id, ast.unparse(line.annotation), text


def result_keys() -> Iterator[str]:
    """Yield the page on the keys and columns of a run's files."""
    yield "# Result keys"
    yield (
        "These are the keys and columns of [a run's files](../results.md), which also defines the "
        "measures. A name ends in its unit. A key in italics is not in every run. Later releases "
        "may add keys and columns, and remove none."
    )
    yield "## CSV files"
    files = {"delays.csv": DELAY_COLUMNS, **COLUMNS}
    yield table(("file", "columns"), [(f"`{file}`", f"`{c}`") for file, c in files.items()])
    seen: set[type] = set()
    yield from _keys("summary.json", summary.Summary, seen, {})
    yield from _keys("events.jsonl", records.Record, seen, {})


def _keys(
    title: str, kind: type, seen: set[type], told: dict[tuple[str, str], str]
) -> Iterator[str]:
    """Yield a section on one kind of object, and then one on each new kind that it holds."""
    known = {n: v for m in (records, summary) for n, v in vars(m).items() if is_typeddict(v)}
    meanings: dict[str, list[str]] = {}
    inner = []
    for name, annotation, text in fields_of(kind):
        if held := next((word for word in re.findall(r"\w+", annotation) if word in known), None):
            inner.append(known[held])
            text = f"[{held}](#{held.lower()}). {text}".strip()
        elif "Literal[" in annotation and not text:
            text = codes(re.findall(r"'(\w+)'", annotation))
        if (first := told.setdefault((name, text), title)) != title and len(text) > 50:
            text = f"As in [{first}](#{first.lower()})."
        optional = name in kind.__optional_keys__
        meanings.setdefault(text, []).append(f"*`{name}`*" if optional else f"`{name}`")
    plain = ", ".join(meanings.pop("", ()))
    yield f"{'##' if '.' in title else '###'} {title}"
    yield _first_line(kind) + (f" It has {plain}{', and:' if meanings else '.'}" if plain else "")
    if meanings:
        yield "\n".join(
            f"- {', '.join(keys)}: {' '.join(text.split())}" for text, keys in meanings.items()
        )
    for each in inner:
        if each not in seen:
            seen.add(each)
            yield from _keys(each.__name__, each, seen, told)


def pages() -> dict[str, str]:
    """Return the text of each page, by the name of its file."""
    writers = {"settings": settings, "commands": commands, "api": api, "result-keys": result_keys}
    return {f"{name}.md": "\n\n".join([*write(), NOTICE]) + "\n" for name, write in writers.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, "utf-8")
