"""A limit that the network alone decides is refused before the traffic is made."""

import random
import resource
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import pytest

from swanbed import api
from topos import failures
from topos.errors import InputError
from topos.networks.builtin import NETWORKS
from topos.traffic import count_flows, gravity


@pytest.fixture(autouse=True)
def rings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for sites in (250, 600, 3000):
        links = "".join(f"n{n},n{(n + 1) % sites},1000\n" for n in range(sites))
        Path(f"{sites}.csv").write_text("src,dst,capacity_mbps\n" + links)
    Path("s.yaml").write_text("topology: 3000.csv\nduration: 10s\ntraffic: {gravity: {total: 1G}}")
    Path("sweep.yaml").write_text("scenario: s.yaml")
    Path("unread.csv").write_text("not demands")


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (6, 6))  # not the wall's time, which others share


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("run s.yaml --clock virtual", "at most 250 can be emulated"),
        ("run s.yaml --set capacities.method=gravity", "at most 250 can be emulated"),
        ("shell s.yaml", "at most 250 can be emulated"),
        ("sweep sweep.yaml", "at most 250 can be emulated"),
        (
            "run s.yaml --set topology=250.csv "
            "--set traffic.gravity.classes.elastic=1 --set traffic.gravity.classes.background=1",
            "at most 250 from each site",
        ),
        ("run s.yaml --simulate", "samples, and the most is"),
        (
            "run s.yaml --simulate --set traffic.gravity.pairs=2 --set capacities.method=gravity",
            "100,000,000 demands",
        ),
        ("evaluate 3000.csv --failures double", "4,501,500 states"),
        ("evaluate 3000.csv unread.csv --failures double", "the most is 200,000"),
        ("evaluate 3000.csv --failures likely:1e-12", "the most is 200,000"),
        ("evaluate 600.csv --failures double --load 1,2,3", "the most is 20,000,000"),
        ("evaluate 3000.csv --matrices 20", "100,000,000 demands"),
    ],
)
def test_it_is_refused_in_little_time_and_memory(line, limit, monkeypatch):
    words = [sys.executable, "-m", "swanbed", *line.split()]
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves address space
    done = subprocess.run(words, capture_output=True, text=True, timeout=60, preexec_fn=cap)
    assert (done.returncode, limit in done.stderr) == (2, True), done.stderr


def test_python_is_refused_as_early(swanbed, monkeypatch):
    monkeypatch.delattr("experiments.loader.traffic.gravity")
    for run in (api.run, swanbed):
        with pytest.raises(InputError, match="at most 250 can be emulated"):
            run("s.yaml")


@pytest.mark.parametrize("pairs", [1, 2, 5, 11, 12, 500])
@pytest.mark.parametrize("seed", range(5))
def test_the_largest_pairs_are_found_without_making_all(seed, pairs):
    network = NETWORKS["gscale"]
    every, kept = gravity(network, 1, seed), gravity(network, 1, seed, pairs=pairs)
    largest = sorted(every, key=every.get, reverse=True)[:pairs]
    assert list(kept) == [flow for flow in every if flow in largest]
    assert [flow.pair for flow in every] == list(permutations(network.sites, 2))
    assert count_flows(network, None, pairs) == len(kept)


@pytest.mark.parametrize("least", [0.9, 1e-2, 1e-4, 1e-9])
def test_likely_states_are_counted_without_making_them(least):
    draw = random.Random(1).random
    chance = {("a", str(n)): draw() ** 3 for n in range(10)}
    states = list(failures.likelier_than(chance, least))
    assert failures.count_likelier(chance, least, 2000) == len(states)
