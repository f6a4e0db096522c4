"""Allocations as JSON: what `solve` prints and `plan` reads."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from controller.te.model import Allocation, Settings
from topos import names
from topos.errors import InputError, unknown
from topos.model import Demands, Flow, Path, Topology, TrafficClass
from topos.names import path_fault
from topos.serial import topology_from_json, topology_to_json

M = TypeVar("M", bound=BaseModel)
_Mbps = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class _Tunnel(BaseModel):
    path: Path
    rate_mbps: _Mbps


class _Flow(BaseModel):
    src: str
    dst: str
    cls: str = Field(TrafficClass.ELASTIC.value, alias="class")
    demand_mbps: _Mbps | None = None
    rate_mbps: _Mbps | None = None
    tunnels: list[_Tunnel]


class _File(BaseModel):
    topology: dict[str, Any]
    settings: Settings | None = None
    flows: list[_Flow]


@dataclass(frozen=True)
class Solution:
    """An allocation with the network, demands and settings (None if unknown) behind it."""

    topology: Topology
    demands: Demands
    allocation: Allocation
    settings: Settings | None


def flows_to_json(allocation: Allocation, demands: Demands) -> list[dict[str, Any]]:
    """One JSON object for each flow, with its demand, its rate and its tunnels' rates."""
    return [
        {
            **flow.to_json(),
            "demand_mbps": demands[flow],
            "rate_mbps": float(f"{sum(tunnels.values()):.15g}"),
            "tunnels": [{"path": list(path), "rate_mbps": rate} for path, rate in tunnels.items()],
        }
        for flow, tunnels in allocation.items()
    ]


def solution_to_json(solution: Solution, solve_seconds: float) -> dict[str, Any]:
    """The object that `solve --json` prints, with how long solving took."""
    return {
        "topology": topology_to_json(solution.topology),
        "settings": solution.settings.model_dump() if solution.settings else None,
        "solve_seconds": solve_seconds,
        "flows": flows_to_json(solution.allocation, solution.demands),
    }


def solution_from_json(data: object) -> Solution:
    """The inverse of `solution_to_json`. Users edit these files, so nothing is taken on trust."""
    if not isinstance(data, Mapping):
        raise InputError("expected an object with `topology` and `flows`, as `solve --json` prints")
    file = validated(_File, data)
    topology = topology_from_json(file.topology)
    allocation: Allocation = {}
    demands: dict[Flow, float] = {}
    for index, entry in enumerate(file.flows):
        try:
            flow = names.flow(entry.src, entry.dst, names.traffic_class(entry.cls), topology)
            if flow in allocation:
                raise InputError(f"{flow} is listed twice")
            allocation[flow] = _tunnels(entry, topology)
        except InputError as error:
            raise InputError(f"flows[{index}]: {error}") from None
        rate = sum(allocation[flow].values())
        demands[flow] = rate if entry.demand_mbps is None else entry.demand_mbps
    return Solution(topology, demands, allocation, file.settings)


def settings_of(kind: type[M], options: Mapping[str, object]) -> M:
    """Settings with these fields. A bad value raises InputError.

    The scheme may carry more, as in `mine.py,tunnels=4,beta=0.9`. Other keys are parameters.
    """
    given = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in options.items()}
    if isinstance(scheme := given.get("scheme"), str):
        given["scheme"], *more = re.split(r",\s*(?=\w+=)", scheme)
        for key, _, text in (each.partition("=") for each in more):
            if key in kind.model_fields:
                given[key] = text
            elif isinstance(parameters := given.get("parameters", {}), Mapping):
                given["parameters"] = {**parameters, key: text}
    return validated(kind, given)


def validated(kind: type[M], data: object, strict: bool | None = None) -> M:
    """`data` as settings or a solution. Raises InputError, which says what is wrong."""
    try:
        return kind.model_validate(data, strict=strict)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def _explain(error: ValidationError) -> str:
    """The first thing wrong with settings or a solution, and where it is."""
    first = error.errors()[0]
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    where = "".join(parts).removeprefix(".")
    if first["type"] == "extra_forbidden":
        return unknown("setting", str(first["loc"][-1]), Settings.model_fields)
    if first["type"] == "literal_error":
        choices = first["ctx"]["expected"].split("'")[1::2]
        return unknown(where, str(first["input"]), choices)
    if first["type"] == "missing":
        return f"{where} is missing; expected what `solve --json` prints"
    if first["type"] == "model_type":
        return f"{where} should be an object"
    return f"{where} {first['msg'].removeprefix('Input ')}, not {first['input']!r:.60}"


def _tunnels(entry: _Flow, topology: Topology) -> dict[Path, float]:
    tunnels: dict[Path, float] = {}
    for tunnel in entry.tunnels:
        path, name = tunnel.path, f"the tunnel {list(tunnel.path)}"
        if fault := path_fault(topology, (entry.src, entry.dst), path):
            raise InputError(f"{name} {fault}")
        if path in tunnels:
            raise InputError(f"{name} is listed twice")
        tunnels[path] = tunnel.rate_mbps
    total = sum(tunnels.values())
    if total == float("inf"):
        raise InputError("its tunnels' rates are too large to add up")
    if entry.rate_mbps is not None and abs(entry.rate_mbps - total) > 1e-4 * total + 1e-6:
        raise InputError(f"rate_mbps is {entry.rate_mbps:g}, but its tunnels carry {total:g}")
    return tunnels
