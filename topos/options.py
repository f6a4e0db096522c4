"""The settings that resolve what a file leaves open."""

from dataclasses import dataclass

from topos import units
from topos.errors import InputError


class UnusedUnit(InputError):
    """The user gave a unit for a file that states another."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read a network or demand file. None leaves a choice to the file or its format."""

    format: str | None = None
    """Forces a reader; otherwise the content chooses."""
    encoding: str | None = None
    decimal: str | None = None
    unit: str | None = None
    """The unit of rates that are written without one."""
    default_capacity_mbps: float = 1000.0
    sheet: str | None = None
    delay_unit: str | None = None
    columns: tuple[str, ...] | None = None
    """The header of a table that has none, or in place of its own. `-` skips a column."""

    def rates_in(self, stated: str | None, usual: str = "Mbps") -> str:
        """The unit of a file's rates: the one that it states, the user's, or else the `usual`."""
        if stated and self.unit and units.rate_mbps("1", stated) != units.rate_mbps("1", self.unit):
            raise UnusedUnit(
                f"its rates are in {stated}, so the unit {self.unit} cannot be used; leave that out"
            )
        return stated or self.unit or usual

    def delays_in(self, stated: str | None, usual: str = "ms") -> str:
        """As `rates_in`, for delays."""
        given = self.delay_unit
        if stated and given and units.time_ms("1", stated) != units.time_ms("1", given):
            raise InputError(
                f"its delays are in {stated}, so the unit {given} cannot be used; leave that out"
            )
        return stated or given or usual


DEFAULTS = ReadOptions()
