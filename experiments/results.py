"""Read the folder of results that a run wrote, whether it finished or was cut short."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from controller.fabric import Wire
from controller.ipc.records import Record
from controller.planning.solve_time import MEASURED, stored_times
from experiments.scaled_delay import inflated
from experiments.scenario import Scenario
from experiments.scenario.demand import finish_times_s, met_percent, wanted_mbps
from experiments.shown import as_html
from experiments.summary import Figures, Judged, Summary
from experiments.upgrade import upgrade
from testbed.measurement import delays
from testbed.measurement.fidelity import LinkSample, Series
from topos.errors import InputError
from topos.model import Pair, TrafficClass
from topos.model import Path as Tunnel
from topos.text import from_text

FORMAT = 1
REPORT = "report.html"
LATE = "raw/late.csv"  # packets wrongly counted as lost; only an unfinished run leaves it
DELAYS = "raw/delays.csv"
UNMODELLED = "raw/unmodelled.jsonl"
_UNMODELLED_CAUSES = {
    "congestion": ("TCP fills a queue", ("loss", "convergence")),
    "cut": ("TCP recovers from a cut link", ("convergence",)),
    "random loss": ("TCP meets random loss", ("completion", "convergence")),
    "rare loss": ("TCP meets too few losses to settle", ("throughput", "completion")),
    "timeouts": ("loss makes TCP time out often", ("throughput", "completion")),
    "rivals": (
        "TCP shares a full queue with BBR, or with another kind",
        ("throughput", "completion"),
    ),
    "shallow queue": ("TCP fills too short a queue", ("throughput", "completion")),
}
"""By the simulator's name for it: what happens, and the measures that are then unknown."""
_FIELDS: dict[str, type | tuple[type, ...]] = {
    "mode": str,
    "scenario": dict,
    "scale": (int, float),
    "fidelity": dict,
    "flows": list,
    "events": list,
}


def damaged(place: Path, why: str) -> InputError:
    """Return the error to raise for a damaged file or folder of results."""
    return InputError(f"{place} is damaged: {why}. Restore it from a copy, or run it again")


@contextmanager
def reporting_damage(folder: Path) -> Iterator[None]:
    """Turn the errors that a missing or mistyped field causes into one that calls it damaged."""
    try:
        yield
    except KeyError as error:
        raise damaged(folder, f"{error} is missing from its files") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise damaged(folder, str(error).partition("\n")[0]) from error


