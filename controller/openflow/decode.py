"""Reading a configuration back out of the switches' tables, as a backup controller must."""

from collections import defaultdict
from collections.abc import Mapping

from controller.configuration import Configuration
from controller.fabric import DSCP, Fabric, Switch
from controller.openflow.layout import Table
from controller.openflow.rules import VLAN_PRESENT, Rule, Tables
from topos.model import Flow, Pair, Path

CLASS_OF = {dscp: cls for cls, dscp in DSCP.items()}


def decode(fabric: Fabric, tables: Mapping[Switch, Tables], slots: int) -> Configuration:
    """Rebuild the labels, routes and splits that `tables` hold, given `slots` slots a flow.

    A tunnel is left out if nothing uses it, or if a switch on its way lacks its rule.
    """
    site_of = {number: site for site, number in fabric.number.items()}
    by_site = {
        switch.site: held for switch, held in sorted(tables.items(), key=lambda s: len(s[1].rules))
    }
    port_site = {fabric.port(site): site for site in fabric.number}
    next_site = {
        (site, rule.tests["vlan_vid"].value): port_site.get(rule.actions[0].value)
        for site, held in by_site.items()
        for rule in held.rules
        if rule.table == Table.LABEL and rule.tests.keys() == {"vlan_vid"} and rule.actions
    }
    labels: dict[Path, int] = {}

    def tunnel(src: str, dst: str, rule: Rule) -> Path | None:
        vid, path = rule.actions[0].value, [src]
        while (following := next_site.get((path[-1], vid))) and following not in path:
            path.append(following)
        if path[-1] != dst or (dst, vid) not in next_site:
            return None
        labels[tuple(path)] = vid & ~VLAN_PRESENT
        return tuple(path)

    routes: dict[Pair, Path] = {}
    splits: dict[Flow, list[Rule]] = defaultdict(list)
    for src, held in by_site.items():
        for rule in sorted(held.rules, key=lambda rule: -rule.priority):
            if rule.table != Table.SPLIT or "ipv4_dst" not in rule.tests or not rule.actions:
                continue
            if (dst := site_of.get(rule.tests["ipv4_dst"].value >> 16 & 0xFF)) is None:
                continue
            if "ip_dscp" not in rule.tests:
                routes |= {(src, dst): path} if (path := tunnel(src, dst, rule)) else {}
            elif cls := CLASS_OF.get(rule.tests["ip_dscp"].value):
                splits[Flow(src, dst, cls)].append(rule)

    found = {}
    for flow, rules in splits.items():
        addresses = (fabric.address(flow.dst) | slot for slot in range(slots))
        first_matches = (
            next((r for r in rules if r.tests["ipv4_dst"].accepts(a)), None) for a in addresses
        )
        paths = tuple(path for rule in first_matches if rule and (path := tunnel(*flow.pair, rule)))
        if len(paths) == slots:
            found[flow] = paths
    return Configuration(labels, found, routes)
