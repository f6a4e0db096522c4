"""TED against SMORE on real packets: G-Scale under overload (§4.4), and after a failure (§4.5)."""

from random import Random

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration
from experiments.papers.ted import study
from experiments.papers.ted.cases import control_of, delivered_mbps
from experiments.report.colours import PALETTE
from experiments.scenario import Scenario
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.traffic import Entry

SCHEMES = {"ted": "TED", "smore": "SMORE"}
Z_OPT = (1 + study.HEAVIEST_Z) / 2  # the middle of the paper's range of overload
FITTING_Z = 0.5
FAILS_AT_S, SETTLED_S, DURATION_S = 1.0, 3.0, 4.0
SCALE = 0.05
LEAST_MBPS = 5  # a pair with less sends too few packets to be measured


def matrix_of(seed: int, z_opt: float = Z_OPT) -> study.Matrix:
    """Return a matrix of the authors' model, with this Zopt."""
    drawn = study.Matrix(study.network(study.GSCALE), seed)
    return study.Matrix(drawn.topology, seed, drawn.alpha_mbps * z_opt / drawn.z_opt, z_opt)


def scenario_of(scheme: str, seed: int, z_opt: float = Z_OPT) -> Scenario:
    """The pairs send UDP, and a link that the seed draws fails."""
    matrix = matrix_of(seed, z_opt)
    link = Random(seed).choice([pair for pair in matrix.topology.link if pair < pair[::-1]])
    return Scenario(
        name=scheme,
        topology=matrix.topology,
        duration_s=DURATION_S,
        control=control_of(matrix.topology, scheme, seed),
        traffic=tuple(
            Entry(**flow._asdict(), protocol="udp", demand_mbps=mbps)
            for flow, mbps in matrix.demands.items()
            if mbps >= LEAST_MBPS
        ),
        events=(LinkEvent(kind="link_down", at_s=FAILS_AT_S, link=link),),
    )


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate each scheme, and compute what the model of ted-fig8 expects of it."""
    runs = [scenario_of(each, lab.repeat) for each in SCHEMES]
    for scheme in SCHEMES:
        intact = {"name": f"{scheme}-fits", "events": (), "duration_s": FAILS_AT_S}
        runs.append(scenario_of(scheme, lab.repeat, FITTING_Z).model_copy(update=intact))
    *results, ted, smore = yield from lab.emulate_all(lab.at_virtual_scale(r, SCALE) for r in runs)
    cells = [(scheme, lab.repeat, [matrix_of(lab.repeat)]) for scheme in SCHEMES]
    modelled = yield from lab.map(delivered_mbps, cells)
    data = {
        scheme: {
            "model_mbps": model_mbps,
            "intact_mbps": float(run.throughput_mbps(0, FAILS_AT_S - 0.1).sum()),
            "failed_mbps": float(run.throughput_mbps(SETTLED_S).sum()),
        }
        for scheme, run, [model_mbps] in zip(SCHEMES, results, modelled, strict=True)
    }
    values = {
        key: data["ted"][column] / data["smore"][column]
        for key, column in (("overload", "intact_mbps"), ("failure", "failed_mbps"))
    }
    values["fits"] = float(ted.throughput_mbps().sum() / smore.throughput_mbps().sum())
    values["model"] = max(abs(row["intact_mbps"] / row["model_mbps"] - 1) for row in data.values())
    return Trial(values, [{"scheme": scheme, **row} for scheme, row in data.items()])


def plot(figure: Figure, data: Data) -> None:
    """Draw what each scheme delivers in the model, and on packets before and after the failure."""
    axes = figure.subplots()
    columns = {"model": "the model, intact", "intact": "intact", "failed": "one link down"}
    for turn, (scheme, label) in enumerate(SCHEMES.items()):
        gbps = [data.where(scheme=scheme).mean(f"{column}_mbps") / 1000 for column in columns]
        places = [place + 0.38 * (turn - 0.5) for place in range(len(columns))]
        axes.bar_label(axes.bar(places, gbps, 0.38, color=PALETTE[turn], label=label), fmt="%.2f")
    axes.set_xticks(range(len(columns)), columns.values())
    axes.set_ylabel("Delivered (Gbit/s)")
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


EXPERIMENT = Experiment(
    shows="throughput under overload and after a failure, on packets",
    mode="emulated",
    claim="Under overload TED carries more than SMORE.",
    network=study.network(study.GSCALE),
    inputs=(
        f"{study.SETUP} Each repeat draws one matrix of ted-fig8's model, scaled to Zopt = "
        f"{Z_OPT:g}, and one link that fails. All pairs send UDP at scale {SCALE:g}, except those "
        f"that want under {LEAST_MBPS} Mbit/s. TED's hosts keep to their allocation, and "
        "SMORE's send everything. Each scheme finds new paths after the failure, and is measured "
        "from two seconds later."
    ),
    findings=(
        effect(
            "overload",
            "traffic delivered by TED over SMORE",
            "over 1",
            "{:.3f}",
            least=1.01,
            control=("fits", f"a load that fits, with Zopt = {FITTING_Z:g}"),
        ),
        illustration(
            "failure",
            "the same after a link has failed",
            "not given",
            "{:.3f}",
            "The paper fails links only under loads that fit, which ted-fig11 judges.",
        ),
        illustration(
            "model",
            "the most that packets differ from ted-fig8's model, for either scheme",
            "not given",
            "{:.1%}",
            "It checks our model.",
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=5,
)
