"""A case as a scenario, so that real packets can check it."""

from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from controller.ipc.protocol import Share
from controller.settings import Control
from controller.te import plugins
from controller.te.schemes import as_routed, is_users, scheme_of
from controller.te.solver.lp import Floats, Mask
from experiments.batch.job import Row
from experiments.evaluation.cases import Decision, Evaluator
from experiments.evaluation.study import Study
from experiments.loader.writer import to_yaml
from experiments.scenario import Scenario
from experiments.scenario.link_events import events_of
from experiments.scenario.traffic import Entry
from testbed.packets import PACKET_MBIT
from testbed.scale import FEWEST_PACKETS
from topos.errors import InputError, SwanbedError
from topos.failures import Failure
from topos.overwriting import check_replaceable
from topos.text import counted

FAILS_AT_S, SETTLED_S, DURATION_S = 2.0, 6.0, 8.0
TINY, ALL_TINY = 1e-5, 0.01
"""A flow with less than the first share of the traffic gets too few packets to be measured. Such
flows are left out, up to the second share."""
_MARK = rb"topology: [^\n]*(\n [^\n]*)*\nduration: 8\.0\s+(control|traffic|description):"


def scenario_of(study: Study, case: Row) -> Scenario:
    """The case's traffic as UDP, with its links failing after two seconds.

    Where a run of the scheme would not decide as it did here, the scenario pins the splits and
    the rates that it chose.
    """
    (arm,) = (arm for arm in study.arms if arm.label == case["scheme"])
    failure = next(each for each in study.failures if str(each) == case["failure"])
    mbps, flows = case["load"] * study.matrices.mbps[: case["matrix"] + 1], study.matrices.flows
    control, wanted, splits = arm.control, mbps[-1], {}
    if decision := _pinned(study, control, mbps, failure):
        wanted, splits = decision.sent, dict(decision.splits)
        if splits:  # otherwise it is ECMP, whose splits no forecast changes
            control = Control(
                scheme="shortest-path",
                failover=control.failover,
                reallocate=False,
                slots=control.slots,
            )
    traffic, tiny = [], _tiny(wanted)
    for flow, rate in zip(flows, np.where(tiny, 0, wanted).tolist(), strict=True):
        split = tuple(Share(path=path, share=s) for path, s in splits.get(flow, {}).items()) or None
        if rate > 0:
            given = {"protocol": "udp", "demand_mbps": rate, "split": split}
            traffic.append(Entry.model_validate(flow.to_json() | given))
    if not traffic:
        raise InputError("the hosts send nothing in this case, so there is no scenario to run")
    description = (
        f"The seconds from {SETTLED_S:g} to {DURATION_S:g} are case {case['row']} of an "
        f"evaluation, in which {case['delivered_mbps'] or 0:,.6g} Mbit/s arrive."
    )
    if tiny.any():
        description += (
            f" It leaves out {counted(int(tiny.sum()), 'flow')} too small to measure, of "
            f"{wanted[tiny].sum():.2g} Mbit/s in all."
        )
    return Scenario(
        name=f"case-{case['row']}",
        description=description,
        topology=study.topology,
        duration_s=DURATION_S,
        control=control,
        traffic=tuple(traffic),
        events=tuple(events_of(failure, as_routed(study.topology, arm.control), FAILS_AT_S)),
    )


def _pinned(study: Study, control: Control, mbps: Floats, failure: Failure) -> Decision | None:
    """The decision for the last matrix, unless a run of the scheme would come to the same."""
    method = study.method
    differs = method.forecast.past or method.reaction == "resplit" or scheme_of(control).ideal
    differs = differs or plugins.given_function(control.scheme) is not None
    remembers = is_users(control) and len(mbps) > 1
    if not (differs or remembers):
        return None
    evaluator = Evaluator(study.topology, study.matrices.flows, control, method)
    series = evaluator.series(mbps, study.scored.start if remembers else len(mbps) - 1)
    ((question, intact),) = deque(series, maxlen=1)
    if isinstance(intact, SwanbedError):
        raise intact
    if not differs:
        with suppress(SwanbedError):
            fresh = evaluator.decide(evaluator.question(mbps, plugins.Memory()))
            if fresh.allocation == intact.allocation:
                return None
    return evaluator.react(question, intact, evaluator.state(failure))


def _tiny(mbps: Floats) -> Mask:
    least = max(TINY * mbps.sum(), 2 * FEWEST_PACKETS * PACKET_MBIT / DURATION_S)
    order, tiny = np.argsort(mbps), (mbps > 0) & (mbps < least)
    tiny[order] &= np.cumsum(mbps[order]) <= ALL_TINY * mbps.sum()
    return tiny


def write_scenario(study: Study, case: Row, folder: Path) -> Path:
    """Write `case-ROW.yaml` into the evaluation's folder, and return its path."""
    file = folder / f"case-{case['row']}.yaml"
    check_replaceable(file, _MARK)
    file.write_text(to_yaml(scenario_of(study, case), folder), "utf-8")
    return file
