import yaml
from jsonschema import Draft7Validator

from experiments.loader.file import parse_scenario, scenario_schema
from experiments.loader.writer import to_yaml
from experiments.scenario.events import KINDS

TEXT = """topology: 5dc-dual
duration: 20s
control: {brokers: true, step_timeout: 2s}
emulation: {slow_switches: {NY: 1s}}
traffic:
  - {src: LA, dst: NY, class: interactive, protocol: udp, demand: 40Mbps, slot: 1}
  - {src: HK, dst: NY, demand: unbounded, service: s, split: [{path: [HK, NY], weight: 1}]}
  - {src: NY, dst: BA, cycle: {period: 10s, levels: [100, 0], phase: 4s}, weight: 2, obeys: no}
  - {src: FL, dst: BA, transfer: 50MB, start: 2.5s}
events:
  - {at: 1, link_down: [LA, NY], plane: b}
  - {at: 2, link_up: [LA, NY]}
  - {at: 3, blackhole: {from: LA, to: NY}}
  - {at: 4, lossy: {link: [LA, NY], loss: 2%}}
  - {at: 5, heal: [LA, NY]}
  - {at: 6, switch_down: HK}
  - {at: 7, switch_up: HK, plane: a}
  - {at: 8, demand: {src: NY, dst: BA, demand: unbounded}}
  - {at: 9, split: {src: HK, dst: NY, tunnels: [{path: [HK, LA, NY], weight: 1}]}}
  - {at: 10, split: {src: HK, dst: NY, tunnels: auto}}
  - {at: 11, control: {step_pause: 1s}}
  - {at: 12, kill: agent}
  - {at: 13, kill: {broker: s}}
  - {at: 14, capacity: {from: NY, to: BA, capacity: 400Mbps}}
  - {at: 15, drain: [FL, BA]}
  - {at: 16, undrain: [FL, BA]}
"""


def test_every_kind_of_event_and_entry_reads_back_and_fits_the_schema(tmp_path):
    scenario = parse_scenario(TEXT, "s")
    assert {event.kind for event in scenario.events} == KINDS.keys() - {"group_down", "group_up"}
    text = to_yaml(scenario, tmp_path)
    assert parse_scenario(text, "s") == scenario
    Draft7Validator(scenario_schema()).validate(yaml.safe_load(text))
    assert len({event.describe(scenario) for event in scenario.events}) == len(scenario.events)
