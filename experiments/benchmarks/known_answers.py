"""Small experiments whose answers are known, each with its source and its tolerance."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from experiments.results import Results
from testbed.packets import PACKET_MBIT, TCP_PAYLOAD


class Measure(NamedTuple):
    """A figure of a run's first entry or event. `read` gives None if the run has none."""

    read: Callable[[Results], Any]
    unit: str


class Known(NamedTuple):
    """One experiment. `links` are as "A B 100 5": two sites, Mbit/s and ms."""

    name: str
    source: str
    links: tuple[str, ...]
    sections: str  # of its scenario
    measure: Measure
    answer: float
    tolerance: float = 0.05  # of the answer
    # For a count of random events at scale 1: the square of its mean, over its variance.
    sample: float = math.inf

    def allowed(self, scale: float) -> float:
        """The tolerance, or three standard errors if that is more."""
        return max(self.tolerance, 3 / math.sqrt(self.sample * scale))


def experiments(mbps: float) -> list[Known]:
    """Return the experiments on links of this rate."""
    return [*_sharing(mbps), *_delays(mbps), *_faults(mbps), *_tcp(mbps)]


def _rate(start_s: float = 0) -> Measure:
    def read(results: Results) -> float | None:
        given = results.summary["flows"][0]["throughput_mbps"] is not None
        return float(results.throughput_mbps(start_s)[0]) if given else None

    return Measure(read, "Mbit/s")


LOSS = Measure(lambda results: results.summary["flows"][0]["loss_percent"], "%")
DELAY = Measure(lambda results: results.summary["flows"][0]["delay_p50_ms"], "ms")
COMPLETION = Measure(lambda results: results.summary["flows"][0]["completion_s"], "s")
OUTAGE = Measure(lambda results: results.summary["events"][0]["outage_ms"], "ms")


def _scenario(duration_s: float, *entries: str, control: str = "", more: str = "") -> str:
    """Entries go to Z by the shortest path, with no limit on their rates, unless they say more."""
    traffic = ", ".join(f"{{dst: Z, {entry}}}" for entry in entries)
    control = control or "scheme: shortest-path"
    return (
        f"duration: {duration_s}s\ncontrol: {{slots: 8, {control}}}\ntraffic: [{traffic}]\n{more}"
    )


def _udp(src: str, mbps: float, cls: str = "elastic") -> str:
    return f"src: {src}, protocol: udp, class: {cls}, demand: {mbps:g}"


def _star(mbps: float, sources: str, access: float = 10) -> tuple[str, ...]:
    return (*(f"{src} M {access * mbps:g} 1" for src in sources), f"M Z {mbps:g} 1")


def _sharing(mbps: float) -> list[Known]:
    def share(name: str, links: tuple[str, ...], part: float, *offers: float) -> Known:
        """The first flow gets `part` of the link, whoever else offers what."""
        entries = (_udp(src, x * mbps) for src, x in zip("ABCD", offers, strict=False))
        source = "A full queue drops the same share of every flow (Wolff, 1982)"
        sample = 4 * part * mbps / PACKET_MBIT / (1 - part)
        scenario = _scenario(4, *entries)
        return Known(name, source, links, scenario, _rate(), part * mbps, sample=sample)

    classes = _udp("A", mbps, "background"), _udp("B", 0.6 * mbps, "interactive")
    greedy = (f"src: {src}, protocol: udp, demand: unbounded" for src in "AB")
    return [
        share("four equal flows", _star(mbps, "ABCD"), 1 / 4, 0.5, 0.5, 0.5, 0.5),
        share("a small flow beside a large one", _star(mbps, "AB"), 0.1 / 1.6, 0.1, 1.5),
        share("two full links into a third", _star(mbps, "AB", access=1), 1 / 2, 1.1, 1.3),
        Known(
            "strict priority",
            "The lower class gets what the higher leaves (Cobham, 1954)",
            _star(mbps, "AB"),
            _scenario(4, *classes),
            _rate(),
            0.4 * mbps,
            0.03,
        ),
        Known(
            "SWAN's fair share",
            "Half of what 10% scratch leaves (Hong and others, 2013)",
            _star(mbps, "AB"),
            _scenario(4, *greedy, control="scheme: swan, fairness: exact"),
            _rate(),
            0.45 * mbps,
            0.03,
        ),
        Known(
            "loss under overload",
            "One less capacity over load",
            _star(mbps, "A"),
            _scenario(4, _udp("A", 1.25 * mbps)),
            LOSS,
            20,
        ),
    ]


