import pytest

from experiments.loader.file import parse_scenario
from topos.errors import InputError

START = "topology: 5dc\nduration: 10s\ntraffic: [{src: NY, dst: BA, demand: 1}]\nevents:\n"


def events(*lines):
    return parse_scenario(START + "".join(f"  - {{{line}}}\n" for line in lines), "s").events


def test_a_link_can_lose_packets_one_way_or_both():
    found = events(
        "at: 1, blackhole: {from: BA, to: NY}",
        "at: 2, lossy: {link: [NY, FL], loss: 2.5%}",
        "at: 3, heal: [NY, BA]",
    )
    assert [(e.kind, e.link, e.one_way, e.loss) for e in found] == [
        ("blackhole", ("BA", "NY"), True, 1),
        ("lossy", ("NY", "FL"), False, 0.025),
        ("heal", ("NY", "BA"), False, 0),
    ]


def test_a_flap_is_its_events_in_order_with_the_others():
    found = events(
        "at: 1, flap: {link: [NY, BA], down: 100ms, up: 400ms, times: 2}",
        "at: 1.2, switch_down: HK",
    )
    assert [(e.at_s, e.kind) for e in found] == [
        (1, "link_down"),
        (1.1, "link_up"),
        (1.2, "switch_down"),
        (1.5, "link_down"),
        (1.6, "link_up"),
    ]


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ("heal: [NY, BA]", "loses nothing"),
        ("blackhole: [HK, BA]", "link"),
        ("blackhole: {from: NY}", "either `link`, or `from` and `to`"),
        ("lossy: {link: [NY, BA], loss: 2}", "percentage"),
        ("lossy: {link: [NY, BA], loss: 120%}", "percentage"),
        ("flap: {link: [NY, BA], down: 1s, up: 1s, times: 9}", "lasts until 18 s"),
        ("flap: {link: [NY, BA], down: 0s, up: 1s, times: 2}", "at least 1 ms"),
    ],
)
def test_bad_events_are_refused_with_their_line(event, complaint):
    with pytest.raises(InputError, match=f"s.*5.*{complaint}"):
        events(f"at: 1, {event}")


def test_a_link_goes_down_whole_and_is_named_by_a_list():
    with pytest.raises(InputError, match=r"needs the two ends of a link, as in \[A, B\]"):
        events("at: 1, link_down: NY")
    with pytest.raises(InputError, match="unknown key 'from'; expected one of 'link'"):
        events("at: 1, link_down: {from: NY, to: BA}")
