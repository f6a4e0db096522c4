"""The quick ways to count, move and weigh slots, beside the plain ones."""

from collections import Counter
from itertools import groupby, pairwise
from random import Random

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.te.model import slot_counts, slot_numbers
from controller.te.splits.loads import peak_utilisation
from controller.te.splits.slots import reassign
from tests.controller.te.networks import BACKGROUND, problem, random_demands, random_network, seeds

runs = st.lists(st.tuples(st.sampled_from("abcd"), st.integers(1, 9)), max_size=8)
layouts = runs.map(lambda runs: tuple(("A", via, "B") for via, n in runs for _ in range(n)))


@given(layouts)
def test_slots_are_counted_and_numbered_in_order(slots):
    assert list(slot_counts(slots).items()) == list(Counter(slots).items())
    assert list(slot_numbers(slots).items()) == [
        (path, [slot for slot, held in enumerate(slots) if held == path]) for path in Counter(slots)
    ]


def plain_reassign(current, wanted):
    surplus, slots = Counter(current), list(current)
    surplus.subtract(wanted)

    def give(slot, path):
        if surplus[slots[slot]] > 0 > surplus[path]:
            surplus[slots[slot]] -= 1
            surplus[path] += 1
            slots[slot] = path

    while any(surplus.values()):
        for slot in range(1, len(slots)):
            give(slot, slots[slot - 1])
        for slot in reversed(range(len(slots) - 1)):
            give(slot, slots[slot + 1])
        runs = [list(run) for _, run in groupby(range(len(slots)), slots.__getitem__)]
        if spare := [run for run in runs if surplus[slots[run[0]]] > 0]:
            give(min(spare, key=len)[-1], min(surplus, key=surplus.__getitem__))
    return tuple(slots)


@given(layouts, seeds)
def test_the_same_slots_move(current, seed):
    rng, paths = Random(seed), [("A", via, "B") for via in "edcba"]
    drawn = rng.choices(rng.sample(paths, rng.randint(1, 5)), k=len(current))
    wanted = {path: drawn.count(path) for path in paths}
    assert reassign(current, wanted) == plain_reassign(current, wanted)


@given(seeds)
def test_the_peak_has_each_tunnel_at_its_fuller_end_as_far_as_its_links_go(seed):
    rng = Random(seed)
    whole = random_network(rng)
    rates = random_demands(rng, whole, rng.randrange(8))
    tunnels = problem(whole, rates, paths="k-shortest").tunnels
    before, after = (
        {f: tuple(rng.choices(tunnels[f.pair][:3], k=3)) for f in rates if rng.random() < 0.9}
        for _ in range(2)
    )
    left = whole.without(rng.sample(sorted(whole.link), rng.randrange(3)))
    higher, total = Counter(), Counter()
    for flow, rate in rates.items():
        for path, held in (Counter(before.get(flow)) | Counter(after.get(flow))).items():
            for hop in pairwise(path):
                if hop not in left.link:
                    break
                share = rate * held / 3 / left.link[hop].capacity_mbps
                total[hop] += share
                higher[hop] += share * (flow.cls is not BACKGROUND)
    peaks = max(higher.values(), default=0), max(total.values(), default=0)
    assert peak_utilisation(left, before, after, rates) == approx(peaks)
