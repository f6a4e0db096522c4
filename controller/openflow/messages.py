"""Rules to OpenFlow 1.3 messages and back. Nothing here sends."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import groupby
from typing import Any

from os_ken.lib.type_desc import UnknownType
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from controller.openflow.layout import Table
from controller.openflow.rules import Action, Bucket, Group, Kind, Rule, Tables, Test, set_field
from topos.errors import InputError

FOREIGN = Action("set", 0, "foreign")
"""Stands for anything that the pipeline never writes, so that such a rule differs from ours."""

_OPENFLOW_BASIC = 0x8000  # the class of OpenFlow's own fields
_SET_AS = {"in_port": "in_port_nxm"}  # OpenFlow forbids setting it; Open vSwitch's own field allows

# The actions that os-ken takes as they are: its class for each, and its name for their value.
_PLAIN_ACTIONS: dict[Kind, tuple[Any, str | None]] = {
    "output": (parser.OFPActionOutput, "port"),
    "push_vlan": (parser.OFPActionPushVlan, None),
    "pop_vlan": (parser.OFPActionPopVlan, None),
    "queue": (parser.OFPActionSetQueue, "queue_id"),
    "group": (parser.OFPActionGroup, "group_id"),
    "resubmit": (parser.NXActionResubmitTable, "table_id"),
}


def changes(datapath: Any, old: Tables, new: Tables) -> list[Any]:
    """Return the messages that turn the tables `old` into `new`, adding before deleting.

    Barriers keep them in order, since a switch may reorder any messages that none separates.
    """
    kept = {rule.key for rule in new.rules}
    # A later table is filled before the table that leads to it, and emptied after.
    added = sorted(new.rules - old.rules, key=lambda rule: -rule.table)
    deleted = sorted((r for r in old.rules if r.key not in kept), key=lambda rule: rule.table)
    had, has = ({group.number for group in tables.groups} for tables in (old, new))
    return [
        *(
            _group_mod(datapath, group, ofp.OFPGC_MODIFY if group.number in had else ofp.OFPGC_ADD)
            for group in new.groups - old.groups
        ),
        parser.OFPBarrierRequest(datapath),
        *_table_by_table(datapath, added, ofp.OFPFC_ADD),
        *_table_by_table(datapath, deleted, ofp.OFPFC_DELETE_STRICT),
        *(_group_mod(datapath, Group(number, ()), ofp.OFPGC_DELETE) for number in had - has),
        # The controller's rules now cover what it knows to be down. The rest is learned again.
        _flow_mod(datapath, Rule(Table.LEARNED, 0, (), ()), ofp.OFPFC_DELETE),
    ]


def _table_by_table(datapath: Any, rules: Iterable[Rule], command: int) -> Iterator[Any]:
    for _, of_table in groupby(rules, lambda rule: rule.table):
        yield from (_flow_mod(datapath, rule, command) for rule in of_table)
        yield parser.OFPBarrierRequest(datapath)


def check(tables: Tables) -> None:
    """Raise `InputError` if a rule or group of `tables` cannot be written as OpenFlow."""
    for item in (*tables.rules, *tables.groups):
        try:
            _serializes(item)
        except Exception as error:  # os-ken raises whatever its packing happens to
            raise InputError(f"{item!r} is no OpenFlow rule or group: {error!r}") from None


@lru_cache(maxsize=1 << 8)  # the rules that every switch has
def _serializes(item: Rule | Group) -> None:
    protocol = ProtocolDesc(ofp.OFP_VERSION)
    if isinstance(item, Rule):
        _flow_mod(protocol, item, ofp.OFPFC_ADD).serialize()
    else:
        _group_mod(protocol, item, ofp.OFPGC_ADD).serialize()


def read_tables(answers: Sequence[Any]) -> Tables:
    """Build tables from a switch's flow and group dumps, leaving out the rules that it learned."""
    flows = (each for each in answers if isinstance(each, parser.OFPFlowStats))
    groups = (each for each in answers if isinstance(each, parser.OFPGroupDescStats))
    return Tables(
        frozenset(read_rule(stats) for stats in flows if stats.table_id != Table.LEARNED),
        frozenset(map(read_group, groups)),
    )


def read_group(group: Any) -> Group:
    """Convert one entry of os-ken's group dump to a `Group`."""
    buckets = (Bucket(b.watch_port, tuple(map(_read_action, b.actions))) for b in group.buckets)
    return Group(group.group_id, tuple(buckets))


def read_rule(stats: Any) -> Rule:
    """Convert one entry of os-ken's flow dump to a `Rule`. Unknown actions become `FOREIGN`."""
    match = sorted(_read_test(field, value) for field, value in stats.match.items())
    actions: list[Action] = []
    for instruction in stats.instructions:
        if instruction.type == ofp.OFPIT_GOTO_TABLE:
            actions.append(Action("goto", instruction.table_id))
        elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            actions += map(_read_action, instruction.actions)
        else:
            actions.append(FOREIGN)
    return Rule(stats.table_id, stats.priority, tuple(match), tuple(actions))


