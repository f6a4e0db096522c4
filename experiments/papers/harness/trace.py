"""A measured series of traffic matrices, which SWAN's experiments map onto their own sites."""

import hashlib
import warnings
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from topos import units
from topos.errors import InputError
from topos.formats.series import STEP_S
from topos.load import load_series_alone
from topos.model import Matrices
from topos.options import ReadOptions
from topos.text import located, note
from topos.workloads import DAY_S, Floats

DAY_STEPS = round(DAY_S / STEP_S)
LEAST_SITES = 3
_OF_NO_EFFECT = r".*: (it states no unit|the matrix names no sites)"
"""A trace is scaled and its sites are shuffled, so neither its unit nor their order matters."""


class Trace(BaseModel):
    """The traffic that `--traffic` names. Its JSON, and so a cell's key, leaves out the rates."""

    model_config = ConfigDict(frozen=True)

    name: str
    """The file's name, without its folder."""
    digest: str
    """A hash of the rates, so that stored results are never taken for those of another trace."""
    sites: int = Field(default=0, exclude=True)
    rates: bytes = Field(default=b"", exclude=True, repr=False)

    @classmethod
    def of(cls, name: str, mbps: Floats) -> "Trace":
        """Make a trace of an array of intervals × sources × destinations."""
        sites, rates = mbps.shape[1], mbps.astype("<f4").tobytes()
        digest = hashlib.sha256(f"{sites} ".encode() + rates).hexdigest()[:16]
        return cls(name=name, digest=digest, sites=sites, rates=rates)

    @property
    def mbps(self) -> Floats:
        """Intervals × sources × destinations."""
        return np.frombuffer(self.rates, "<f4").astype(float).reshape(-1, self.sites, self.sites)


def read_trace(path: Path, unit: str | None) -> Trace:
    """Read a file or folder of matrices, each of which stands for five minutes.

    Classes are added up, and sites with no traffic are dropped. Raises InputError unless a day of
    traffic among at least three sites is left.
    """
    with located("--traffic-unit"):
        options = ReadOptions(unit=None if unit is None else units.rate_unit(unit))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _OF_NO_EFFECT)
        series = load_series_alone(str(path), options)
    mbps = _by_site(series)
    with located(str(path)):
        _check(mbps)
    if series.step_s != STEP_S or series.lasts_s is not None:
        note(str(path), "its matrices are not five minutes apart, but each is played for that long")
    return Trace.of(path.resolve().name, mbps)


def _by_site(series: Matrices) -> Floats:
    used = np.flatnonzero(series.mbps.any(axis=0)).tolist()
    sites = sorted({site for column in used for site in series.flows[column].pair})
    number = {site: index for index, site in enumerate(sites)}
    mbps = np.zeros((len(series), len(sites), len(sites)))
    for column in used:
        flow = series.flows[column]
        mbps[:, number[flow.src], number[flow.dst]] += series.mbps[:, column]
    return mbps


def _check(mbps: Floats) -> None:
    if not mbps.any():
        raise InputError("it has no traffic between sites: every demand is 0")
    if (sites := mbps.shape[1]) < LEAST_SITES:
        raise InputError(f"only {sites} of its sites have traffic, and a trace needs {LEAST_SITES}")
    if (count := int(mbps.any(axis=(1, 2)).sum())) < DAY_STEPS:
        raise InputError(
            f"a trace needs a day of five-minute matrices, which is {DAY_STEPS}, "
            f"and this has {count:,} with any traffic"
        )
    if not 1e-30 < mbps.max() < 1e30:
        raise InputError(f"its highest rate is {mbps.max():g} Mbit/s; check --traffic-unit")
