"""What an evaluation covers, checked before any of it is computed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from controller.settings import Control
from controller.te import plugins
from controller.te.schemes import paths_of, with_own_paths
from controller.te.serial import settings_of
from controller.te.solver.lp import usual_limit_s
from controller.te.tunnels.ecmp_valiant import note_weights
from topos import failures, names
from topos.errors import InputError
from topos.failures import Failure, Kinds
from topos.model import Link, Matrices, Pair, Topology
from topos.workloads import Floats

MOST_CASES, MOST_FAILURES = 20_000_000, 200_000
REACTIONS = ("none", "rescale", "kuijia", "resplit", "reallocate")
OPTIMA = ("all", "intact", "none")
MOST_SITES_FOR_EVERY_OPTIMUM = 60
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


class Method(NamedTuple):
    """How every scheme's cases are computed."""

    reaction: str
    forecast: Forecast
    as_installed: bool
    time_limit_s: float

    def for_ideal(self) -> "Method":
        """A yardstick knows the actual matrix, and at once has the best answer to a failure."""
        return Method("reallocate", Forecast(), False, self.time_limit_s)


class Model(NamedTuple):
    """How random matrices were made: the traffic model, and their best routing's utilisation."""

    name: str
    utilisation: float


@dataclass(frozen=True)
class Options:
    """What `swanbed.evaluate` was asked for, besides the network, the demands and the schemes."""

    loads: Sequence[float]
    failures: str
    failure_probability: float
    reaction: str
    sees: str
    as_installed: bool
    optimum: str | None
    time_limit_s: float | None
    settings: Mapping[str, object]
    """For every scheme."""


@dataclass(frozen=True)
class Study:
    """A grid of cases."""

    topology: Topology
    matrices: Matrices
    scored: range
    """The numbers of the matrices that have cases. Those before them are only the past."""
    model: Model | None
    arms: tuple[LabelledScheme, ...]
    loads: tuple[float, ...]
    failures: tuple[Failure, ...]  # the intact network is the first
    method: Method
    optimum: str
    seed: int

    @property
    def cases(self) -> int:
        """How many rows `cases.csv` has."""
        return len(self.arms) * len(self.scored) * len(self.loads) * len(self.failures)


def chosen_matrices(given: int | str | range | None) -> tuple[int, int | None]:
    """The first matrix to score and the one after the last, from a count or such as `10:20`."""
    text = f"{given.start}:{given.stop}" if isinstance(given, range) and given.step == 1 else given
    if match := re.fullmatch(r"(?:(\d{0,9}) *:)? *(\d{0,9})", "" if text is None else str(text)):
        first, stop = int(match[1] or 0), int(match[2]) if match[2] else None
        if stop is None or stop > first:
            return first, stop
    raise InputError(
        f"give at least one matrix: a count, or a range such as 1440:2016, not {given!r}"
    )


def study_of(
    topology: Topology,
    matrices: Matrices,
    first: int,
    model: Model | None,
    schemes: Sequence[Any] | Mapping[str, Any],
    options: Options,
) -> Study:
    """Check the options of an evaluation that scores the matrices from number `first` on."""
    reaction, loads = names.choice("reaction", options.reaction, REACTIONS), options.loads
    if not topology.links or not matrices.mbps[first:].any():
        raise InputError(
            "there is nothing to evaluate: the network needs links, and demand above 0"
        )
    if not len(loads) or not all(0 < load < np.inf for load in loads):
        raise InputError("give one or more loads, each a factor above 0, as in 0.5,1,2")
    if (forecast := _forecast(options.sees)).past >= len(matrices):
        raise InputError(
            f"sees {options.sees} needs {forecast.past + 1} matrices, and there are {len(matrices)}"
        )
    scored, chance = range(max(first, forecast.past), len(matrices)), options.failure_probability
    check_size(topology, options.failures, len(schemes), len(scored), len(set(loads)), chance)
    limit_s = options.time_limit_s
    if (
        not 0
        < (limit_s := usual_limit_s(len(matrices.flows)) if limit_s is None else limit_s)
        <= 86_400
    ):
        raise InputError("the time limit must be above 0 s, and a day at most")
    usual = "all" if len(topology.sites) <= MOST_SITES_FOR_EVERY_OPTIMUM else "intact"
    failover = reaction if reaction in ("rescale", "kuijia") else "none"
    shared = {**options.settings, "failover": failover, "reallocate": reaction == "reallocate"}
    if chance != failures.USUAL_PROBABILITY:  # so that the schemes know it too
        topology = topology.with_links(_with_chances(topology, chance))
    return Study(
        topology,
        matrices,
        scored,
        model,
        _arms(schemes, shared, topology),
        tuple(dict.fromkeys(map(float, loads))),
        tuple(Kinds.read(options.failures).states(topology, chance)),
        Method(reaction, forecast, options.as_installed, limit_s),
        names.choice("optimum", options.optimum or usual, OPTIMA),
        settings_of(Control, shared).seed,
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
    schemes: int,
    scored: int,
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
    if (cases := schemes * scored * loads * (broken + 1)) > MOST_CASES:
        raise InputError(
            f"this is {cases:,} cases ({schemes} schemes × {scored:,} "
            f"matrices × {loads} loads × {broken + 1:,} states of the links), "
            f"and the most is {MOST_CASES:,}; give fewer matrices or failures"
        )


def _arms(
    schemes: Sequence[Any] | Mapping[str, Any], shared: Mapping[str, object], topology: Topology
) -> tuple[LabelledScheme, ...]:
    labelled = schemes.items() if isinstance(schemes, Mapping) else ((None, s) for s in schemes)
    arms: dict[str, LabelledScheme] = {}
    for label, scheme in labelled:
        control = settings_of(Control, {**shared, "scheme": plugins.name_for(scheme)})
        control = control.model_copy(update={"scheme": plugins.anchored(control.scheme, None)})
        control = with_own_paths(control, topology)
        note_weights(topology, paths_of(control)[0])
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