def read_error(error: Any) -> str:
    """Describe an OpenFlow error message by its type and code."""
    if error.type == ofp.OFPET_EXPERIMENTER:  # as Open vSwitch's own errors are; it has no code
        return f"error {error.exp_type} of experimenter {error.experimenter:#x}"
    kind = ofp.ofp_error_type_to_str(error.type)
    return f"{kind}, {ofp.ofp_error_code_to_str(error.type, error.code)}"


def port_is_up(port: Any) -> bool:
    """Return whether an os-ken port can forward: it is enabled, with a carrier and any BFD up."""
    down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return bool(port.state & ofp.OFPPS_LIVE) and not down


def _group_mod(datapath: Any, group: Group, command: int) -> Any:
    buckets = [
        parser.OFPBucket(watch_port=bucket.watch_port, actions=list(map(_action, bucket.actions)))
        for bucket in group.buckets
    ]
    return parser.OFPGroupMod(datapath, command, ofp.OFPGT_FF, group.number, buckets)


def _flow_mod(datapath: Any, rule: Rule, command: int) -> Any:
    match = [_test(test) for test in sorted(rule.match, key=lambda test: _field_order(test.field))]
    return parser.OFPFlowMod(
        datapath,
        table_id=rule.table,
        command=command,
        priority=rule.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(_ordered_fields=match),
        instructions=_instructions(rule.actions) if command == ofp.OFPFC_ADD else [],
    )


def _instructions(actions: Iterable[Action]) -> list[Any]:
    applied = [_action(action) for action in actions if action.kind != "goto"]
    jumps = [parser.OFPInstructionGotoTable(a.value) for a in actions if a.kind == "goto"]
    if not applied:
        return jumps
    return [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, applied), *jumps]


def _action(action: Action) -> Any:
    if action.kind == "set":
        field = _SET_AS.get(action.field, action.field)
        return parser.OFPActionSetField(**{field: _to_os_ken(action.field, action.value)})
    if action.kind == "learn":
        # "Packets with this label get this packet's destination MAC", for `value` seconds.
        label, mac = ("vlan_tci", 0), ("eth_dst_nxm", 0)
        specs = [parser.NXFlowSpecMatch(label, label, 12), parser.NXFlowSpecLoad(mac, mac, 48)]
        return parser.NXActionLearn(Table.LEARNED, specs, hard_timeout=action.value)
    if action.kind not in _PLAIN_ACTIONS:
        raise ValueError(f"{action} is no OpenFlow action")
    cls, name = _PLAIN_ACTIONS[action.kind]
    return cls(**{name: action.value}) if name else cls()


def _read_action(action: Any) -> Action:
    if isinstance(action, parser.OFPActionSetField):
        return set_field(action.key.removesuffix("_nxm"), _from_os_ken(action.key, action.value))
    if isinstance(action, parser.NXActionLearn):
        return Action("learn", action.hard_timeout)
    for kind, (cls, name) in _PLAIN_ACTIONS.items():
        if isinstance(action, cls):
            return Action(kind, getattr(action, name) if name else 0)
    return FOREIGN


def _test(test: Test) -> tuple[str, Any]:
    value = _to_os_ken(test.field, test.value)
    return test.field, value if test.mask is None else (value, _to_os_ken(test.field, test.mask))


def _read_test(field: str, value: Any) -> Test:
    value_and_mask = value if isinstance(value, tuple) else (value,)
    return Test(field, *(_from_os_ken(field, each) for each in value_and_mask))


@cache
def _field_order(field: str) -> tuple[bool, int]:
    """Return a sort key that puts a match field after the fields that it depends on.

    os-ken's own order would put Open vSwitch's fields before OpenFlow's.
    """
    number = ofp.oxm_get_field_info_by_name(field)[0]
    if isinstance(number, tuple):  # an experimenter's
        return True, number[0]
    return number >> 7 != _OPENFLOW_BASIC, number


def _to_os_ken(field: str, value: int) -> Any:
    """Convert a field's value for os-ken, which takes addresses and unknown fields as text."""
    kind = ofp.oxm_get_field_info_by_name(field)[1]
    if kind is UnknownType:
        return kind.to_user(value.to_bytes((value.bit_length() + 7) // 8)[1:])
    return kind.to_user(value.to_bytes(kind.size))


def _from_os_ken(field: str, value: int | str) -> int:
    if isinstance(value, int):
        return value
    kind = ofp.oxm_get_field_info_by_name(field)[1]
    keeps_length = b"\x01" if kind is UnknownType else b""
    return int.from_bytes(keeps_length + kind.from_user(value))
