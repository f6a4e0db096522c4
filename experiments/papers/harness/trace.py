"""A measured series of traffic matrices, which SWAN's experiments map onto their own sites."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trace:
    """The traffic that `--traffic` names."""

    name: str
    """The file's name, without its folder."""
    digest: str
    """A hash of the rates, so that stored results are never taken for those of another trace."""
