"""What an evaluation covers, checked before any of it is computed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from controller.settings import Control
from controller.te import plugins
from controller.te.schemes import scheme_of
from controller.te.serial import settings_of
from topos import failures, names
from topos.errors import InputError
from topos.failures import Failure, Kinds
from topos.model import Link, Matrices, Pair, Topology
from topos.workloads import Floats

MOST_CASES, MOST_FAILURES = 20_000_000, 200_000
REACTIONS = ("none", "rescale", "kuijia", "resplit", "reallocate")
USUAL_SCHEMES = ("swan", "ted", "smore", "ecmp", "shortest-path")


class LabelledScheme(NamedTuple):
    """One of the schemes being compared, with its settings."""

    label: str
    control: Control


class Forecast(NamedTuple):
    """What a scheme is told: the `mean` or `peak` of `past` matrices, or else the actual one."""

    kind: str = "mean"
    past: int = 0

    def demands(self, mbps: Floats) -> Floats:
        """What it is told for the last of these matrices."""
        if not self.past:
            return np.asarray(mbps[-1])
        earlier = mbps[-1 - self.past : -1]
        return np.asarray(earlier.max(axis=0) if self.kind == "peak" else earlier.mean(axis=0))


@dataclass(frozen=True)
class Study:
    """A grid of cases. Matrices that have too few before them for `forecast` are not scored."""

    topology: Topology
    matrices: Matrices
    arms: tuple[LabelledScheme, ...]
    loads: tuple[float, ...]
    failures: tuple[Failure, ...]  # the intact network is the first
    reaction: str
    forecast: Forecast
    time_limit_s: float

    @property
    def scored(self) -> range:
        """The numbers of the matrices that have cases."""
        return range(self.forecast.past, len(self.matrices))

    @property
    def cases(self) -> int:
        """How many rows `cases.csv` has."""
        return len(self.arms) * len(self.scored) * len(self.loads) * len(self.failures)


def study_of(
    topology: Topology,
    matrices: Matrices,
    schemes: Sequence[Any] | Mapping[str, Any],
    loads: Sequence[float],
    which_failures: str,
    reaction: str,
    sees: str,
    failure_probability: float,
    time_limit_s: float,
    settings: Mapping[str, object],
) -> Study:
    """Check the options of an evaluation. `settings` are for every scheme."""
    names.choice("reaction", reaction, REACTIONS)
    if not topology.links or not matrices.mbps.any():
        raise InputError(
            "there is nothing to evaluate: the network needs links, and demand above 0"
        )
    if not len(loads) or not all(0 < load < np.inf for load in loads):
        raise InputError("give one or more loads, each a factor above 0, as in 0.5,1,2")
    sizes = len(schemes), len(matrices), len(set(loads))
    check_size(topology, which_failures, sees, *sizes, failure_probability)
    if not 0 < time_limit_s <= 86_400:
        raise InputError("the time limit must be above 0 s, and a day at most")
    if (forecast := _forecast(sees)).past >= len(matrices):
        raise InputError(
            f"sees {sees} needs {forecast.past + 1} matrices, and there are {len(matrices)}"
        )
    failover = reaction if reaction in ("rescale", "kuijia") else "none"
    shared = {**settings, "failover": failover, "reallocate": reaction == "reallocate"}
    if failure_probability != failures.USUAL_PROBABILITY:  # so that the schemes know it too
        topology = topology.with_links(_with_chances(topology, failure_probability))
    return Study(
        topology,
        matrices,
        _arms(schemes, shared),
        tuple(dict.fromkeys(map(float, loads))),
        tuple(Kinds.read(which_failures).states(topology, failure_probability)),
        reaction,
        forecast,
        time_limit_s,
    )


def _with_chances(topology: Topology, usual: float) -> Iterator[Link]:
    """Every link direction, with the failure probability of each of its circuits stated."""
    stated: dict[Pair, list[Link]] = {}
    chance = failures.chances(topology, usual)
    for circuit, ways in failures.circuits_of(topology).items():
        for way in ways:
            stated.setdefault(way.pair, []).append(
                replace(way, failure_probability=chance[circuit])
            )
    return map(Link.of, stated.values())


def check_size(
    topology: Topology,
    which_failures: str,
    sees: str,
    schemes: int,
    matrices: int,
    loads: int,
    failure_probability: float,
) -> None:
    """Refuse too many states of the links or too many cases, before any of them is made."""
    if not 0 <= failure_probability <= 1:
        raise InputError("the failure probability must be from 0 to 1")
    kinds = Kinds.read(which_failures)
    broken, least = kinds.how_many(topology, failure_probability, MOST_FAILURES), kinds.least
    if broken > MOST_FAILURES:
        raise InputError(
            f"failures {which_failures} gives {'too many' if least else f'{broken:,}'} states of "
            f"the links, and the most is {MOST_FAILURES:,}; give likely:P with a higher P"
        )
    scored = matrices - _forecast(sees).past
    if (cases := schemes * scored * loads * (broken + 1)) > MOST_CASES:
        raise InputError(
            f"this is {cases:,} cases ({schemes} schemes × {scored:,} "
            f"matrices × {loads} loads × {broken + 1:,} states of the links), "
            f"and the most is {MOST_CASES:,}; give fewer matrices or failures"
        )


def _arms(
    schemes: Sequence[Any] | Mapping[str, Any], shared: Mapping[str, object]
) -> tuple[LabelledScheme, ...]:
    labelled = schemes.items() if isinstance(schemes, Mapping) else ((None, s) for s in schemes)
    arms: dict[str, LabelledScheme] = {}
    for label, scheme in labelled:
        control = settings_of(Control, {**shared, "scheme": plugins.name_for(scheme)})
        control = control.model_copy(update={"scheme": plugins.anchored(control.scheme, None)})
        scheme_of(control)
        label = str(
            label or (scheme if isinstance(scheme, str) else plugins.label_of(control.scheme))
        )
        if label in arms:
            raise InputError(f"two schemes are called {label!r}; from Python, name them in a dict")
        arms[label] = LabelledScheme(label, control)
    if not arms:
        raise InputError("give at least one scheme")
    return tuple(arms.values())


def _forecast(sees: str) -> Forecast:
    if match := re.fullmatch(r"(mean|peak):([1-9][0-9]{0,6})", sees):
        return Forecast(match[1], int(match[2]))
    if sees not in ("actual", "previous"):
        raise InputError(f"sees must be actual, previous, mean:N or peak:N, not {sees!r}")
    return Forecast(past=int(sees == "previous"))