def _delays(mbps: float) -> list[Known]:
    def full(name: str, size: str, wait_ms: float) -> Known:
        scenario = _scenario(4, _udp("A", 1.25 * mbps), more=f"emulation: {{{size}}}")
        source = "The queue's length over the link's rate (Little, 1961)"
        return Known(name, source, (f"A Z {mbps:g} 20",), scenario, DELAY, 20 + wait_ms, 0.1)

    return [
        Known(
            "propagation",
            "The sum of the links' delays",
            (f"A M {mbps:g} 20", f"M Z {mbps:g} 30"),
            _scenario(2, _udp("A", mbps / 2)),
            DELAY,
            50,
        ),
        full("a full queue of 100 ms", "queue: 100ms", 100),
        full("a full queue of 200 packets", "queue_packets: 200", 1000 * 200 * PACKET_MBIT / mbps),
    ]


def _faults(mbps: float) -> list[Known]:
    ring = (f"A Z {mbps:g} 100", f"A M {mbps:g} 60", f"M Z {mbps:g} 60")
    cut = _scenario(2.5, _udp("A", 0.8 * mbps), more="events: [{at: 1s, link_down: [A, Z]}]")
    lossy = "events: [{at: 0s, lossy: {link: [A, Z], loss: 10%}}]"
    return [
        Known(
            "traffic lost on a cut link",
            "What was on it: its rate times its delay",
            ring,
            cut,
            Measure(_lost_mbit, "Mbit"),
            0.8 * mbps * 0.1,
            0.15,
        ),
        Known(
            "the outage of a cut link",
            "Its delay, if the switches fail over at once",
            ring,
            cut,
            OUTAGE,
            100,
            0.2,
        ),
        Known(
            "random loss",
            "The binomial distribution",
            (f"A Z {mbps:g} 5",),
            _scenario(4, _udp("A", mbps / 2), control="scheme: ecmp, bfd: false", more=lossy),
            LOSS,
            10,
            sample=4 * mbps / 2 / PACKET_MBIT * 0.1 / 0.9,
        ),
    ]


def _lost_mbit(results: Results) -> float:
    return float(results.series.between(0, 3).lost.sum() * PACKET_MBIT / results.summary["scale"])


def _tcp(mbps: float) -> list[Known]:
    line, greedy = (f"A Z {mbps:g} 20",), "demand: unbounded"
    lossy = "events: [{at: 0s, lossy: {link: [A, Z], loss: 1%}}]"
    first_seven = 10 * (2**7 - 1)  # packets in as many round trips; 500 more take an eighth
    late = f"src: A, slot: 0, start: 0.5s, transfer: {(first_seven + 500) * TCP_PAYLOAD}B"
    paced = f"src: A, demand: {mbps / 2:g}, transfer: {round(mbps / PACKET_MBIT) * TCP_PAYLOAD}B"
    return [
        Known(
            "TCP's square-root law",
            "A window of √(3/2p) packets (Mathis and others, 1997)",
            line,
            _scenario(10, "src: A, demand: 80", control="scheme: ecmp, bfd: false", more=lossy),
            _rate(3),
            8 * math.sqrt(1.5 / 0.01) * PACKET_MBIT / 0.04,
            0.25,
        ),
        Known(
            "BBR under random loss",
            "Its rate less the loss (Cardwell and others, 2016)",
            line,
            _scenario(
                6,
                "src: A, demand: 80, congestion_control: bbr",
                control="scheme: ecmp, bfd: false",
                more=lossy,
            ),
            _rate(2),
            80 * 0.99,
            0.1,
        ),
        Known(
            "slow start",
            "Ten packets, doubled each round trip (RFC 5681 and RFC 6928)",
            (f"A Z {mbps:g} 80",),
            _scenario(3, late),
            COMPLETION,
            7.5 * 0.16 + 500 * PACKET_MBIT / mbps,
            0.15,
        ),
        Known(
            "a transfer at a set rate",
            "Its size over its rate",
            (f"A Z {mbps:g} 1",),
            _scenario(3, f"{paced}, start: 0.2s"),
            COMPLETION,
            2,
        ),
        Known(
            "the buffer that one TCP flow needs",
            "A round trip's worth keeps the link full (Villamizar and Song, 1994)",
            line,
            _scenario(6, f"src: A, slot: 0, {greedy}", more="emulation: {queue: 40ms}"),
            _rate(2),
            mbps,
        ),
        Known(
            "TCP beside TCP",
            "Like connections get like shares (Chiu and Jain, 1989)",
            _star(mbps, "AB"),
            _scenario(6, f"src: A, {greedy}", f"src: B, {greedy}", more="emulation: {queue: 5ms}"),
            _rate(2),
            mbps / 2,
            0.25,
        ),
    ]
