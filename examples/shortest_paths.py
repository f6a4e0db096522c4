"""A Ryu application: every switch sends on the quickest path, and all are set anew after a failure.

It floods nothing. Even an ARP request follows the path to the host that it asks for.
"""

import json
import os
from pathlib import Path

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser


def install(switch, priority, actions, **match):
    """Give a switch a rule, in place of any that has the same priority and match."""
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    rule = {"priority": priority, "match": parser.OFPMatch(**match), "instructions": apply}
    switch.send_msg(parser.OFPFlowMod(switch, **rule))


class ShortestPaths(app_manager.RyuApp):
    """Knows the network from the file in SWANBED_NETWORK, and its failures from the switches."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        network = json.loads(Path(os.environ["SWANBED_NETWORK"]).read_text())
        self.hosts = {site["dpid"]: site for site in network["sites"]}
        self.graph = nx.DiGraph([(link["src"], link["dst"], link) for link in network["links"]])
        self.switches, self.installed, self.down = {}, {}, set()

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        """A switch starts with no rules."""
        switch = event.msg.datapath
        self.switches[switch.id], self.installed[switch.id] = switch, {}
        self.prepare(switch)
        self.route()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, event):
        """The first of a link's two ends to report is believed for both."""
        here, port = event.msg.datapath.id, event.msg.desc
        for there, link in self.graph[here].items():
            if link["src_port"] == port.port_no:
                ways, works = {(here, there), (there, here)}, port.state & ofp.OFPPS_LIVE
                self.down = self.down - ways if works else self.down | ways
        self.route()

    def route(self):
        """Send each switch those of its rules that have changed."""
        working = nx.restricted_view(self.graph, [], self.down).reverse(copy=False)
        for dst, host in self.hosts.items():
            for here, path in nx.single_source_dijkstra_path(
                working, dst, weight="delay_ms"
            ).items():
                port = self.graph[here][path[-2]]["src_port"] if path[1:] else host["host_port"]
                if here in self.switches and self.installed[here].get(dst) != port:
                    self.installed[here][dst] = port
                    actions = [self.send_by(port) if path[1:] else parser.OFPActionOutput(port)]
                    self.set_route(self.switches[here], host, actions)

    def set_route(self, switch, host, actions):
        """A host's packets, and the questions about its address."""
        install(switch, 1, actions, eth_dst=host["mac"])
        install(switch, 2, actions, eth_type=0x0806, arp_tpa=host["ip"])

    def prepare(self, switch):
        """What a switch needs before its routes."""

    def send_by(self, port):
        """The action that sends a packet over the link at this port."""
        return parser.OFPActionOutput(port)
