"""Where to draw each site: by geography where it is known, and spread so that labels have room."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topos.model import Topology

Points = NDArray[np.float64]
Edges = NDArray[Any]

ASPECT = 1.6
"""The width over the height of the frame that the positions suit best."""
_GREATEST_STRETCH = 6.0  # of one axis against the other, to fill the frame
_ROUNDS = 120
_MOST_FOR_ALL_PAIRS = 400  # sites; forces between all pairs are too slow for more


def positions(topology: Topology) -> dict[str, tuple[float, float]]:
    """Each site in the unit square, with x to the east and y to the north. Always the same."""
    if not topology.nodes:
        return {}
    index = {site: number for number, site in enumerate(topology.sites)}
    ends = {tuple(sorted((index[link.src], index[link.dst]))) for link in topology.links}
    edges = np.array(sorted(ends), dtype=np.intp).reshape(-1, 2)
    degrees = np.array([(node.longitude, node.latitude) for node in topology.nodes], dtype=float)
    known = np.isfinite(degrees).all(axis=1)
    if len(np.unique(degrees[known], axis=0)) < 2:
        points = _by_links(len(index), edges)
    else:
        points = _by_neighbours(_on_map(degrees, known, edges), known, edges)
    points = _spread(_evened(_fitted(points)), edges)
    return {
        site: (round(x, 5), round(y, 5))
        for site, (x, y) in zip(index, points.tolist(), strict=True)
    }


def _on_map(degrees: Points, known: NDArray[np.bool_], edges: Edges) -> Points:
    """Project degrees onto a flat map, whose edge is at the longitude that fewest links cross."""
    east = degrees[:, 0] % 360
    meridians = np.unique(east[known])
    gaps = np.diff(meridians, append=meridians[0] + 360)
    ends = np.sort(east[edges[known[edges].all(axis=1)]], axis=1)
    first, last = np.searchsorted(meridians, ends).T
    # A link goes the short way round: over the gaps from `first` to `last`, or over the others.
    inside = np.where(ends[:, 1] - ends[:, 0] <= 180, 1, -1)
    steps = np.zeros(len(meridians))
    np.add.at(steps, first, inside)
    np.add.at(steps, last, -inside)
    cut = np.lexsort((-gaps, steps.cumsum()))[0]
    x = (east - meridians[(cut + 1) % len(meridians)]) % 360
    narrowing = max(0.3, math.cos(math.radians(degrees[known, 1].mean())))
    return np.column_stack((x * narrowing, degrees[:, 1]))


def _by_neighbours(points: Points, known: NDArray[np.bool_], edges: Edges) -> Points:
    """A site with no position goes amid its neighbours, or below the map if it has none."""
    low, high = points[known].min(axis=0), points[known].max(axis=0)
    points, placed = np.where(known[:, None], points, 0.0), known.copy()
    here, there = np.concatenate((edges, edges[:, ::-1])).T
    for _ in range(_ROUNDS):
        from_placed = placed[there] & ~known[here]
        counts = np.bincount(here[from_placed], minlength=len(points))
        sums = np.zeros_like(points)
        np.add.at(sums, here[from_placed], points[there[from_placed]])
        points[counts > 0] = sums[counts > 0] / counts[counts > 0, None]
        placed |= counts > 0
    points[~placed, 0] = np.linspace(low[0], high[0], int((~placed).sum()) + 2)[1:-1]
    points[~placed, 1] = low[1] - 0.08 * (high - low).max()
    return points


def _by_links(count: int, edges: Edges) -> Points:
    """Distances on the page follow hop counts (pivot MDS, then stress majorisation)."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import shortest_path

    if count < 3:
        return np.column_stack((np.arange(count, dtype=float), np.zeros(count)))
    graph = coo_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(count, count)).tocsr()
    pivots = np.arange(0, count, 1 if count <= _MOST_FOR_ALL_PAIRS else count // 50)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    points: Points = axes[:, :2] * np.sqrt(sizes[:2] / 2) + _jitter(count) * 0.05
    if count <= _MOST_FOR_ALL_PAIRS:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        for _ in range(_ROUNDS):
            apart = points[:, None] - points
            wanted = points + apart * (hops / (np.linalg.norm(apart, axis=2) + 1e-9))[..., None]
            points = (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]
    return points


def _fitted(points: Points) -> Points:
    low, high = points.min(axis=0), points.max(axis=0)
    span = (high - low) / (ASPECT, 1)
    span = np.maximum(span, max(span.max() / _GREATEST_STRETCH, 1e-12)) * (ASPECT, 1)
    fitted: Points = 0.5 + (points - (low + high) / 2) / span
    return fitted


def _evened(points: Points) -> Points:
    """Shrink empty regions and widen crowded ones, keeping the sites' order along each axis."""
    share = min(0.6, len(points) / 60)
    for column in points.T:
        values, ranks = np.unique(column, return_inverse=True)
        column += share * (np.linspace(values[0], values[-1], len(values))[ranks] - column)
    return points


def _spread(points: Points, edges: Edges) -> Points:
    """Push sites apart until each has an ellipse to itself, and off links that are not theirs."""
    from scipy.spatial import KDTree

    count = len(points)
    room = min(0.14, 0.62 / math.sqrt(count))  # a label is wider than tall, as the frame is
    points = np.clip(points + _jitter(count) * room / 100, 0, 1)
    for turn in range(_ROUNDS):
        moves = np.zeros_like(points)
        if count <= 100 and turn < _ROUNDS * 2 // 3:
            moves += _off_links(points, edges, room / 3)
        # Only the nearest few push, so that a thousand sites in one city cost no more than others.
        distances, nearest = KDTree(points).query(points, k=list(range(1, min(count, 7) + 1)))
        push = np.maximum(room - distances, 0) / (distances + 1e-12)
        moves += ((points[:, None] - points[nearest]) * push[..., None]).sum(axis=1) / 2
        if np.abs(moves).max() < room / 1000:
            break
        # The jitter parts sites that the frame has pressed into one corner.
        points = np.clip(points + moves, 0, 1)
        points += (0.5 - points) * np.abs(_jitter(count)) * 1e-4
    return points


def _off_links(points: Points, edges: Edges, room: float) -> Points:
    start, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    offset = points[:, None] - start
    share = (offset * along).sum(axis=2) / ((along**2).sum(axis=1) + 1e-12)
    away = offset - share[..., None] * along
    distance = np.linalg.norm(away, axis=2) + 1e-12
    push = np.where((share > 0.02) & (share < 0.98), np.maximum(room - distance, 0) / distance, 0)
    moves: Points = (away * push[..., None]).sum(axis=1) / 4
    return moves


def _jitter(count: int) -> Points:
    return np.random.RandomState(0).uniform(-1, 1, (count, 2))
