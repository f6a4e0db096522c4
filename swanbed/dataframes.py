"""A run's results as pandas tables."""

import io
from typing import NamedTuple

import pandas as pd

from experiments.recording.recorder import COLUMNS
from experiments.results import Results, damaged
from topos.text import from_text

_NAMES = ("src", "dst")
_TYPES = dict.fromkeys((*_NAMES, "class"), "str")
_TYPES |= dict.fromkeys(("queue", "drops", "backlog_packets", "plane"), "int64")
_EVENTS = ("at_s", "kind", "outage_ms", "convergence_s", "update_steps")


class Frames(NamedTuple):
    """A run as pandas tables: samples and links over time, and flows, events and their impact."""

    samples: pd.DataFrame
    links: pd.DataFrame
    flows: pd.DataFrame
    events: pd.DataFrame
    impact: pd.DataFrame


def frames_of(results: Results) -> Frames:
    """Build the tables from a run's CSV files and its summary."""
    summary = results.summary
    samples = _read(results, "samples.csv")
    samples.insert(1, "entry", samples.index % len(results.scenario.traffic))
    events = pd.DataFrame(summary["events"] or {key: [] for key in _EVENTS})
    harm = {e["at_s"]: of["tunnels"] for e in summary["events"] if (of := e.get("impact"))}
    return Frames(
        samples,
        _read(results, "links.csv"),
        pd.DataFrame(summary["flows"]).rename_axis("entry"),
        events.drop(columns=["impact", "probes", "outages", "stopped_entries"], errors="ignore"),
        pd.DataFrame([{"at_s": at_s, **row} for at_s, rows in harm.items() for row in rows]),
    )


def _read(results: Results, name: str) -> pd.DataFrame:
    """Read a CSV file with fixed types, or pandas would take the site NA as missing, 010 as ten."""
    data = results.whole_lines(name) or COLUMNS[name].encode()
    types = {column: _TYPES.get(column, "float64") for column in COLUMNS[name].split(",")}
    try:
        frame = pd.read_csv(io.BytesIO(data), dtype=types, na_filter=False)[list(types)]
    except (KeyError, ValueError) as error:
        raise damaged(results.folder / name, str(error).strip()) from None
    for column in _NAMES:
        frame[column] = frame[column].map(from_text)
    return frame
