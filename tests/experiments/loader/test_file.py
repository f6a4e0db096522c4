import math
from typing import Literal

import pytest
from pydantic import BaseModel, Field

from controller.ipc.protocol import Share
from experiments.emulation.checks import check_runnable
from experiments.loader import file as scenario_file
from experiments.loader.file import builtin_scenarios, load_scenario, parse_scenario
from experiments.scenario import Scenario, form
from experiments.scenario.events import DemandEvent, SplitEvent
from experiments.scenario.link_events import LinkEvent, SwitchEvent
from experiments.scenario.tree import parse_yaml
from topos.errors import InputError
from topos.model import Flow, TrafficClass
from topos.text import InputWarning

HEAD = "topology: 5dc\nduration: 20s\n"
ONE = HEAD + "traffic:\n  - {src: LA, dst: NY, demand: 600Mbps}\n"
DIRECT = "{path: [LA, NY], weight: 70}"
DETOUR = "{path: [LA, FL, NY], weight: 30}"
SHARES = (Share(path=("LA", "NY"), share=0.7), Share(path=("LA", "FL", "NY"), share=0.3))


def parse(text, base=None):
    return parse_scenario(text, "s.yaml", base)


def refusal(text):
    with pytest.raises(InputError) as error:
        parse(text)
    assert "\n" not in str(error.value)
    return str(error.value)


def test_a_whole_scenario_resolves_and_survives_json():
    scenario = parse(f"""{HEAD}
description: All of it
control: {{updates: one-shot, reallocate: no, scratch: 5%, unit: 1G, tunnels: 3, paths: null}}
emulation: {{scale: 0.01, slow_switches: {{NY: 500ms}}}}
traffic:
  - {{src: LA, dst: NY, class: interactive, protocol: udp, demand: 1.1 Gbps}}
  - {{src: LA, dst: NY, demand: 600, split: [{DIRECT}, {DETOUR}]}}
events:
  - {{at: 9s, link_up: [NY, LA]}}
  - {{at: 500ms, switch_down: HK}}
  - {{at: 0.5, link_down: [LA, NY]}}
  - {{at: 10s, demand: {{src: LA, dst: NY, demand: 0}}}}
  - {{at: 11s, split: {{src: LA, dst: NY, tunnels: auto}}}}
  - {{at: 12s, split: {{src: LA, dst: NY, class: interactive, tunnels: [{DIRECT}, {DETOUR}]}}}}
""")
    control = scenario.control
    assert (scenario.description, scenario.duration_s) == ("All of it", 20)
    assert (control.updates, control.reallocate, control.tunnels) == ("one-shot", False, 3)
    assert (control.scratch, control.unit_mbps, control.paths) == (0.05, 1000, None)
    assert (scenario.emulation.scale, scenario.emulation.slow_switches_s) == (0.01, {"NY": 0.5})
    assert [(e.cls, e.protocol, e.demand_mbps, e.split) for e in scenario.traffic] == [
        ("interactive", "udp", 1100, None),
        ("elastic", "tcp", 600, SHARES),
    ]
    assert scenario.events == (
        SwitchEvent(kind="switch_down", at_s=0.5, site="HK"),
        LinkEvent(kind="link_down", at_s=0.5, link=("LA", "NY")),
        LinkEvent(kind="link_up", at_s=9, link=("NY", "LA")),
        DemandEvent(at_s=10, entry=1, demand_mbps=0),
        SplitEvent(at_s=11, entry=1, split=None),
        SplitEvent(at_s=12, entry=0, split=SHARES),
    )
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


@pytest.mark.parametrize("site", ["NO", "010", "1e3", "null", "~", "2024-01-02", "São Paulo"])
def test_site_names_stay_text(tmp_path, site):
    (tmp_path / "net.csv").write_text(f"src,dst,capacity_mbps\n{site},B,10\n")
    text = f"""
topology: net.csv
duration: 5
emulation: {{slow_switches: {{{site}: 1s}}}}
traffic: [{{src: {site}, dst: B, demand: 1}}]
events: [{{at: 1, switch_down: {site}}}]
"""
    scenario = parse(text, tmp_path)
    assert scenario.traffic[0].src == scenario.events[0].site == site
    assert scenario.emulation.slow_switches_s == {site: 1}


