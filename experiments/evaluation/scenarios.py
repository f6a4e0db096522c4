"""A case as a scenario, so that real packets can check it."""

from pathlib import Path

from controller.ipc.protocol import Share
from controller.settings import Control
from controller.te import plugins
from controller.te.schemes import as_routed
from controller.te.splits.loads import split_of
from experiments.batch.job import Row
from experiments.evaluation.cases import Evaluator
from experiments.evaluation.study import Study
from experiments.loader.writer import to_yaml
from experiments.scenario import Scenario
from experiments.scenario.link_events import events_of
from experiments.scenario.traffic import Entry
from topos.errors import InputError
from topos.overwriting import check_replaceable

FAILS_AT_S, DURATION_S = 2.0, 8.0
_MARK = rb"topology: [^\n]*(\n [^\n]*)*\nduration: 8\.0\s+(control|traffic):"


def scenario_of(study: Study, case: Row) -> Scenario:
    """The case's traffic as UDP, with its links failing after two seconds.

    A scenario's file cannot name a Python function, decide on past matrices or `resplit`. For
    those cases it pins the splits and the rates that the scheme chose.
    """
    (arm,) = (arm for arm in study.arms if arm.label == case["scheme"])
    failure = next(each for each in study.failures if str(each) == case["failure"])
    mbps, flows = case["load"] * study.matrices.mbps[: case["matrix"] + 1], study.matrices.flows
    control, wanted, slots = arm.control, mbps[-1], None
    if study.forecast.past or study.reaction == "resplit" or plugins.given_function(control.scheme):
        evaluator = Evaluator(study.topology, flows, control, study.reaction, study.time_limit_s)
        foreseen = study.forecast.demands(mbps)
        decision = evaluator.react(evaluator.decide(foreseen), foreseen, failure)
        wanted, slots = decision.sent(flows, wanted), decision.configuration.slots
        control = Control(
            scheme="shortest-path", failover=control.failover, reallocate=False, slots=control.slots
        )
    traffic = []
    for flow, rate in zip(flows, wanted.tolist(), strict=True):
        shares = split_of(slots[flow]).items() if slots and slots.get(flow) else ()
        split = tuple(Share(path=path, share=share) for path, share in shares) or None
        if rate > 0:
            given = {"protocol": "udp", "demand_mbps": rate, "split": split}
            traffic.append(Entry.model_validate(flow.to_json() | given))
    if not traffic:
        raise InputError("the hosts send nothing in this case, so there is no scenario to run")
    return Scenario(
        name=f"case-{case['row']}",
        topology=study.topology,
        duration_s=DURATION_S,
        control=control,
        traffic=tuple(traffic),
        events=tuple(events_of(failure, as_routed(study.topology, arm.control), FAILS_AT_S)),
    )


def write_scenario(study: Study, case: Row, folder: Path) -> Path:
    """Write `case-ROW.yaml` into the evaluation's folder, and return its path."""
    file = folder / f"case-{case['row']}.yaml"
    check_replaceable(file, _MARK)
    file.write_text(to_yaml(scenario_of(study, case), folder), "utf-8")
    return file