def read_summary(folder: Path) -> Summary:
    """Return the contents of a run's summary.json. Raises InputError if it is unusable."""
    file = folder / "summary.json"
    try:
        if not (data := file.read_bytes()) and not (folder / "raw").exists():
            raise InputError(f"{folder} holds nothing: its run was killed as it began")
        summary = json.loads(data, parse_constant=_refuse_constant)
    except OSError as error:
        raise InputError(
            f"{folder} is not the folder of a run: {_why_unreadable(folder, error)}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise damaged(file, str(error)) from None
    if not isinstance(summary, dict) or "format" not in summary:
        raise InputError(f"{folder} is not the folder of a run: its summary.json is not swanbed's")
    if summary["format"] != FORMAT:
        raise InputError(f"{folder} has format {summary['format']}; this swanbed reads {FORMAT}")
    for key, kind in _FIELDS.items():
        if not isinstance(summary.get(key), kind):
            raise damaged(file, f"{key!r} is missing or of the wrong type")
    with reporting_damage(folder):
        return cast(Summary, upgrade("run", summary))


def _refuse_constant(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


def _why_unreadable(folder: Path, error: OSError) -> str:
    if isinstance(error, NotADirectoryError):
        return "it is a file. Give the folder that holds summary.json"
    if not isinstance(error, FileNotFoundError):
        return f"cannot read its summary.json: {error.strerror}"
    if not folder.exists():
        return "there is no such folder"
    inside = min(folder.glob("*/summary.json"), default=None)
    return "it has no summary.json" + (f". Try {inside.parent}" if inside else "")


def _in_time_order(records: list[dict[str, Any]]) -> list[Record]:
    return sorted(upgrade("log", records), key=lambda record: record["time_s"])


@dataclass
class Results:
    """The results of one run, read from its `folder` when they are first needed.

    An *entry* is one item of `scenario.traffic`, and arrays by entry follow that order. Times are
    seconds from the end of the warm-up; `start_s` and `end_s` select a span, by default the whole
    run. Rates are nominal Mbit/s: those of the scenario, not the scaled-down ones of an emulation.
    Reading a damaged file raises InputError.
    """

    folder: Path

    def _repr_html_(self) -> str:
        """A notebook shows each entry's figures."""
        summary = self.summary
        name, verdict = summary["scenario"]["name"], summary["fidelity"]["verdict"]
        keys = ("src", "dst", "class", "throughput_mbps", "demand_met_percent", "loss_percent")
        rows = [{key: dict(flow).get(key) for key in keys} for flow in summary["flows"]]
        return as_html(f"{name}: {summary['mode']}, {verdict}", rows)

    @cached_property
    def summary(self) -> Summary:
        """The contents of summary.json: the scenario, its figures and the fidelity checks."""
        return read_summary(self.folder)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was played."""
        file = self.folder / "summary.json"
        try:
            scenario = Scenario.model_validate(self.summary["scenario"])
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, ("scenario", *first["loc"])))
            raise damaged(file, f"{place}: {first['msg']}") from None
        if not scenario.traffic or not scenario.duration_s > 0:
            raise damaged(file, "its scenario has no traffic, or no duration")
        ends = (*scenario.topology.link, *(entry.flow.pair for entry in scenario.traffic))
        if unknown := {site for pair in ends for site in pair} - set(scenario.topology.sites):
            raise damaged(file, f"its network has no site {min(unknown)!r}")
        if (scheme := scenario.control.scheme).startswith("schemes/"):
            scenario = scenario.with_control(scheme=str(self.folder.absolute() / scheme))
        return scenario.with_foreign(scenario.code)

    @property
    def classes(self) -> dict[TrafficClass, list[int]]:
        """The entries of each class that has any, from the highest priority down."""
        traffic = list(enumerate(self.scenario.traffic))
        every = {cls: [n for n, entry in traffic if entry.cls is cls] for cls in TrafficClass}
        return {cls: entries for cls, entries in every.items() if entries}

    @property
    def interval_s(self) -> float:
        """The time between two samples, in seconds."""
        return float(self.summary["interval_s"])

    @property
    def measured_s(self) -> float:
        """The seconds that the samples cover: less than the duration if it was cut short."""
        return round(float((self.series.time_s > -1e-6).sum()) * self.interval_s, 6)

    @cached_property
    def series(self) -> Series:
        """Each entry's rates and packet counts by interval. The warm-up has negative times."""
        rows = self._numbers("raw/senders.csv", 7)
        entries = len(self.scenario.traffic)
        table = rows[: len(rows) // entries * entries].reshape(-1, entries, 7)
        self._subtract_late_arrivals(rows, keys=2, lost=6)
        return Series(table[:, 0, 0], *(table[:, :, column] for column in range(2, 7)))

    @cached_property
    def wanted_mbps(self) -> NDArray[np.float64]:
        """Demand, with a row per interval from time 0 and a column per entry; inf if unbounded."""
        starts_s = self.series.between(0, np.inf).time_s
        return wanted_mbps(self.scenario, starts_s, self.interval_s, self.finished_s)

    @cached_property
    def finished_s(self) -> dict[int, float]:
        """By entry, when each transfer or command ended, if it did."""
        steady = all(entry.is_steady for entry in self.scenario.traffic)
        return {} if steady else finish_times_s(self.log)

    @cached_property
    def slots(self) -> NDArray[np.float64]:
        """Rows of time_s, entry, slot, received_mbps, sent and lost, for each slot in use.

        A slot is one of the equal shares of a flow that are each assigned to a tunnel.
        """
        rows = self._numbers("raw/slots.csv", 6)
        self._subtract_late_arrivals(rows, keys=3, lost=5)
        return rows

    @cached_property
    def delays(self) -> NDArray[np.float64]:
        """Rows of time_s, entry, delay_ms and packets: how many that were sent then took so long.

        A delay is infinite if it is unknown: the scale has inflated it, or the simulator does not
        model it.
        """
        table = self._numbers(DELAYS, 4)
        if not (np.isfinite(np.delete(table, delays.DELAY, 1)).all() and (table >= 0).all()) or (
            table[:, delays.ENTRY].max(initial=0) >= len(self.scenario.traffic)
        ):
            raise damaged(self.folder / DELAYS, "a row has a value that cannot be")
        if self.summary["delays"] == "uninflated" and (scale := self.summary["scale"]) < 1:
            queued = {sample.wire.pair for sample in self.links if sample.backlog_packets}
            marks = inflated(table, self.scenario, scale, self.log, self.tunnels, queued)
            table[marks, delays.DELAY] = np.inf
        return np.asarray(table[table[:, delays.PACKETS] > 0])

    @cached_property
    def links(self) -> list[LinkSample]:
        """The load, drops and backlog of each link's queues, for the intervals they were busy."""
        with self._parsing("links.csv"):
            rows = list(csv.reader(io.StringIO(self.whole_lines("links.csv").decode(), newline="")))
            return [
                LinkSample(
                    float(time_s),
                    float(span_s),
                    Wire(from_text(src), from_text(dst), int(plane)),
                    int(queue),
                    float(load),
                    int(drops),
                    int(backlog),
                )
                for time_s, src, dst, queue, load, drops, backlog, span_s, plane in rows[1:]
            ]

    @cached_property
    def log(self) -> list[Record]:
        """The scenario's events and what the controller did, in time order."""
        return _in_time_order(self.lines("events.jsonl"))

    @cached_property
    def solve_times_s(self) -> tuple[float, ...]:
        """The seconds that were charged for each allocation, if `solve_time` had them measured."""
        with self._parsing(MEASURED):
            return stored_times(self.folder / MEASURED)

    @cached_property
    def tunnels(self) -> dict[Pair, set[Tunnel]]:
        """Every tunnel that was ever installed for each pair, backups included."""
        tunnels = defaultdict(set)
        for record in self.log:
            for path in record.get("installed", ()):
                tunnels[path[0], path[-1]].add(tuple(path))
        return tunnels

    @cached_property
    def unserved(self) -> set[int]:
        """The entries that could not connect through the user's application, and sent nothing."""
        return {entry for r in self.notes if r["kind"] == "unserved" for entry in r["entries"]}

    @cached_property
    def application_warnings(self) -> list[str]:
        """What the user's application did wrong, such as an exception with its line."""
        return [record["message"] for record in self.notes if record.get("application")]

    @cached_property
    def played(self) -> list[Record]:
        """The log's records of the scenario's and the user's events, in time order."""
        return [record for record in self.notes if "event" in record]

    @cached_property
    def notes(self) -> list[Record]:
        """The log without the records that hold an allocation."""
        records = []
        if (file := self.folder / "events.jsonl").exists():
            with self._parsing(file.name), file.open("rb", buffering=1 << 20) as lines:
                # Allocations are nearly all of a long run's log, and take seconds to parse.
                others = (line for line in lines if line.rfind(b'"installed":') < 0)
                records = [json.loads(line) for line in others if line[1:].endswith(b"\n")]
        return _in_time_order(records)

    def add(self, part: Figures | Judged) -> None:
        """Put newly computed keys into `summary`. The file stays as it is."""
        self.summary.update(cast(Summary, part))

    def records(self, kind: str, start_s: float = 0, end_s: float = np.inf) -> list[Record]:
        """Return the log's records of one `kind` from `start_s` up to, not including, `end_s`."""
        return [r for r in self.log if r["kind"] == kind and start_s <= r["time_s"] < end_s]

    def throughput_mbps(self, start_s: float = 0, end_s: float = np.inf) -> NDArray[np.float64]:
        """Return each entry's mean received rate between two times."""
        return self.series.between(start_s, end_s).mean("received_mbps")

    def loss_percent(self, start_s: float = 0, end_s: float = np.inf) -> NDArray[np.float64]:
        """Return each entry's packet loss between two times; it is 0 if nothing was sent."""
        series = self.series.between(start_s, end_s)
        return np.asarray(100 * series.lost.sum(axis=0) / np.maximum(series.sent.sum(axis=0), 1))

    def delay_ms(
        self, percentile: float = 50, start_s: float = 0, end_s: float = np.inf
    ) -> NDArray[np.float64]:
        """Return a percentile of each entry's one-way delay, or NaN if none is known."""
        table = self.delays_between(start_s, end_s)
        entries = table[:, delays.ENTRY].astype(np.int64)
        return delays.percentile_ms(table, entries, len(self.scenario.traffic), percentile)

    def joint_delay_ms(
        self, entries: Sequence[int], percentile: float, start_s: float = 0, end_s: float = np.inf
    ) -> float:
        """Return `delay_ms` over the packets of all these entries together."""
        table = self.delays_between(start_s, end_s)
        chosen = np.isin(table[:, delays.ENTRY], entries).astype(np.int64)
        return float(delays.percentile_ms(table, chosen, 2, percentile)[1])

    def delay_series_ms(self, percentile: float = 50) -> NDArray[np.float64]:
        """Return `delay_ms` with a row for each interval from time 0, and a column per entry."""
        table, shape = self.delays_between(0, self.measured_s), self.wanted_mbps.shape
        interval = np.rint(table[:, delays.TIME] / self.interval_s).clip(max=shape[0] - 1)
        cells = (interval * shape[1] + table[:, delays.ENTRY]).astype(np.int64)
        return delays.percentile_ms(table, cells, shape[0] * shape[1], percentile).reshape(shape)

    def delays_between(self, start_s: float, end_s: float) -> NDArray[np.float64]:
        """Return the rows of `delays` for the packets that were sent between two times."""
        time_s = self.delays[:, delays.TIME]
        return np.asarray(self.delays[(time_s > start_s - 1e-6) & (time_s < end_s - 1e-6)])

    def demand_met_percent(
        self, entries: Sequence[int] | None = None, start_s: float = 0, end_s: float = np.inf
    ) -> float | None:
        """Return the share of bounded demand that `entries` (or all) received; None if none."""
        which = slice(None) if entries is None else list(entries)
        first = len(self.series.between(0, start_s).time_s)
        received = self.series.between(start_s, end_s).received_mbps
        return met_percent(
            self.wanted_mbps[first : first + len(received), which], received[:, which]
        )

    def mean_wanted_mbps(self, entries: Sequence[int] | None = None) -> float:
        """Return the mean total demand of `entries` (or all); inf if any was ever unbounded."""
        wanted = self.wanted_mbps[:, slice(None) if entries is None else list(entries)]
        return float(wanted.sum() / max(len(wanted), 1))

    def why_unmodelled(
        self, measure: str, entries: Iterable[int], start_s: float = 0, end_s: float = np.inf
    ) -> str | None:
        """Say why a simulation does not know `measure` of one of `entries` in a span, if so."""
        for entry in entries:
            for span in self._unmodelled.get(entry, ()):
                what, measures = _UNMODELLED_CAUSES[span["cause"]]
                until_s = np.inf if span["end_s"] is None else span["end_s"]
                lasted = until_s > start_s or span["start_s"] >= start_s
                if measure in measures and span["start_s"] < end_s and lasted:
                    figure = f"the {measure} of {self.scenario.traffic[entry].flow}, where {what}"
                    return f"the simulator does not model {figure}. Run it with real packets"
        return None

    @cached_property
    def _unmodelled(self) -> dict[int, list[dict[str, Any]]]:
        """By entry, the spans in which the simulator's model did not hold."""
        spans = defaultdict(list)
        for span in self.lines(UNMODELLED):
            spans[span["entry"]].append(span)
        return spans

    def _subtract_late_arrivals(self, rows: NDArray[np.float64], keys: int, lost: int) -> None:
        """Subtract from column `lost` the packets that arrived after their row was written."""
        if len(late := self._numbers(LATE, 4)):
            number = {tuple(key): n for n, key in enumerate(rows[:, :keys].tolist())}
            for record in late.tolist():
                if (row := number.get(tuple(record[:keys]))) is not None:
                    rows[row, lost] -= record[3]

    def lines(self, name: str) -> list[dict[str, Any]]:
        """Return the records of the run's JSON Lines file `name`; none if it is missing."""
        with self._parsing(name):
            text = self.whole_lines(name).decode()
            return [json.loads(line) for line in text.split("\n") if line]

    @contextmanager
    def _parsing(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, csv.Error) as error:
            raise damaged(self.folder / name, str(error).rstrip(".")) from None

    def _numbers(self, name: str, columns: int) -> NDArray[np.float64]:
        if (data := self.whole_lines(name)).count(b"\n") < 2:
            return np.empty((0, columns))
        with self._parsing(name):
            return np.loadtxt(
                io.BytesIO(data), delimiter=",", skiprows=1, ndmin=2, usecols=range(columns)
            )

    def whole_lines(self, name: str) -> bytes:
        """Return the run's file `name` (empty if missing), without a half-written last line."""
        path = self.folder / name
        data = path.read_bytes() if path.exists() else b""
        return data[: data.rfind(b"\n") + 1]
