"""The numbers with which each act of a scenario ends."""

import math

import numpy as np

from experiments.analysis.interference import changes_to
from experiments.analysis.partition import name_some
from experiments.results import Results
from experiments.scenario.acts import UNITS, Act, Comparison, Scene
from experiments.scenario.expectations import Selector
from experiments.summary import ActFigures, Compared
from testbed.packets import PACKET_MBIT


def figures_of(act: Act, results: Results) -> ActFigures:
    """Measure an act. A scene that the run did not finish has the value None."""

    def compared(comparison: Comparison) -> Compared:
        values = [_value(comparison, scene, results) for scene in act.measured]
        rounded = [
            None if math.isnan(value) else float(f"{value:.{2 if value < 10 else 4}g}")
            for value in values
        ]
        return {"label": comparison.label, "unit": UNITS[comparison.measure], "values": rounded}

    lesson = act.lesson
    if changes := changes_to(act, results.scenario, results.notes):
        told = name_some(changes, 2)
        lesson = (
            f"This act was changed by hand ({told}), so its figures may not show this: {lesson}"
        )
    return {
        "title": act.title,
        "scenes": [scene.label or "" for scene in act.measured],
        "result": compared(act.result),
        "price": compared(act.price) if act.price else None,
        "lesson": lesson,
    }


def _value(comparison: Comparison, scene: Scene, results: Results) -> float:
    if results.measured_s < scene.until_s - 1e-6:
        return math.nan
    span = scene.from_s, scene.until_s
    entries = (comparison.traffic or Selector()).entries(results.scenario.traffic)
    series = results.series.between(*span)
    lost, sent = (float(packets[:, entries].sum()) for packets in (series.lost, series.sent))
    match comparison.measure:
        case "throughput":
            return float(np.sum(results.throughput_mbps(*span)[entries]))
        case "loss":
            return 100 * lost / sent if sent else math.nan
        case "lost":
            return lost * PACKET_MBIT / results.summary["scale"]
        case "delay_p99":
            return results.joint_delay_ms(entries, 99, *span)
        case "update_steps":
            return len(results.records("step", *span))
        case "update_time":
            begun, ended = (results.records(kind, *span) for kind in ("update", "allocation"))
            return ended[-1]["time_s"] - begun[0]["time_s"] if begun and ended else math.nan
