"""What the controller sends to the agent, judged in a model of the switches."""

from types import SimpleNamespace

import pytest

from controller.central.agent_client import Switches
from controller.configuration import Configuration
from controller.fabric import Fabric, without_wires
from controller.ipc.journal import Journal
from controller.ipc.protocol import SwitchView, View
from controller.ipc.spec import Spec
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.planning import planner
from controller.settings import Control
from topos.load import load_topology
from topos.model import Flow

GSCALE = load_topology("gscale")
FABRIC = Fabric(GSCALE)
CONTROL = Control(slots=8)
FLOW = Flow("s1", "s12")
DEMANDS = {FLOW: 100.0}


def connected(tmp_path, down, answer):
    spec = Spec(
        topology=GSCALE,
        control=CONTROL,
        demands=(),
        sockets=tmp_path,
        state=tmp_path,
        journal=tmp_path / "journal",
    )
    switches = Switches(spec, Journal(spec.journal))
    switches._agent = SimpleNamespace(
        call=lambda *request: answer({name: work[0] for name, work in request[3].items()})
    )
    views = {FABRIC.name(s): SwitchView(connection=1, ports_up=()) for s in FABRIC.switches}
    switches._state = (View(version=1, switches=views), down)
    return switches


def failure_and_new_tunnels(hop):
    before = planner.plan(GSCALE, CONTROL, Configuration(), {}, DEMANDS, {}).steps[-1].configuration
    ends = set(before.slots[FLOW][0][hop : hop + 2])
    down = frozenset(wire for wire in FABRIC.wires if set(wire.pair) == ends)
    adding = planner.plan(without_wires(GSCALE, down), CONTROL, before, DEMANDS, DEMANDS, {}).steps[
        0
    ]
    assert adding.kind == "add_tunnels"
    return before, down, adding.configuration


def outcomes_if_the_ingress_is_first(rounds, down):
    """Of every slot, while the ingress has had a round of tables and no other switch has."""
    by_name = {FABRIC.name(switch): switch for switch in FABRIC.switches}
    held, outcomes = rounds[0], set()
    for changes in rounds[1:]:
        early = held | {name: changes[name] for name in changes if by_name[name].site == FLOW.src}
        model = PacketModel(FABRIC, {by_name[name]: tables for name, tables in early.items()}, down)
        outcomes |= {model.send(*FLOW, slot).outcome for slot in range(CONTROL.slots)}
        held = held | changes
    return outcomes


def in_one_round(configuration, down):
    tables = compile_tables(FABRIC, configuration.with_failover(CONTROL, down))
    return {FABRIC.name(switch): held for switch, held in tables.items()}


@pytest.mark.parametrize("hop", [0, 2])
def test_victims_enter_no_tunnel_that_is_half_installed(tmp_path, hop):
    before, down, adding = failure_and_new_tunnels(hop)
    rounds = []
    switches = connected(tmp_path, frozenset(), lambda changes: rounds.append(changes) or {})
    switches.install(before)
    switches._state = (switches.view, down)
    switches.install(before)
    switches.install(adding)
    assert outcomes_if_the_ingress_is_first(rounds, down) == {"delivered"}
    assert {name: held for each in rounds for name, held in each.items()} == in_one_round(
        adding, down
    )

    at_once = [in_one_round(before, down), in_one_round(adding, down)]
    assert "dropped" in outcomes_if_the_ingress_is_first(at_once, down)


def test_a_tunnel_that_a_switch_did_not_confirm_stays_out_of_failover(tmp_path):
    before, down, adding = failure_and_new_tunnels(0)
    rounds, refusals = [], {}
    switches = connected(tmp_path, down, lambda changes: rounds.append(changes) or dict(refusals))
    switches.install(before)
    refusals["s12"] = "no answer"
    assert switches.install(adding) == switches.install(adding) == refusals
    assert in_one_round(adding, down)["s1"] not in [each.get("s1") for each in rounds]
    refusals.clear()
    assert switches.install(adding) == {}
    assert rounds[-1]["s1"] == in_one_round(adding, down)["s1"]
