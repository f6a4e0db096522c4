from itertools import permutations

from topos.model import Flow, TrafficClass


def test_classes_and_their_flows_sort_with_the_highest_priority_first():
    wanted = ["interactive", "elastic", "background"]
    for order in permutations(TrafficClass):
        assert sorted(order) == wanted
        assert (min(order), max(order)) == ("interactive", "background")
        assert [flow.cls for flow in sorted(Flow("A", "B", cls) for cls in order)] == wanted
    assert TrafficClass.INTERACTIVE <= TrafficClass.ELASTIC <= TrafficClass.ELASTIC
    assert not TrafficClass.INTERACTIVE >= TrafficClass.BACKGROUND