@pytest.mark.parametrize(
    ("traffic", "protocol"),
    [("d.csv", "tcp"), ("{file: d.csv, protocol: udp}", "udp"), ("[{file: d.csv}]", "tcp")],
)
def test_files_are_found_beside_the_scenario(tmp_path, traffic, protocol):
    (tmp_path / "d.csv").write_text("src,dst,class,demand_mbps\nHK,BA,background,40\n")
    (tmp_path / "mine.yaml").write_text(f"{HEAD}traffic: {traffic}\n", encoding="utf-8-sig")
    scenario = load_scenario(str(tmp_path / "mine.yaml"))
    [entry] = scenario.traffic
    assert (scenario.name, entry.protocol, entry.demand_mbps) == ("mine", protocol, 40)
    assert entry.flow == Flow("HK", "BA", TrafficClass.BACKGROUND)


def test_an_error_in_a_demand_file_names_that_file(tmp_path):
    (tmp_path / "d.csv").write_text("src,dst,demand_mbps\nHK,BAA,40\n")
    with pytest.raises(InputError, match=r"d\.csv:2: unknown site 'BAA'"):
        parse(HEAD + "traffic: d.csv", tmp_path)


def test_gravity_beside_an_entry():
    model = "{total: 5Gbps, seed: 1, classes: {interactive: 1, background: 4}, pairs: 3}"
    _, *entries = parse(f"{ONE}  - {{gravity: {model}, protocol: udp}}").traffic
    assert [entry.protocol for entry in entries] == ["udp"] * 6
    assert sum(e.demand_mbps for e in entries if e.cls == "background") == pytest.approx(4000)


def test_entries_of_a_flow_share_its_split():
    text = f"""{ONE}
  - {{src: LA, dst: NY, demand: 1, split: [{DIRECT}, {DETOUR}]}}
  - {{src: LA, dst: NY, demand: 1, split: [{DETOUR}, {DIRECT}]}}
events: [{{at: 1, demand: {{src: LA, dst: NY, protocol: udp, demand: 5}}}}]
"""
    assert [entry.split for entry in parse(text).traffic] == [SHARES] * 4
    other = f"  - {{src: LA, dst: NY, demand: 1, split: [{DIRECT}]}}\nevents"
    assert "s.yaml:8: LA → NY elastic has another split at s.yaml:6" in refusal(
        text.replace("events", other)
    )


def test_a_demand_event_adds_its_entry_once():
    scenario = parse(f"""{ONE}events:
  - {{at: 2, demand: {{src: HK, dst: BA, demand: 9}}}}
  - {{at: 1, demand: {{src: HK, dst: BA, protocol: udp, demand: 5}}}}
""")
    assert [(e.protocol, e.demand_mbps) for e in scenario.traffic] == [("tcp", 600), ("udp", 0)]
    assert [(e.entry, e.demand_mbps) for e in scenario.events] == [(1, 5), (1, 9)]


def test_a_demand_event_that_may_have_forgotten_its_class_warns():
    text = ONE.replace("demand", "class: background, demand")
    with pytest.warns(InputWarning, match="s.yaml:5: this starts new traffic"):
        parse(text + "events: [{at: 1, demand: {src: LA, dst: NY, demand: 5}}]")


def test_a_demand_event_must_say_which_of_several_entries():
    text = f"""{ONE}  - {{src: LA, dst: NY, protocol: udp, demand: 1}}
events: [{{at: 1, demand: {{src: LA, dst: NY, demand: 5, WHICH}}}}]"""
    assert parse(text.replace("WHICH", "protocol: udp")).events[0].entry == 1
    assert parse(text.replace("WHICH", "entry: 1")).events[0].entry == 1
    assert "entries 0 (tcp), 1 (udp); say which" in refusal(text.replace("WHICH", ""))
    assert "entry 2 does not match" in refusal(text.replace("WHICH", "entry: 2"))


