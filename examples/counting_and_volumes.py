"""Counts and volumes as rare events: knapsack solutions, part of a simplex, and a deep leaf."""

import numpy as np
from scipy import stats

import stocsim as ss


def count_knapsacks(weights, capacity, **options):
    """The subsets that fit, as a share of all 2**items. A move packs or unpacks one item."""
    weights = np.asarray(weights)

    def toggle(packed, u):
        packed[np.arange(len(u)), (u * len(weights)).astype(int)] -= 1
        return np.abs(packed)

    def room(packed):
        return capacity - (packed * weights).sum(axis=1)

    items = [stats.bernoulli(0.5)] * len(weights)
    return ss.rare.probability(room, items, 0, move=toggle, **options)


def count_knapsacks_exactly(weights, capacity):
    """By dynamic programming: ways[w] is the number of subsets of weight w."""
    ways = [1] + [0] * capacity
    for weight in weights:
        ways = [count + (ways[w - weight] if w >= weight else 0) for w, count in enumerate(ways)]
    return sum(ways)


def simplex_share(costs, budget, **options):
    """The share of the volume of {x >= 0, sum(x) <= 1} in which costs . x <= budget."""
    simplex = ss.distributions.UniformSimplex(len(costs), solid=True)
    return ss.rare.probability(lambda x: budget - (x * costs).sum(axis=1), simplex, 0, **options)


# A walk from the root takes one of three branches at random. A node's label follows from its
# path, and decides whether the node is a leaf.
LABELS = 101


def child(label, branch):
    return (label * 7 + branch * 31 + 3) % LABELS


def is_leaf(label):
    return label % 5 >= 3


def reach_depth(depth, **options):
    """The chance that the walk passes ``depth`` inner nodes. The score is how many it does."""

    def inner_nodes(branches):
        label, alive, count = 0, True, 0
        for branch in branches.T:
            label = child(label, branch)
            alive = alive & ~is_leaf(label)
            count = count + alive
        return count

    def regrow(branches, u):
        """Keep the path down to a random depth, and draw the rest again."""
        fresh = np.arange(depth) >= np.floor(u[:, :1] * depth)
        return np.where(fresh, np.floor(3 * u[:, 1:]), branches)

    law = [stats.randint(0, 3)] * depth
    return ss.rare.probability(inner_nodes, law, depth, move=regrow, noise_dim=depth + 1, **options)


def reach_depth_exactly(depth):
    labels = np.arange(LABELS)
    chances = 1.0 * (labels == 0)
    for _ in range(depth):
        arrived = sum(np.bincount(child(labels, b), chances, LABELS) for b in range(3)) / 3
        chances = arrived * ~is_leaf(labels)
    return chances.sum()


WEIGHTS = [17 * k % 53 + 5 for k in range(1, 41)]
COSTS = np.array([0.513, 0.944, 0.960, 0.116, 0.032, 0.944, 0.691, 0.489, 0.020, 0.710])

if __name__ == "__main__":
    for weights, capacity in [([1, 2, 3, 4], 3), (WEIGHTS, 200)]:
        share = count_knapsacks(weights, capacity, rtol=0.25, rng=1)
        low, high = np.array(share.interval()) * 2.0 ** len(weights)
        print(
            f"knapsacks from {len(weights)} items: {low:.3g} to {high:.3g}, "
            f"exactly {count_knapsacks_exactly(weights, capacity):,}"
        )
    print("share of the simplex:", simplex_share(COSTS, 0.271, rng=1))
    print("depth 16:", reach_depth(16, rtol=0.25, rng=1), f"exactly {reach_depth_exactly(16):.3g}")
