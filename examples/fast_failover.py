"""A Ryu application: shortest paths, with a detour round each link that needs no controller.

A link's group sends on the link while it is up. Otherwise it tags the packet with the link's
number, and the switches on the detour follow that tag to the link's far end.
"""

import networkx as nx
import shortest_paths
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

# A switch never sends a packet back by the port that it came in by, unless it forgets that port.
FORGET_PORT = parser.OFPActionSetField(in_port_nxm=0)


class FastFailover(shortest_paths.ShortestPaths):
    """Its groups have the numbers of their ports."""

    def prepare(self, switch):
        """Install this switch's part in every link's detour."""
        for number, (src, dst) in enumerate(self.graph.edges, 1):
            tag, others = (
                ofp.OFPVID_PRESENT | number,
                nx.restricted_view(self.graph, [], [(src, dst)]),
            )
            paths = nx.single_source_dijkstra_path(others, src, weight="delay_ms")
            detour = paths.get(dst, [])
            if switch.id == src:
                self.add_group(switch, self.graph[src][dst]["src_port"], tag, detour)
            elif switch.id in detour[:-1]:
                following = detour[detour.index(switch.id) + 1]
                actions = [parser.OFPActionPopVlan()] if following == dst else []
                actions.append(parser.OFPActionOutput(self.graph[switch.id][following]["src_port"]))
                shortest_paths.install(switch, 3, actions, vlan_vid=tag)

    def add_group(self, switch, port, tag, detour):
        """The first bucket whose port is up takes the packet."""
        buckets = [parser.OFPBucket(watch_port=port, actions=[parser.OFPActionOutput(port)])]
        if detour:
            spare = self.graph[detour[0]][detour[1]]["src_port"]
            actions = [parser.OFPActionPushVlan(), parser.OFPActionSetField(vlan_vid=tag)]
            actions.append(parser.OFPActionOutput(spare))
            buckets.append(parser.OFPBucket(watch_port=spare, actions=actions))
        switch.send_msg(parser.OFPGroupMod(switch, ofp.OFPGC_ADD, ofp.OFPGT_FF, port, buckets))

    def set_route(self, switch, host, actions):
        """A detour may end where the route leads straight back."""
        super().set_route(switch, host, [FORGET_PORT, *actions])

    def send_by(self, port):
        """Through the link's group."""
        return parser.OFPActionGroup(port)
