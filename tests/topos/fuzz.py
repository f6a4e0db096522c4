"""A seeded mutation fuzzer: damaged samples must load, or get an InputError of one line."""

import argparse
import itertools
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tests.paths import SAMPLES
from topos import formats
from topos.errors import InputError
from topos.formats.source import Source
from topos.load import load_series, load_topology
from topos.model import Topology
from topos.networks.builtin import NETWORKS
from topos.options import ReadOptions
from topos.serial import topology_from_json, topology_to_json

HANG_S = 3.0
TOKENS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#&'(),-./:;<=>[\\]{}\x81\xff"),
    *b'0 -1 1e999 1e-999 1e308 nan inf null true [] {} "" 1,5 10G -> -- /* <!-- <![CDATA['.split(),
    *(text.encode() for text in ("²", "٣", "\u2028", "\ufeff", "\\ud800", "&#0;", "&x;")),
    b"9" * 5000,
    b"[" * 2000,
    b"<a>" * 2000,
    b" " * 20_000,
]


class Case(NamedTuple):
    format: str
    mutated: Path
    loaded: Path
    network: Topology | None
    """That the demands are for; None if the file is itself read as a network."""


class Hang(BaseException):
    """Not an Exception, so that no reader can catch it."""


def cases(folder):
    """Every way in which a sample loads, from copies in `folder`."""
    shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    found, networks = [], []
    with warnings.catch_warnings(action="ignore"):
        kinds = {file: formats.format_of(Source(file)) for file in files}
        for file in files:
            with suppress(InputError):
                networks.append(load_topology(str(file)))
                found.append(Case(kinds[file], file, file, None))
        for file in files:
            for network in (*networks, *NETWORKS.values()):
                with suppress(InputError):
                    load_series(str(file), network)
                    found.append(Case(kinds[file], file, file, network))
                    break
    for hosts in (file for file in files if file.suffix == ".hosts"):
        found += [c._replace(mutated=hosts) for c in found if c.format in ("dot", "yates")]
    unused = set(files) - {case.mutated for case in found}
    assert not unused, f"these samples do not load: {sorted(file.name for file in unused)}"
    return found


def mutate(data, rng):
    for _ in range(rng.choice((1, 1, 1, 2, 3, 6))):
        pieces = rng.choice((data.splitlines(True), re.findall(rb"[\w.]+|[^\w.]", data))) or [b""]
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        pieces[at : at + 1] = rng.choice(
            (
                [],
                [other],
                [other, pieces[at]],
                [pieces[at]] * rng.choice((2, 50)),
                [rng.choice(TOKENS)],
                [rng.choice(TOKENS), pieces[at]],
                [rng.randbytes(len(pieces[at][:4]))],
            )
        )
        data = b"".join(pieces[:at] if rng.random() < 0.05 else pieces)[:200_000]
    return data


@contextmanager
def cpu_limit(seconds):
    """CPU time, so that a busy machine makes no hang."""

    def hang(*_):
        raise Hang(f"no answer after {seconds:g} s")

    before = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def replace(file, data):
    file.unlink()  # ext4 flushes a file that is overwritten in place
    file.write_bytes(data)


def attempt(case, seed):
    """Whether this mutation loads. If it raises, the mutated file stays."""
    rng, clean = random.Random(f"{case.mutated.name} {seed}"), case.mutated.read_bytes()
    replace(case.mutated, mutate(clean, rng))
    options = ReadOptions(format=rng.choice((None, case.format)))
    loads = True
    with warnings.catch_warnings(action="ignore"), cpu_limit(HANG_S):
        try:
            if case.network is None:
                result = load_topology(str(case.loaded), options=options)
            else:
                result = load_series(str(case.loaded), case.network, options=options)
        except InputError as error:
            assert "\n" not in str(error), "the message is not one line"
            assert str(case.loaded.parent) in str(error), "the message names no file"
            loads = False
    if loads and case.network is None:
        assert topology_from_json(topology_to_json(result)) == result
        assert all((b, a) in result.link for a, b in result.link), "a link has no way back"
    elif loads:
        assert ((result.mbps >= 0) & (result.mbps < float("inf"))).all(), "a demand is no rate"
    replace(case.mutated, clean)
    return loads


def main():
    parser = argparse.ArgumentParser(prog="scripts/fuzz", description=__doc__)
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(formats.FORMATS))
    parser.add_argument("--seconds", type=float, default=10, help="for each format")
    parser.add_argument("--seed", type=int, default=0, help="of the first mutation")
    arguments = parser.parse_args()
    if strange := set(arguments.formats) - set(formats.FORMATS):
        parser.error(f"unknown format {min(strange)!r}; there are {', '.join(formats.FORMATS)}")
    failed = [
        name
        for name in arguments.formats or formats.FORMATS
        if not fuzz(name, arguments.seconds, arguments.seed)
    ]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


def fuzz(name, seconds, first_seed):
    folder = Path(tempfile.mkdtemp(prefix="swanbed-fuzz-"))
    chosen = [case for case in cases(folder) if case.format == name]
    outcomes, end = Counter(), time.monotonic() + seconds
    for seed in itertools.count(first_seed):
        for case in chosen:
            try:
                outcomes[attempt(case, seed)] += 1
            except (Exception, Hang):
                traceback.print_exc(limit=-4)
                print(f"{name}: --seed {seed} fails; the input is {case.mutated}", flush=True)
                return False
        if not chosen or time.monotonic() > end:
            break
    shutil.rmtree(folder)
    tally = f"{outcomes[True]:,} loaded, {outcomes[False]:,} refused" if chosen else "no samples"
    print(f"{name}: {tally}", flush=True)
    return bool(chosen)


if __name__ == "__main__":
    main()
