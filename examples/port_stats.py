"""An os-ken application that asks every switch for its port counters once a second.

Load it with `apps: [port_stats.py]` in a scenario. It writes port_stats.csv in the run's folder.
"""

import os
import time
from pathlib import Path
from typing import Any, ClassVar

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3


class PortStats(app_manager.OSKenApp):
    """Switch N is at the network's Nth site. Its port 100 + M leads to the Mth."""

    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._switches: dict[int, Any] = {}
        self._began = time.monotonic()
        self._file = Path(os.environ["SWANBED_RUN"], "port_stats.csv").open("a", buffering=1)  # noqa: SIM115
        print("seconds,switch,port,sent_bytes,received_bytes", file=self._file)
        hub.spawn(self._ask_for_ever)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_connection(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._switches[event.datapath.id] = event.datapath
        else:
            self._switches.pop(event.datapath.id, None)

    def _ask_for_ever(self) -> None:
        while True:
            for switch in list(self._switches.values()):
                switch.send_msg(switch.ofproto_parser.OFPPortStatsRequest(switch))
            hub.sleep(1)

    @set_ev_cls(ofp_event.EventOFPPortStatsReply, MAIN_DISPATCHER)
    def _on_counters(self, event: Any) -> None:
        seconds, switch = round(time.monotonic() - self._began, 1), event.msg.datapath.id
        for port in event.msg.body:
            print(
                seconds,
                switch,
                port.port_no,
                port.tx_bytes,
                port.rx_bytes,
                sep=",",
                file=self._file,
            )
