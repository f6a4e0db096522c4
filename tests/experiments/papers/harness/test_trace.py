"""Reading a trace that comes with no network."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from experiments.batch.job import key_of
from experiments.papers.harness.trace import DAY_STEPS, read_trace
from topos.errors import InputError
from topos.text import InputWarning
from topos.workloads import Floats


def day(sites: int = 4, steps: int = DAY_STEPS) -> Floats:
    mbps = np.random.RandomState(0).randint(1, 100, (steps, sites, sites))
    return np.asarray(mbps * (1.0 - np.eye(sites)))


def lines(folder: Path, table: Floats, delimiter: str = " ") -> Path:
    np.savetxt(file := folder / "week", table, "%g", delimiter)
    return file


@pytest.mark.parametrize("sites", [3, 4, 12])
@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_the_number_of_sites_follows_from_the_layout(
    tmp_path: Path, sites: int, delimiter: str
) -> None:
    mbps = day(sites)
    for table in (mbps.reshape(DAY_STEPS, -1), mbps.reshape(-1, sites)):
        trace = read_trace(lines(tmp_path, table, delimiter), "Gbps")
        assert (trace.name, trace.sites) == ("week", sites)
        assert sorted(trace.mbps[5].ravel()) == sorted(1000 * mbps[5].ravel())


def test_arrays_lists_and_folders_give_the_same_trace(tmp_path: Path) -> None:
    mbps = day()
    np.save(tmp_path / "first.npy", mbps)
    np.save(tmp_path / "last.npy", np.moveaxis(mbps, 0, 2))
    rows = (f"{300 * t},s{a},s{b},{rate}\n" for (t, a, b), rate in np.ndenumerate(mbps) if rate)
    (tmp_path / "list.csv").write_text("time,src,dst,demand\n" + "".join(rows))
    (tmp_path / "each").mkdir()
    for step, matrix in enumerate(mbps):
        np.savetxt(tmp_path / "each" / f"tm{step}.txt", matrix, "%g")
    for name in ("first.npy", "last.npy", "list.csv", "each"):
        assert (read_trace(tmp_path / name, None).mbps == mbps).all()


def test_the_diagonal_and_idle_sites_are_dropped(tmp_path: Path) -> None:
    mbps = day(5)
    mbps[:, 2, :] = mbps[:, :, 2] = 0
    with pytest.warns(InputWarning, match="itself"):
        trace = read_trace(lines(tmp_path, (mbps + np.eye(5)).reshape(DAY_STEPS, -1)), "Mbps")
    assert trace.sites == 4
    assert trace.mbps.sum() == mbps.sum()


@pytest.mark.parametrize("slip", ["S0", "s0.", "\N{FULLWIDTH LATIN SMALL LETTER S}0"])
def test_a_site_that_is_spelt_in_two_ways_is_pointed_out(tmp_path: Path, slip: str) -> None:
    rows = (f"{300 * t},s{a},s{b},{rate}\n" for (t, a, b), rate in np.ndenumerate(day()) if rate)
    text = "time,src,dst,demand\n" + "".join(rows).replace("s0", slip, 1)
    (tmp_path / "list.csv").write_text(text, "utf-8")
    with pytest.warns(InputWarning, match="and 's0' are read as two sites"):
        read_trace(tmp_path / "list.csv", "Mbps")


def test_a_worker_gets_the_rates_and_a_key_only_their_digest(tmp_path: Path) -> None:
    trace = read_trace(lines(tmp_path, day().reshape(DAY_STEPS, -1)), "Mbps")
    sent = pickle.loads(pickle.dumps(trace))
    assert {sent} == {trace}
    assert (sent.mbps == day()).all()
    assert key_of(trace) == key_of({"name": "week", "digest": trace.digest})
    assert read_trace(tmp_path / "week", "Gbps").digest != trace.digest


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("some words\n", "not a series of matrices"),
        ("0 0 0 0 0 0 0 0 0\n" * 300, "every demand is 0"),
        ("0 1 1 1 0 1 1 1 0\n" * 287, "this has 287"),
        ("0 1 0 1 0 0 0 0 0\n" * 300, "only 2 of its sites"),
        ("1 2 3 4 5 6 7\n" * 300, "7 numbers, which make no matrix"),
        ("1 2 3 4 5 6\n" * 300, "may be of square matrices"),
        ("0 1 1 1 0 1 1 1 0\n" * 300 + "0 1 1\n", "week:301.*cut short"),
        ("0 1 1 1 0 1 1 -1 0\n" * 300, "week:1.*negative"),
        ("0 1 1 1 0 1 1 1e60 0\n" * 300, "check --traffic-unit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_trace_is_refused_with_its_fault(tmp_path: Path, text: str, message: str) -> None:
    (tmp_path / "week").write_text(text)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "week", None)


def test_a_missing_file_and_a_bad_unit_are_named(tmp_path: Path) -> None:
    with pytest.raises(InputError, match="there is no file"):
        read_trace(tmp_path / "week", None)
    with pytest.raises(InputError, match="--traffic-unit: unknown unit"):
        read_trace(tmp_path / "week", "furlongs")
