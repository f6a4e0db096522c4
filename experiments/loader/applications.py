"""The user's os-ken applications in a scenario: beside our agent, or as the only controller."""

import ast
import re
from pathlib import Path

from controller.settings import Control
from experiments.scenario import Scenario
from experiments.scenario.programs import App
from experiments.scenario.tree import Value
from topos.errors import InputError
from topos.load import find_file
from topos.text import located, read_text

OWN_CONTROLLER_ONLY = ("split", "drain", "undrain", "kill", "control")


def read_apps(items: list[Value], base: Path | None) -> list[tuple[App, Path, Value]]:
    """Read the file that each item names, and check that it is Python."""
    apps: list[tuple[App, Path, Value]] = []
    for item in items:
        with located(item.place):
            file = find_file("application", item.text(), base, ())
            if (
                file.suffix != ".py"
                or "\\" in file.name
                or any(file.name == a.name for a, *_ in apps)
            ):
                item.fail("each application must be a file NAME.py, with a name of its own")
            apps.append((_app_in(file), file, item))
    return apps


def with_helpers(apps: list[tuple[App, Path, Value]]) -> list[tuple[App, Path, Value]]:
    """The applications, and then the files beside them that they import, as `X` or `ryu.app.X`."""
    found = list(apps)
    for app, file, item in found:
        for node in ast.walk(ast.parse(app.source)):
            text = ast.unparse(node) if isinstance(node, ast.Import | ast.ImportFrom) else ""
            if re.match(r"(from|import) (ryu|os_ken)\b(?!\.app\b)", text):
                continue
            for helper in (file.with_name(f"{word}.py") for word in re.findall(r"\w+", text)):
                if helper.is_file() and all(helper.name != each.name for each, *_ in found):
                    with located(item.place):
                        found.append((_app_in(helper), helper, item))
    return found


def under_application(control: Control, section: Value) -> Control:
    """The settings as they hold with no controller of ours. The scheme only sizes the run."""
    slots = control.slots if section.has("slots") else 1  # which are TCP's connections
    unused = {"paths": None, "rule_limit": None, "brokers": False}
    return control.model_copy(
        update={"scheme": "shortest-path", "parameters": {}, "slots": slots, **unused}
    )


def check_application(scenario: Scenario) -> None:
    """Refuse what only swanbed's own controller can do."""
    needs = [f"the event `{e.kind}`" for e in scenario.events if e.kind in OWN_CONTROLLER_ONLY]
    needs += ["a `split`"] * bool(scenario.pinned())
    needs += ["two switches a site"] * (scenario.topology.planes > 1)
    needs += ["a command's `to`"] * any(command.entries for command in scenario.commands)
    if needs:
        raise InputError(f"{needs[0]} needs swanbed's own controller, so it does not go with `app`")


def _app_in(file: Path) -> App:
    try:
        ast.parse(source := read_text(file), file.name)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{file} is not Python: {error}") from None
    return App(name=file.name, source=source)
