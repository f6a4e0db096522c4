import time
from unittest.mock import MagicMock

import pytest

from experiments.emulation.player import Player
from experiments.loader.file import parse_scenario
from experiments.recording.user_commands import Orders
from experiments.scenario.events import DemandEvent

TEXT = """topology: 5dc
duration: 3s
traffic: {src: LA, dst: NY, cycle: {period: 4s, levels: [10, 20]}}
"""


@pytest.mark.parametrize(("asked", "demands"), [([], [20]), ([7], [7])])
def test_a_users_demand_ends_the_entrys_cycle(asked, demands, monkeypatch):
    now_s, orders = [0.0], Orders()
    monkeypatch.setattr(time, "sleep", lambda span_s: now_s.append(now_s[-1] + span_s + 1e-6))
    for mbps in asked:
        orders.put(DemandEvent(at_s=0, entry=0, demand_mbps=mbps))

    def get(timeout):
        time.sleep(timeout)
        return orders.get_nowait()

    testbed = MagicMock()
    sampler = MagicMock(now_s=lambda: now_s[-1], allocation={"flows": [], "routes": []})
    Player(parse_scenario(TEXT, "s"), testbed, sampler, MagicMock(get=get)).play()
    assert [call.args[0][0] for call in testbed.change_traffic.call_args_list] == demands