def test_anchors_and_merges():
    text = HEAD + "traffic:\n  - &a {src: LA, dst: NY, demand: 5}\n  - {dst: BA, <<: *a}"
    assert [(e.dst, e.demand_mbps) for e in parse(text).traffic] == [("NY", 5), ("BA", 5)]


def test_hosts_of_a_service_share_its_weight_and_events_pick_by_service():
    scenario = parse(f"""{ONE}
  - {{src: LA, dst: NY, service: "a/b ü", demand: unbounded, obeys: false}}
  - {{src: LA, dst: NY, service: "a/b ü", demand: 5, weight: 3}}
  - {{gravity: {{total: 1, pairs: 1}}, service: many}}
events:
  - {{at: 1, demand: {{src: LA, dst: NY, service: default, demand: unbounded}}}}
  - {{at: 2, demand: {{src: LA, dst: NY, service: "a/b ü", protocol: udp, demand: 1}}}}
""")
    assert [(e.service, e.weight, e.obeys) for e in scenario.traffic] == [
        ("default", 1, True),
        ("a/b ü", 3, False),
        ("a/b ü", 3, True),
        ("many", 1, True),
        ("a/b ü", 3, True),
    ]
    assert scenario.traffic[1].demand_mbps == math.inf
    assert [(e.entry, e.demand_mbps) for e in scenario.events] == [(0, math.inf), (4, 1)]
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
    twice = ONE.replace("demand", "weight: 2, demand") + entry("demand: 1, weight: 3")
    assert "has weight 2 for LA → NY elastic at s.yaml:4" in refusal(twice)


def test_a_cycle_starts_at_its_phase():
    text = HEAD + "traffic:\n" + entry("cycle: {period: 18s, levels: [300, 0], phase: 31s}")
    scenario = parse(text)
    assert scenario.traffic[0].demand_mbps == 0
    assert [(c.at_s, c.demand_mbps) for c in scenario.demand_changes()] == [(5, 300), (14, 0)]
    assert "the most is 5,000,000" in refusal(text.replace("20s", "100000h"))
    with pytest.raises(InputError, match="at most 20,000 can be emulated"):
        check_runnable(parse_scenario(text.replace("20s", "1000h"), "s"), None)


def test_what_is_down_is_tracked_by_plane():
    dual = ONE.replace("5dc", "5dc-dual") + "events:\n"
    first = "  - {at: 1, link_down: [LA, NY], plane: b}\n"
    text = f"""{dual}{first}
  - {{at: 2, link_down: [LA, NY]}}
  - {{at: 3, link_up: [LA, NY]}}
  - {{at: 4, switch_down: NY, plane: a}}
"""
    assert [event.plane for event in parse(text).events] == [1, 0, None, 0]
    assert "in plane b is already down" in refusal(dual + first + first)
    assert "in plane b is not down" in refusal(text + "  - {at: 5, switch_up: NY, plane: b}")
    assert "unknown plane 'c'" in refusal(dual + first.replace(": b", ": c"))


def test_kills_need_something_to_kill():
    def kills(*what, traffic=""):
        events = ", ".join(f"{{at: 1, kill: {each}}}" for each in what)
        return f"{ONE}{traffic}\ncontrol: {{brokers: true}}\nevents: [{events}]"

    events = parse(kills("agent", "broker", "agent", "{broker: default}")).events
    assert [(e.role, e.service) for e in events] == [("agent", None), ("broker", "default")] * 2
    assert "no controller is left" in refusal(kills(*["controller"] * 3))
    assert "say which" in refusal(kills("broker", traffic=entry("demand: 1, service: x")))
    assert "did you mean 'default'" in refusal(kills("{broker: defalt}"))
    chat = entry("demand: 1, class: interactive, service: chat")
    assert parse(kills("broker", traffic=chat)).events[0].service == "default"
    assert "only interactive" in refusal(kills("{broker: chat}", traffic=chat))
    later = "}, {at: 2, demand: {src: HK, dst: NY, service: late, demand: 1}}]"
    assert parse(kills("{broker: late}")[:-2] + later).events[0].service == "late"


def entry(keys):
    return f"  - {{src: LA, dst: NY, {keys}}}"


