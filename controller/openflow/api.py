"""The agent's process and its REST interface."""

from typing import Annotated

from fastapi import FastAPI, Query

from controller.ipc import rest
from controller.ipc.protocol import Counter, View
from controller.ipc.spec import Spec
from controller.openflow.agent import Agent, start
from controller.openflow.rules import Tables


def make_app(agent: Agent) -> FastAPI:
    """Build the REST interface through which the controller uses `agent`."""
    app = rest.make_app("swanbed agent", most_bytes=64_000_000)

    @app.get("/topology")
    def topology(after: int = 0, wait_s: Annotated[float, Query(ge=0, le=10)] = 0) -> View:
        """The connected switches. Waits up to `wait_s` for a version other than `after`."""
        return agent.view(after, wait_s)

    @app.get("/tables")
    def read() -> dict[str, Tables]:
        """What each connected switch holds, read from it now."""
        return agent.read()

    @app.get("/counters")
    def counters() -> list[Counter]:
        """The bytes that each host has sent into each switch."""
        return agent.counters()

    @app.put("/tables")
    def install(tables: dict[str, Tables]) -> dict[str, str]:
        """Make these switches hold exactly these tables. Returns those that failed, and why."""
        return agent.install(tables)

    return app


def main(spec: Spec, name: str) -> None:
    """Start the agent, and serve it on the socket called `name` until the process ends."""
    rest.serve(make_app(start(spec)), rest.listen(spec.socket(name)))
