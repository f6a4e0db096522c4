"""The agent's process and its REST interface."""

from typing import Annotated

from fastapi import FastAPI, Query

from controller.ipc import rest
from controller.ipc.protocol import View
from controller.ipc.spec import Spec
from controller.openflow.agent import Agent, start


def make_app(agent: Agent) -> FastAPI:
    """Build the REST interface through which the controller uses `agent`."""
    app = rest.make_app("swanbed agent", most_bytes=64_000_000)

    @app.get("/topology")
    def topology(after: int = 0, wait_s: Annotated[float, Query(ge=0, le=10)] = 0) -> View:
        """The connected switches. Waits up to `wait_s` for a version other than `after`."""
        return agent.view(after, wait_s)

    app.get("/tables")(agent.read)
    app.put("/tables")(agent.install)
    app.get("/counters")(agent.counters)
    return app


def main(spec: Spec, name: str) -> None:
    """Start the agent, and serve it on the socket called `name` until the process ends."""
    rest.serve(make_app(start(spec)), rest.listen(spec.socket(name)))
