"""A run as one row of figures."""

import math
from pathlib import Path

from controller.ipc.protocol import to_json_rate
from experiments.analysis.impact import longest_time
from experiments.analysis.metrics import scheme_failure
from experiments.batch.job import Row, attempts
from experiments.play import RunRequest
from experiments.report.tables import unrecovered
from experiments.results import Results
from experiments.scenario import Scenario
from topos.model import TrafficClass

MEASURES = {
    "throughput_mbps": "Throughput (Mbit/s)",
    "demand_met_percent": "Demand met (%)",
    "loss_percent": "Loss (%)",
    **{f"{cls}_throughput_mbps": f"{cls.title()} throughput (Mbit/s)" for cls in TrafficClass},
    **{f"{cls}_demand_met_percent": f"{cls.title()} demand met (%)" for cls in TrafficClass},
    **{f"{cls}_loss_percent": f"{cls.title()} loss (%)" for cls in TrafficClass},
    "outage_ms": "Longest outage (ms)",
    "convergence_s": "Longest convergence (s)",
    "update_steps": "Update steps",
    "wanted_mbps": "Wanted (Mbit/s)",
}


def measured(job: RunRequest, folder: Path) -> Row:
    """Play one of a sweep's runs into `folder`, twice if need be, and return its row."""
    job = job.unpacked(folder)

    def play(scenario: Scenario, out: Path) -> Results:
        return job.model_copy(update={"scenario": scenario}).play(out, illustrate=False)

    *degraded, last = attempts(job.scenario, folder / "run", play)
    return measure(last) | {"degraded_at_scale": degraded[0].summary["scale"] if degraded else None}


def measure(results: Results) -> Row:
    """Return a run's row: its status, and those of MEASURES that apply to it."""
    summary, traffic = results.summary, results.scenario.traffic
    fidelity = summary["fidelity"]
    problems = [check["detail"] for check in fidelity["checks"] if not check["passed"]]
    if (judged := summary.get("expectations")) and judged["verdict"] == "missed":
        missed = (check for check in judged["checks"] if not check["passed"])
        problems += (f"{c['name']} was {c['measured']}, expected {c['expected']}" for c in missed)
    problems += results.application_warnings
    checks = judged["checks"] if judged and judged["verdict"] != "degraded" else []
    row = {
        "status": "failed" if scheme_failure(fidelity) else fidelity["verdict"],
        "clock": summary.get("clock"),
        "scale": summary["scale"],
        "expectations": judged["verdict"] if judged else None,
        "problem": "; ".join(problems) or None,
        "met": [check["name"] for check in checks if check["passed"]],
    }
    row["wanted_mbps"] = to_json_rate(float(f"{results.mean_wanted_mbps():.6g}"))
    series, mbps = results.series.between(0, math.inf), results.throughput_mbps()
    groups = {f"{cls}_": entries for cls, entries in results.classes.items()}
    for prefix, entries in {"": list(range(len(traffic))), **groups}.items():
        unknown = {name for n in entries for name in summary["flows"][n].get("unmodelled", ())}
        if "throughput" not in unknown:
            row[f"{prefix}throughput_mbps"] = float(f"{mbps[entries].sum():.6g}")
            row[f"{prefix}demand_met_percent"] = results.demand_met_percent(entries)
        if (sent := series.sent[:, entries].sum()) and "loss" not in unknown:
            loss = 100 * series.lost[:, entries].sum() / sent
            row[f"{prefix}loss_percent"] = round(float(loss), 4)
    if events := summary["events"]:
        steps = {event["at_s"]: event["update_steps"] for event in events}
        row["outage_ms"] = longest_time([event["outage_ms"] for event in events])
        row["unrecovered"] = len({flow for event in events for flow in unrecovered(event)})
        row["convergence_s"] = longest_time([event["convergence_s"] for event in events])
        row["update_steps"] = sum(steps.values())
    return row
