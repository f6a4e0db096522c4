"""A Ryu application: each switch learns where hosts are, and floods what it does not know.

That is right on a tree. On a network with a loop, the first broadcast goes round for ever.
"""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser


def install(switch, priority, action, **match):
    """Give a switch a rule with one action."""
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])]
    rule = {"priority": priority, "match": parser.OFPMatch(**match), "instructions": apply}
    switch.send_msg(parser.OFPFlowMod(switch, **rule))


class LearningSwitch(app_manager.RyuApp):
    """Remembers the port behind which each switch last saw each MAC address."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.port_of = {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        """A packet that matches no rule comes here."""
        ask = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        install(event.msg.datapath, 0, ask)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
        """Learn from the source, and send to the destination's port or else to all."""
        switch, frame, came_by = event.msg.datapath, event.msg.data, event.msg.match["in_port"]
        dst, src = frame[:6].hex(":"), frame[6:12].hex(":")
        self.port_of[switch.id, src] = came_by
        send = parser.OFPActionOutput(self.port_of.get((switch.id, dst), ofp.OFPP_FLOOD))
        if (switch.id, dst) in self.port_of:
            install(switch, 1, send, eth_src=src, eth_dst=dst)
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, came_by, [send], frame))
