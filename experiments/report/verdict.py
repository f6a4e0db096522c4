"""What a reader needs first: whether to trust a run, its totals, and how to repeat it."""

import shlex
from statistics import fmean
from typing import Literal, NamedTuple

from controller.ipc.protocol import to_json_rate
from controller.te.rule_limit.after_failure import no_path_warning
from experiments.analysis.metrics import CAUSES, COMPLETE, failed_checks, scaled_tcp
from experiments.analysis.partition import describe_cut_off
from experiments.loader.consent import in_words
from experiments.report import tables
from experiments.results import Results


class Verdict(NamedTuple):
    """One finding at the top of a report. `tone` says whether it is good news."""

    tone: Literal["good", "bad", "plain"]
    headline: str
    detail: str


def verdicts(results: Results) -> list[Verdict]:
    """Return the findings on fidelity, expectations and mode, and on pairs with no path."""
    found = [_fidelity(results), _expectations(results), _mode(results)]
    if pairs := results.summary.get("cut_off"):
        found.append(Verdict("bad", "Partitioned to the end", f"{describe_cut_off(pairs)}."))
    if apart := [(pair["src"], pair["dst"]) for pair in results.summary.get("no_path", ())]:
        found.append(Verdict("bad", "No path", f"There is {no_path_warning(apart)}."))
    return found + [
        Verdict("bad", "Your application", f"{w[0].upper()}{w[1:]}.")
        for w in results.application_warnings
    ]


def _fidelity(results: Results) -> Verdict:
    fidelity = results.summary["fidelity"]
    failed = failed_checks(fidelity)
    if COMPLETE in failed:
        span = f"{results.measured_s:g} s of {results.scenario.duration_s:g} s"
        return Verdict("bad", "Degraded: cut short", f"It has {span}: {failed[COMPLETE]}.")
    if fidelity["verdict"] != "valid":
        advice = f" Try --scale {fidelity['try_scale']:g}." if "try_scale" in fidelity else ""
        whys = (why for name, why in failed.items() if name in CAUSES)
        causes = "".join(f" {why[:1].upper()}{why[1:]}." for why in whys)
        detail = f"Do not trust these numbers. Failed: {', '.join(failed)}.{causes}{advice}"
        return Verdict("bad", "Degraded", detail)
    if results.summary["mode"] == "simulated":
        return Verdict("good", "Valid", "The run reached its end.")
    virtual = results.scenario.emulation.is_virtual
    lead = "Packets, rates and delays add up" if virtual else "The machine kept up"
    return Verdict("good", "Valid", f"{lead}: {len(fidelity['checks'])} checks passed.")


def _expectations(results: Results) -> Verdict:
    if not (judged := results.summary.get("expectations")):
        if results.summary["scenario"].get("expect"):
            return Verdict("bad", "Expectations not judged", "The run did not get that far.")
        return Verdict("plain", "No expectations", "The scenario states none.")
    checks = judged["checks"]
    tally = f"{sum(bool(check['passed']) for check in checks)} of {len(checks)} within bounds."
    if judged["verdict"] == "degraded":
        return Verdict("bad", "Expectations not judged", f"A degraded run cannot pass. {tally}")
    tone: Literal["good", "bad"] = "good" if judged["verdict"] == "met" else "bad"
    return Verdict(tone, f"Expectations {judged['verdict']}", tally)


def _mode(results: Results) -> Verdict:
    charged = charges(results)
    if results.summary["mode"] == "simulated":
        how = "These are a model's rates. No packet was sent."
        return Verdict("plain", "Simulated", f"{how} {charged}")
    how = f"Packets crossed Open vSwitch at {results.summary['scale']:g} of the nominal rates."
    if caveat := tcp_caveat(results):
        how += f" {caveat}"
    if results.scenario.emulation.is_virtual:
        return Verdict("plain", "Emulated on the virtual clock", f"{how} {charged}")
    return Verdict("plain", "Emulated", f"{how} The clock was the real one. {charged}")


def charges(results: Results) -> str:
    """Say how much time the run was charged for computing an allocation, and for a rule."""
    control, real = results.scenario.control, results.summary.get("clock") == "real"
    if control.app:
        taken = "its real time" if real else "no time"
        rule_ms = 1000 * control.rule_time_s
        return f"The application took {taken}, and a switch {rule_ms:g} ms for each rule."
    if not isinstance(fixed_s := control.solve_time_s, float | int):
        times_s = results.solve_times_s
        solving = "its measured time"
        solving += f" ({1000 * fmean(times_s):,.0f} ms on average)" if times_s else ""
    elif fixed_s:
        solving = f"{'at least ' if real else ''}{1000 * fixed_s:,g} ms"
    else:
        solving = "its real time" if real else "no time"
    instant = results.summary["mode"] == "simulated" and not results.scenario.simulation.plans
    rule = "no time" if instant or not control.rule_time_s else f"{1000 * control.rule_time_s:g} ms"
    return f"An allocation was charged {solving}, and a switch {rule} for each changed rule."


def tcp_caveat(results: Results) -> str:
    """Say what the user's own scale means for TCP. One of swanbed's has a fidelity check."""
    meaning = scaled_tcp(results)
    return f"{meaning}." if meaning and not results.summary.get("lowered") else ""


def emulated_how(scale: float, virtual: bool) -> str:
    """Return "at scale 0.01", or "at scale 1 on the virtual clock"."""
    return f"at scale {scale:g}" + (" on the virtual clock" if virtual else "")


def totals(results: Results) -> dict[str, str]:
    """Return the run's headline figures as text, by label; none if it has no samples."""
    series = results.series.between(0, float("inf"))
    if not len(series.time_s):
        return {}
    received = series.mean("received_mbps")
    wanted = to_json_rate(results.mean_wanted_mbps())
    figures = {"wanted": "unbounded" if wanted is None else f"{tables.rate(wanted)} Mbit/s"}
    figures["received"] = f"{tables.rate(received.sum())} Mbit/s"
    for cls, entries in results.classes.items():
        figures[cls] = f"{tables.rate(received[entries].sum())} Mbit/s"
    figures["demand met"] = tables.share(results.demand_met_percent())
    figures["packet loss"] = f"{series.lost.sum() / (series.sent.sum() or 1):.2%}"
    unknown = {name for flow in results.summary["flows"] for name in flow.get("unmodelled", ())}
    if "throughput" in unknown:
        figures |= dict.fromkeys(("received", *results.classes, "demand met"), tables.UNMODELLED)
    if "loss" in unknown:
        figures["packet loss"] = tables.UNMODELLED
    return figures | {"longest outage": tables.longest_outage(results)}


def repeat_command(results: Results) -> str:
    """Return the shell command that plays the run again, in the same mode and scale."""
    summary = results.summary
    how = ["--simulate"]
    if summary["mode"] == "emulated":
        how = ["--clock", summary["clock"], "--scale", str(summary["scale"])]
    if in_words(results.scenario.code):
        how.append("--allow-code")
    return shlex.join(["swanbed", "run", str(results.folder.resolve()), *how])
