"""The judges of the long runs must be able to fail."""

import subprocess
from dataclasses import replace

from controller.configuration import Configuration
from controller.fabric import Fabric
from controller.openflow.layout import Table
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import rule
from controller.planning import planner
from controller.planning.actions import installed_json
from controller.settings import Control
from experiments.benchmarks.endurance import footprint, random_failures, rule_errors
from topos.load import load_topology
from topos.model import Flow

GSCALE = load_topology("gscale")


def test_a_failure_every_ten_seconds_and_each_is_mended():
    events, broken, most = random_failures(GSCALE, 1800), set(), 0
    for event in events:
        what = getattr(event, "site", None) or event.link
        assert (what in broken) == (event.kind in ("link_up", "switch_up", "heal"))
        broken ^= {what}
        most = max(most, len(broken))
    assert (len(events), broken, most) == (2 * 179, set(), 2)
    assert {"link_down", "switch_down", "blackhole", "lossy"} < {event.kind for event in events}


def test_a_missing_a_stale_and_a_failed_over_rule_are_each_found():
    fabric, control, demands = Fabric(GSCALE), Control(), {Flow("s1", "s9"): 1500}
    update = planner.plan(GSCALE, control, Configuration(), {}, demands, {})
    meant = update.steps[-1].configuration
    labels = [{"path": path, "label": label} for path, label in meant.labels.items()]
    allocation = installed_json(demands, meant, update.after) | {"labels": labels}

    def tables(configuration):
        return {fabric.name(s): t for s, t in compile_tables(fabric, configuration).items()}

    def judged(held):
        return rule_errors(fabric, control, allocation, held)

    right = tables(meant.with_failover(control))
    assert judged(right) == (0, 0)
    last = right["s9"]
    stale = last._replace(rules=last.rules | {rule(Table.LABEL, 1, vlan_vid=0x1FFE)})
    assert judged(right | {"s9": stale}) == (1, 0)
    bare = last._replace(rules=frozenset(r for r in last.rules if r.table != Table.LABEL))
    assert judged(right | {"s9": bare})[1] == control.slots
    used = meant.slots[Flow("s1", "s9")][0][:2]
    failed = frozenset(wire for wire in fabric.wires if set(wire.pair) == set(used))
    assert min(judged(tables(replace(meant.with_failover(control), failed=failed)))) > 0


def test_a_process_and_a_file_count_as_left_behind(tmp_path):
    before = footprint(tmp_path)
    (tmp_path / "left").touch()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"\n")
        process.stdin.flush()
        process.stdout.readline()
        assert footprint(tmp_path) - before >= {"cat ", str(tmp_path / "left")}
