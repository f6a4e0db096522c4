"""Load the user's applications and start them, as `ryu-manager --observe-links` did."""

import importlib.util
import json
import logging
import os
import resource
import sys
import traceback
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from os_ken.base import app_manager  # first: os-ken's modules import each other in a circle

from controller.application import distance, faults, hub, names
from controller.fabric import HOST_PORT, QUEUES, Fabric, Switch, mac_text
from controller.ipc.journal import Journal
from controller.ipc.spec import Spec

# isort: split
from os_ken import cfg
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.topology import switches

from controller.openflow.messages import read_error

MOST_LOG_BYTES = 200_000_000


def description(fabric: Fabric) -> dict[str, Any]:
    """The network as the file in SWANBED_NETWORK gives it."""
    dpid = {site: fabric.datapath_id(Switch(site)) for site in fabric.topology.sites}
    hosts = {
        site: {
            "mac": mac_text(fabric.host_mac(site)),
            "ip": str(IPv4Address(fabric.host_address(site))),
        }
        for site in dpid
    }
    return {
        "queues": QUEUES,
        "sites": [{"name": s, "dpid": dpid[s], "host_port": HOST_PORT, **hosts[s]} for s in dpid],
        "links": [
            {"src": dpid[link.src], "src_port": fabric.port(link.dst)}
            | {"dst": dpid[link.dst], "dst_port": fabric.port(link.src)}
            | {"capacity_mbps": link.capacity_mbps, "delay_ms": link.delay_ms}
            for link in fabric.topology.links
        ],
    }


class _Refusals(app_manager.OSKenApp):
    """os-ken tells of a switch's error only at the level of debugging."""

    def __init__(self, *, warnings: faults.Warnings) -> None:
        super().__init__()
        self._warnings = warnings

    @set_ev_cls(ofp_event.EventOFPErrorMsg, [CONFIG_DISPATCHER, MAIN_DISPATCHER])
    def _on_error(self, event: Any) -> None:
        self._warnings.warn(f"sent what a switch refused, with {read_error(event.msg)}")


def _module_of(file: Path) -> str:
    """Import a file, under its own name unless something else has that."""
    name = file.stem
    found = name.isidentifier() and importlib.util.find_spec(name)
    if not found or found.origin != str(file):
        name = f"swanbed_app_{len(sys.modules)}"
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec
        assert spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    importlib.import_module(name)
    return name


def _start(files: list[Path], warnings: faults.Warnings) -> None:
    manager = app_manager.AppManager.get_instance()
    modules = [_module_of(file) for file in files]
    for file, module in zip(files, modules, strict=True):
        if manager.load_app(module) is None:
            faults.fail(f"has no class that derives from RyuApp in {file.name}")
    manager.load_apps([*modules, "os_ken.controller.ofp_handler"])
    if (
        "os_ken.topology.api" in sys.modules
        and switches.Switches not in manager.contexts_cls.values()
    ):
        manager.load_apps([switches.__name__])
    cfg.CONF(args=["--observe-links"], default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    cfg.CONF.set_override("ofp_tcp_listen_port", distance.APP_PORT)
    ofproto_protocol.set_app_supported_versions([ofp.OFP_VERSION])
    for cls in manager.applications_cls.values():
        if ofp.OFP_VERSION not in (cls.OFP_VERSIONS or [ofp.OFP_VERSION]):
            faults.fail(f"needs OpenFlow 1.3 among the OFP_VERSIONS of {cls.__name__}")
    manager.instantiate(_Refusals, warnings=warnings)
    manager.instantiate_apps(**manager.create_contexts())


def _refuse_queues(*_: object, **__: object) -> None:
    faults.fail("uses set_queue, which the userspace datapath ignores. Give --clock virtual")


def main(spec: Spec, _: str) -> None:
    """Run the applications, and carry their messages to the switches until the process ends."""
    folder, network = spec.apps[0].parent, spec.state / "network.json"
    network.write_text(json.dumps(description(spec.fabric), indent=1))
    os.environ["SWANBED_NETWORK"] = str(network)
    resource.setrlimit(resource.RLIMIT_FSIZE, (MOST_LOG_BYTES, MOST_LOG_BYTES))
    warnings = faults.Warnings(Journal(spec.journal), folder)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger().addHandler(warnings)
    sys.stdout, sys.dont_write_bytecode = sys.stderr, True
    sys.path.append(str(folder))
    hub.mend()
    names.provide_ryu(folder)
    if not spec.queues_follow_rules:
        parser.OFPActionSetQueue.serialize = _refuse_queues
    faults.watch_for_endless_loops(folder)
    try:
        _start([folder / name for name in spec.control.app], warnings)
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        faults.fail(faults.explained(error, folder))
    hub.started.set()
    distance.serve(spec, faults.fail)
