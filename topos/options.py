"""The settings that resolve what a file leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """How to read a network or demand file. None leaves a choice to the file or its format."""

    format: str | None = None
    """Forces a reader; otherwise the content chooses."""
    encoding: str | None = None
    decimal: str | None = None
    unit: str | None = None
    """The unit of rates that are written without one, where the format gives none."""
    default_capacity_mbps: float = 1000.0
    sheet: str | None = None


DEFAULTS = ReadOptions()