def pinned(*tunnels):
    return f"  - {{src: LA, dst: NY, demand: 1, split: [{', '.join(tunnels)}]}}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("event: []", "unknown key 'event'; did you mean 'events'?"),
        ("duration: 5s", "'duration' is given twice; it is also at s.yaml:2"),
        ("control: {schem: swan}", "did you mean 'scheme'?"),
        ("control: {scheme: swam}", "did you mean 'swan'?"),
        ("control: {paths: k-shortst}", "did you mean 'k-shortest'?"),
        ("control: {updates: oneshot}", "did you mean 'one-shot'?"),
        ("control: {scratch: 90%}", "scratch: must be less than or equal to 0.5"),
        ("control: {alpha: .inf}", "expected a number"),
        ("control: {tunnels: 2.5}", "tunnels must be a whole number"),
        ("control: {reallocate: maybe}", "must be true or false"),
        ("control: swan", "control must be made of `key: value` pairs"),
        ("emulation: {slow_switches: {NYC: 1s}}", "unknown site 'NYC'; did you mean 'NY'?"),
        ("emulation: {slow_switches: {NY: 2min}}", "less than or equal to 60 s"),
        ("  - {src: LA, dst: ny, demand: 1}", "did you mean 'NY'?"),
        ("  - {src: LA, dst: LA, demand: 1}", "src and dst are both 'LA'"),
        ("  - {src: LA, dst: NY}", "needs the key 'demand'"),
        ("  - {src: LA, dst: NY, demand: -1}", "is negative"),
        ("  - {src: LA, dst: NY, demand: 1Mpbs}", "unknown unit 'Mpbs'"),
        ("  - {src: LA, dst: NY, demand: 1, class: bulk}", "unknown class 'bulk'"),
        ("  - {src: LA, dst: NY, demand: 1, protocol: upd}", "did you mean 'udp'?"),
        ("  - {src: [LA], dst: NY, demand: 1}", "src must be one value"),
        ("  - {gravty: {total: 1}}", "did you mean 'gravity'?"),
        ("  - {gravity: {total: 1, pairs: 0}}", "at least 1 pair"),
        (entry("demand: 1, weight: 0"), "weight must be from 0.000001 to 1000000"),
        (entry("demand: 1, service: ''"), "service is empty"),
        (entry("demand: 1, service: " + "x" * 201), "at most 200 characters"),
        (entry("demand: 1, slot: -1"), "slots are numbered from 0"),
        (entry("demand: 1, slot: 64"), "or `control` needs more `slots`"),
        (entry("demand: 1, obeys: never"), "obeys must be true or false"),
        (entry("demand: unbounded, class: interactive"), "cannot be unbounded"),
        (entry("demand: 1, cycle: {period: 1, levels: [1, 2]}"), "not both"),
        (entry("cycle: {period: 1, levels: [1]}"), "at least two levels"),
        (entry("cycle: {period: 1, levels: [1, unbounded]}"), "a level cannot be unbounded"),
        (entry("cycle: {period: 0, levels: [1, 2]}"), "each level would last 0 ms"),
        ("control: {site: NYC}", "did you mean 'NY'?"),
        ("control: {brokers: true, compression: 100}", "no period may be under"),
        ("events: [{at: 1s, kill: controler}]", "did you mean 'controller'?"),
        ("events: [{at: 1s, kill: broker}]", "set `brokers: true`"),
        ("events: [{at: 1s, kill: agent, plane: a}]", "not with kill"),
        ("events: [{at: 1s, switch_down: NY, plane: a}]", "needs two switches a site"),
        ("  - nowhere.csv", "there is no file nowhere.csv"),
        (pinned("{path: [LA, BA, NY], weight: 1}"), "no link from 'LA' to 'BA'"),
        (pinned("{path: [LA, FL], weight: 1}"), "must start at 'LA' and end at 'NY'"),
        (pinned("{path: [LA, FL, LA, NY], weight: 1}"), "visits 'LA' twice"),
        (pinned("{path: [LA, NY], weight: 0}"), "sum above 0"),
        (pinned("{path: [LA, NY], weight: 70%}", DETOUR), "as percentages, or none"),
        (pinned(DIRECT, DIRECT), "in the split twice"),
        ("events: [{at: 21s, switch_down: NY}]", "not before the end, at 20 s"),
        ("events: [{at: 1s}]", "exactly one of link_down"),
        ("events: [{at: 1s, switch_down: NY, switch_up: NY}]", "exactly one of"),
        ("events: [{at: 1s, linkdown: [LA, NY]}]", "did you mean 'link_down'?"),
        ("events: [{at: 1s, link_down: LA-NY}]", "the two ends of a link"),
        ("events: [{at: 1s, link_down: [HK, BA]}]", "'HK' links to 'LA', 'NY'"),
        ("events: [{at: 2, link_down: [LA, NY]}, {at: 1, link_up: [LA, NY]}]", "is not down"),
        ("events: [{at: 1, link_down: [LA, NY]}, {at: 2, link_down: [NY, LA]}]", "already down"),
        ("events: [{at: 1s, switch_up: NY}]", "the switch at 'NY' is not down"),
        ("events: [{at: 1s, split: {src: NY, dst: LA, tunnels: auto}}]", "no traffic NY → LA"),
        ("events: [{at: 1s, split: {src: LA, dst: NY, tunnels: free}}]", "must be `auto` or"),
        ("events: [{at: 1s", "not valid YAML"),
        ("\tevents: []", "use spaces, not tabs"),
        ("description: \x07", "a control character"),
        ("description: !!python/name:os.getcwd ''", "is a YAML tag"),
        ("events: &loop [*loop]", "inside its own anchor"),
        ("events: " + "[" * 100, "nested over"),
    ],
)
def test_bad_input_is_refused_with_its_line(line, message):
    error = refusal(ONE + line)
    assert error.startswith("s.yaml:5: ")
    assert message in error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "s.yaml:1: the file is empty"),
        (HEAD, "s.yaml:1: a scenario needs the key 'traffic'"),
        (HEAD + "traffic: []", "s.yaml:3: there is no traffic"),
        (ONE.replace("600Mbps", "0"), "s.yaml:4: there is no traffic"),
        (ONE.replace("20s", "0s"), "s.yaml:2: duration must be more than 0"),
        (ONE.replace("5dc", "5-dc"), "s.yaml:1: unknown network '5-dc'; did you mean '5dc'?"),
    ],
)
def test_a_scenario_with_nothing_to_run_is_refused(text, message):
    assert refusal(text).startswith(message)


