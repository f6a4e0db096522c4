"""What a user touches: the Python API, the command line, the pytest fixture, and the live tools.

    import swanbed
    results = swanbed.run("smoke", simulate=True)
    print(results.throughput_mbps())

Each name is imported when it is first used, so that `import swanbed` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from swanbed._shadowing import refuse_shadows

if TYPE_CHECKING:
    from controller.te.model import Allocation, Problem, Scheme, Settings, Tunnels
    from experiments.results import Results
    from experiments.scenario import Scenario
    from swanbed.api import build, frames, load, read, report, run
    from swanbed.notebook import evaluate, plan, solve
    from topos.errors import InputError, SwanbedError
    from topos.model import Demands, Flow, Link, Path, Topology, TrafficClass, hops

__all__ = [
    "Allocation",
    "Demands",
    "Flow",
    "InputError",
    "Link",
    "Path",
    "Problem",
    "Results",
    "Scenario",
    "Scheme",
    "Settings",
    "SwanbedError",
    "Topology",
    "TrafficClass",
    "Tunnels",
    "build",
    "evaluate",
    "frames",
    "hops",
    "load",
    "plan",
    "read",
    "report",
    "run",
    "solve",
]
# The quickest to import come first.
_HOMES = ("topos.errors", "topos.model", "controller.te.model", "swanbed.api", "swanbed.notebook")


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'swanbed' has no attribute {name!r}")
    refuse_shadows()
    return next(vars(home)[name] for home in map(import_module, _HOMES) if name in vars(home))


def __dir__() -> list[str]:
    return list(__all__)
