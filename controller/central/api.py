"""The controller's process and its REST interface (SWAN §4.5)."""

from typing import Any

from fastapi import FastAPI

from controller.central.loop import Controller
from controller.ipc import rest
from controller.ipc.protocol import Demand, Grant
from controller.ipc.spec import Spec
from controller.planning import demands as services
from controller.planning import planner
from controller.planning.actions import installed_json
from controller.planning.policy import Command
from controller.settings import Retuning
from topos.errors import InputError
from topos.serial import topology_to_json

MOST_DEMANDS = 20_000


def make_app(spec: Spec, controller: Controller) -> FastAPI:
    """The REST routes by which brokers, the testbed and users reach `controller`."""
    app = rest.make_app("swanbed controller")

    def check(demands: list[Demand]) -> None:
        for demand in demands:
            services.check(demand, spec.topology)
        merged = services.merge(controller.demands, demands)
        if len(merged) > MOST_DEMANDS:
            raise InputError(f"the controller holds at most {MOST_DEMANDS:,} demands")
        needs = services.needs_of(merged)
        planner.check_rule_limit(spec.topology, spec.control, needs.demands, needs.pinned)

    @app.get("/topology")
    def topology() -> dict[str, Any]:
        """The network, the physical links that the switches report down, and who is connected."""
        return topology_to_json(spec.topology.with_links(controller.links.changed)) | {
            "down": [wire._asdict() for wire in sorted(controller.switches.down)],
            "switches": {
                name: {"site": switch.site, "connected": name in controller.switches.view.switches}
                for switch in spec.fabric.switches
                for name in [spec.fabric.name(switch)]
            },
        }

    @app.get("/allocation")
    def allocation() -> dict[str, Any]:
        """Each flow's rate and tunnels, as installed, and the label of every tunnel."""
        configuration, rates = controller.policy.configuration, controller.policy.rates
        labels = [{"path": path, "label": label} for path, label in configuration.labels.items()]
        wanted = services.aggregate(controller.demands.values())
        return {**installed_json(wanted, configuration, rates), "labels": labels}

    @app.get("/grants")
    def grants() -> list[Grant]:
        """Each service's part of the allocation."""
        return [Grant.of(claim, rate) for claim, rate in controller.brokers.grants.items()]

    @app.get("/rules")
    def rules() -> dict[str, list[str]]:
        """What each connected switch holds, read from it now."""
        return {name: held.lines() for name, held in controller.switches.tables().items()}

    @app.get("/demands")
    def demands() -> list[Demand]:
        return list(controller.demands.values())

    @app.post("/demands", status_code=202)
    def submit(demands: list[Demand], urgent: bool = False) -> None:
        """Set these demands; others stay as they are.

        With brokers they count from the next period; `urgent` gets at once what fits without
        reconfiguration.
        """
        check(demands)
        controller.submit(demands, urgent)

    @app.post("/reports", status_code=202)
    def report(demands: list[Demand], urgent: bool = False) -> None:
        """For brokers: as `POST /demands`, but pinned splits stay as they are."""
        check(demands)
        controller.report(demands, urgent)

    @app.post("/settings", status_code=202)
    def retune(retuning: Retuning) -> None:
        """Change how updates and failover work, from now on."""
        controller.retune(retuning)

    @app.post("/links", status_code=202)
    def reread_links() -> None:
        """For the testbed: a link has a new capacity, or is to be drained."""
        controller.reread_links()

    @app.post("/pace/{command}", status_code=202)
    def pace(command: Command) -> None:
        """After `hold`, each step of an update waits for a `step`, until `release`."""
        controller.policy.pace.obey(command)

    return app


def main(spec: Spec, name: str) -> None:
    """Be the controller: serve REST on the socket called `name`, and run the control loop."""
    controller = Controller(spec)
    rest.serve_in_background(make_app(spec, controller), spec.socket(name))
    controller.run()