def test_an_alias_bomb_is_refused():
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 9)}]" for i in range(1, 12)]
    assert "aliases expand to over" in refusal("\n".join(["k0: &k0 x", *levels]))


class Inner(BaseModel):
    period_ms: float = Field(1, le=5000)
    limits_mbps: tuple[float, ...] = ()


class Outer(BaseModel):
    inner: Inner | None = None
    wait_s: float | None = None
    rules: int | Literal["unlimited"] = 1
    weights: dict[TrafficClass, float] = {}


def test_settings_follow_any_model():
    def read(text):
        return form.read(parse_yaml(text, "f", "outer"), Outer)

    text = "wait: 2min\nrules: unlimited\nweights: {elastic: 5%}\ninner:\n limits: [1G]\n period: "
    assert read(text + "2s") == Outer(
        inner=Inner(period_ms=2000, limits_mbps=(1000,)),
        wait_s=120,
        rules="unlimited",
        weights={TrafficClass.ELASTIC: 0.05},
    )
    with pytest.raises(InputError, match=r"f:6: period: .* 5000 ms"):
        read(text + "6s")


def test_builtin_scenarios_load_by_name(tmp_path, monkeypatch):
    (tmp_path / "smoke.yaml").write_text(ONE)
    (tmp_path / "demands.csv").touch()
    monkeypatch.setattr(scenario_file, "BUILTIN_FOLDER", tmp_path)
    assert builtin_scenarios() == ["smoke"]
    assert load_scenario("smoke").traffic[0].demand_mbps == 600
    with pytest.raises(InputError, match="unknown scenario 'smok'; did you mean 'smoke'"):
        load_scenario("smok")
