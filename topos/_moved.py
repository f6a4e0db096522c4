"""The old names of modules that have moved. Programs that import them keep working.

`import experiments.runner` gives the very module that is now `experiments.emulation.run`, so
`isinstance`, patching and pickles work under either name.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "topos.builtin": "topos.networks.builtin",
    "topos.csv_files": "topos.formats.tabular.lists",
    "topos.formats.excel": "topos.formats.tabular.excel",
    "topos.formats.tables": "topos.formats.tabular.delimited",
    "topos.hub": "topos.networks.topohub",
    "topos.idn": "topos.networks.idn",
    "topos.numerals": "topos.formats.numerals",
    "topos.square": "topos.formats.tabular.matrices",
    "topos.table": "topos.formats.tabular.cells",
    "controller.api": "controller.central.api",
    "controller.broker": "controller.service_broker.shares",
    "controller.broker_api": "controller.service_broker.api",
    "controller.brokers": "controller.central.broker_client",
    "controller.itinerary": "controller.planning.steps",
    "controller.journal": "controller.ipc.journal",
    "controller.linkstate": "controller.planning.linkstate",
    "controller.loop": "controller.central.loop",
    "controller.monitor": "controller.central.monitor",
    "controller.openflow.detours": "controller.openflow.failover",
    "controller.openflow.replicate": "controller.openflow.single_table",
    "controller.openflow.trunks": "controller.openflow.dual_switch",
    "controller.openflow.walk": "controller.openflow.packet_model",
    "controller.pace": "controller.planning.pace",
    "controller.planner": "controller.planning.planner",
    "controller.protocol": "controller.ipc.protocol",
    "controller.reporting": "controller.planning.allocation_json",
    "controller.rest": "controller.ipc.rest",
    "controller.services": "controller.planning.demands",
    "controller.spec": "controller.ipc.spec",
    "controller.switches": "controller.central.agent_client",
    "controller.te.adjust": "controller.te.rates.refill",
    "controller.te.audit": "controller.te.plugin_checks",
    "controller.te.backups": "controller.te.protection.backups",
    "controller.te.balance": "controller.te.allocators.ted_programs",
    "controller.te.binned": "controller.te.allocators.swan_binned",
    "controller.te.budget": "controller.te.rule_limit.budget",
    "controller.te.columns": "controller.te.solver.columns",
    "controller.te.estimate": "controller.te.rates.estimate",
    "controller.te.exact": "controller.te.solver.max_min",
    "controller.te.failover": "controller.te.protection.rescale",
    "controller.te.fairness": "controller.te.rates.share",
    "controller.te.ffc": "controller.te.allocators.ffc",
    "controller.te.graphs": "controller.te.tunnels.graphs",
    "controller.te.journeys": "controller.te.staging.column_generation",
    "controller.te.loads": "controller.te.splits.loads",
    "controller.te.lp": "controller.te.solver.lp",
    "controller.te.maxflow": "controller.te.tunnels.ted",
    "controller.te.mcf": "controller.te.solver.mcf",
    "controller.te.mpls": "controller.te.allocators.mpls",
    "controller.te.oblivious": "controller.te.tunnels.ecmp_valiant",
    "controller.te.optimal": "controller.te.allocators.optimal",
    "controller.te.paths": "controller.te.tunnels.find",
    "controller.te.raecke": "controller.te.tunnels.raecke",
    "controller.te.reference": "controller.te.allocators.swan_reference",
    "controller.te.rollout": "controller.te.staging.slotted",
    "controller.te.routes": "controller.te.solver.routes",
    "controller.te.selection": "controller.te.rule_limit.ted",
    "controller.te.slots": "controller.te.splits.slots",
    "controller.te.squeeze": "controller.te.rule_limit.after_failure",
    "controller.te.stages": "controller.te.rule_limit.stages",
    "controller.te.swan": "controller.te.allocators.swan",
    "controller.te.ted": "controller.te.allocators.ted",
    "controller.te.transition": "controller.te.staging.transition",
    "controller.te.uncontrolled": "controller.te.allocators.no_rate_control",
    "controller.te.updates": "controller.te.staging.exact",
    "controller.te.utilisation": "controller.te.allocators.utilisation",
    "testbed.capture": "testbed.measurement.capture",
    "testbed.control_plane": "testbed.control.processes",
    "testbed.datapath": "testbed.machine.datapath",
    "testbed.declared": "testbed.traffic.declared_demands",
    "testbed.distutils_stand_in": "testbed.dataplane.distutils_shim",
    "testbed.faults": "testbed.dataplane.faults",
    "testbed.fidelity": "testbed.measurement.fidelity",
    "testbed.health": "testbed.machine.health",
    "testbed.hosts": "testbed.traffic.hosts",
    "testbed.idle_switch": "testbed.dataplane.lazy_switch",
    "testbed.iperf": "testbed.traffic.iperf",
    "testbed.kernel_wan": "testbed.dataplane.kernel_links",
    "testbed.meter": "testbed.measurement.meter",
    "testbed.network": "testbed.dataplane.network",
    "testbed.ovs": "testbed.dataplane.ovs",
    "testbed.ovs_queues": "testbed.dataplane.ovs_queues",
    "testbed.prober": "testbed.measurement.probe_sender",
    "testbed.probes": "testbed.measurement.probes",
    "testbed.processes": "testbed.machine.processes",
    "testbed.queues": "testbed.dataplane.queues",
    "testbed.relay": "testbed.dataplane.delay_relay",
    "testbed.requirements": "testbed.machine.requirements",
    "testbed.sandbox": "testbed.machine.sandbox",
    "testbed.shim": "testbed.traffic.broker_shim",
    "testbed.streams": "testbed.traffic.streams",
    "testbed.system": "testbed.machine.system",
    "testbed.taps": "testbed.measurement.taps",
    "testbed.teardown": "testbed.machine.teardown",
    "testbed.wan": "testbed.dataplane.userspace_links",
    "testbed.wiring": "testbed.control.spec",
}  # end
"""Old name to new. An old name is never used again for another module."""

PACKAGES = {old.rpartition(".")[0] for old in MODULES}


class _OldNames:
    """Last on `sys.meta_path`, so it is asked only for what no file provides."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MODULES and name not in PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=name in PACKAGES)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """A package that is gone stays empty. A module gives way to its successor."""
        if new := MODULES.get(module.__name__):
            sys.modules[module.__name__] = import_module(new)


sys.meta_path.append(_OldNames())
