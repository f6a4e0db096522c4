"""The user's own code in a scenario: commands on hosts, and applications beside the agent."""

from pydantic import BaseModel, ConfigDict, Field

ADDRESS_MARK = "{to}"
"""In a command's arguments, this stands for the address of the site that it talks to."""


class Command(BaseModel):
    """A program that runs on a site's host."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    site: str
    run: tuple[str, ...] = Field(min_length=1)  # the program and its arguments; no shell reads them
    at_s: float = 0
    timeout_s: float | None = None  # None: it is stopped when the run ends
    folder: str | None = None  # in which it starts; None: the run's folder
    entries: tuple[int, ...] = ()  # the traffic entries of what it sends, and of the answers


class App(BaseModel):
    """An os-ken application. Its text is kept, so that a stored run can be played again."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = Field(pattern=r"^[^/\\\x00]+\.py$")
    source: str


Code = str | tuple[str, ...] | App
"""What a scenario can have run: a scheme by its name, a command line, or an application."""
