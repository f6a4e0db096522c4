"""What a checkout offers to programs: names with their parameters, flags, and routes.

`python -m tests.offer > tests/stored/offer-N.txt` records a release, one item to a line.
"""

import inspect
import pkgutil
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("topos", "controller", "testbed", "experiments", "swanbed")
ROUTE = re.compile(r'@\w+\.(get|put|post|websocket)\(\s*"([^"]+)"')


def modules():
    for package in filter(find_spec, PACKAGES):
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if "._" not in found.name:
                yield found.name


def parameters(thing):
    try:
        return [name for name in inspect.signature(thing).parameters if name != "self"]
    except (TypeError, ValueError):
        return []


def routes(module):
    source = Path(import_module(module).__file__).read_text()
    return {f"{method.upper()}:{path}" for method, path in ROUTE.findall(source)}


def flags():
    from typer.main import get_command

    commands = get_command(import_module("experiments.cli").app).commands.items()
    return {name: {o for p in c.params for o in p.opts if o[0] == "-"} for name, c in commands}


def names(module):
    for name, thing in vars(import_module(module)).items():
        if name[0] != "_" and callable(thing) and getattr(thing, "__module__", None) == module:
            yield f"{name}({','.join(parameters(thing))})"
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                if member[0] != "_" and inspect.isfunction(value):
                    yield f"{name}.{member}({','.join(parameters(value))})"


if __name__ == "__main__":
    for each in modules():
        print("module", each, *names(each))
        if found := routes(each):
            print("routes", each, *sorted(found))
    for command, own in flags().items():
        print("flags", command, *sorted(own))
