from itertools import permutations
from random import Random

from hypothesis import given

from controller.te.protection import backups
from tests.controller.te.networks import problem, random_network, seeds
from topos.model import Flow, both_ways, hops


@given(seeds)
def test_an_old_tunnel_that_shares_no_link_is_kept_and_every_link_is_covered(seed):
    rng = Random(seed)
    topology = random_network(rng)  # it has a ring, so any one link can be avoided
    pair = rng.choice(list(permutations(topology.sites, 2)))
    paths = problem(topology, {Flow(*pair): 1}, paths="k-shortest").tunnels[pair]
    used, old = rng.choice(paths), rng.sample(paths, rng.randint(0, len(paths)))
    spare = backups(topology, {used: 1.0}, old)
    assert not frozenset.intersection(*(both_ways(hops(path)) for path in [used, *spare]))
    if apart := [path for path in old if both_ways(hops(used)).isdisjoint(hops(path))]:
        assert spare == [min(apart)]
