import re

import pytest
import yaml
from jsonschema import Draft7Validator
from pydantic import BaseModel

from experiments.loader.file import BUILTIN_FOLDER, SETTINGS, parse_scenario, scenario_schema
from experiments.scenario.form import keys_of, schema_of
from tests.paths import ROOT
from topos.errors import InputError

VALIDATOR = Draft7Validator(scenario_schema())
LEAST = {"topology": "gscale", "duration": "1s", "traffic": "demands.csv"}


def examples():
    for file in sorted(BUILTIN_FOLDER.glob("*.yaml")):
        yield pytest.param(yaml.safe_load(file.read_text("utf-8")), id=file.name)
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        for block in re.findall(r"```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            data = yaml.safe_load(block)
            # An example may show only some sections, or be a file of another kind.
            if isinstance(data, dict) and data.keys() <= VALIDATOR.schema["properties"].keys():
                yield pytest.param(LEAST | data, id=page.name)
    for event in re.findall(r"(?:\| |, )`(\w+: [^`]+)`", _section("Events").split("\n\n")[1]):
        yield pytest.param(LEAST | {"events": [{"at": 0, **yaml.safe_load(event)}]}, id=event[:20])


def _section(title):
    return (ROOT / "docs/scenarios.md").read_text("utf-8").split(f"## {title}\n\n")[1]


def test_it_is_a_schema():
    Draft7Validator.check_schema(VALIDATOR.schema)


@pytest.mark.parametrize("scenario", list(examples()))
def test_examples_validate(scenario):
    VALIDATOR.validate(scenario)


@pytest.mark.parametrize(
    "mistake",
    [
        "duraton: 2s",
        "duration: soon",
        "control: {updates: slowly}",
        "control: {slots: 65}",
        "control: {step_timeout_ms: 5}",
        "traffic: [{src: A, dst: B}]",
        "traffic: [{series: day, lode: 80%}]",
        "events: [{at: 1s, link_down: [A]}]",
        "events: [{at: 1s}]",
        "events: [{at: 1s, control: {failover: never}}]",
        "events: [{at: 1s, control: {slots: 4}}]",
        "events: [{at: 1s, control: {scheme: mine.py}}]",
        "events: [{at: 1s, kill: host}]",
        "events: [{at: 1s, lossy: [A, B]}]",
        "events: [{at: 1s, split: {src: A, dst: B, tunnels: free}}]",
        "traffic: [{src: A, dst: B, demand: 1, start: 1s}]",
        "traffic: [{src: A, dst: B, demand: 1, cycle: {period: 1, levels: [1, 2]}}]",
        "emulation: {slow_switches: {A: 5%}}",
        "expect: [{update_steps: {max: 1}, src: A}]",
        "expect: [{loss: {}}]",
        "commands: [{site: A, run: []}]",
        "acts: [{title: A, lesson: B, scenes: [], result: {label: C, measure: speed}}]",
    ],
)
def test_mistakes_do_not(mistake):
    assert not VALIDATOR.is_valid(LEAST | yaml.safe_load(mistake))


@pytest.mark.parametrize(
    "text",
    [
        "{control: null, events: null, description: null, traffic: null}",
        "control: {paths: null, step_timeout_s: 2, reallocate: 'No', scratch: 5%}",
        "events: [{at: 1h30m, control: {failover: null, step_pause: 1s}}]",
        "topology: {file: links.csv, columns: [src, dst], default_capacity: 1G}",
        "traffic: {gravity: {total: 1G, classes: {elastic: 30%, background: 70%}}}",
    ],
)
def test_rarer_spellings_validate(text):
    VALIDATOR.validate(LEAST | yaml.safe_load(text))


def test_a_new_setting_appears_by_itself():
    class New(BaseModel):
        patience_s: float = 3

    validator = Draft7Validator(schema_of(New))
    assert validator.is_valid({"patience": "2min"})
    assert not validator.is_valid({"patience": "long"})


def test_every_setting_of_the_reference_is_a_key_of_the_loader_and_the_schema():
    page = (ROOT / "docs/reference/settings.md").read_text("utf-8")
    documented = set(re.findall(r"^\| `(\w+)`", page, re.M))
    assert {"unit", "selection_timeout", "udp_queue"} <= documented
    sections = scenario_schema()["$defs"]
    assert documented <= {key for model in SETTINGS.values() for key in keys_of(model)}
    assert documented <= {key for s in SETTINGS for key in sections[s.title()]["properties"]}


def test_a_setting_can_be_given_by_its_key_or_its_field_but_not_both():
    text = "topology: 5dc\nduration: 1\ntraffic: {src: NY, dst: BA, demand: 1}\ncontrol: {%s}"
    short = parse_scenario(text % "unit: 1Gbps, selection_timeout: 3s", "s")
    assert parse_scenario(text % "unit_mbps: 1000, selection_timeout_s: 3", "s") == short
    with pytest.raises(InputError, match="one setting"):
        parse_scenario(text % "unit: 1, unit_mbps: 2", "s")
