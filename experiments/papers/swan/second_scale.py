"""A run at a second scale, which shows whether a result depends on the scale."""

from experiments.papers.harness.lab import Lab
from experiments.scenario import Scenario

NAME = "second-scale"
REASON = "It checks our scale. The real clock cannot go higher, so there the scale is halved."


def at_second_scale(lab: Lab, scenario: Scenario, higher: float) -> Scenario:
    """Return the scenario at scale `higher` on the virtual clock, or half its own on the real."""
    from experiments.emulation.scale import scale_for  # Linux only

    scenario = scenario.model_copy(update={"name": NAME})
    if lab.virtual:
        return lab.at_virtual_scale(scenario, higher)
    return scenario.with_emulation(scale=scale_for(scenario) / 2)
