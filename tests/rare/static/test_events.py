"""What defines the event: the tail and the cut sets."""

import math

import numpy as np
import pytest
from scipy import special

import stocsim as ss
from static_problems import NORMAL
from stocsim.rare import probability
from support import assert_agrees


def identity(x):
    return x


@pytest.mark.parametrize("method", ["auto", "subset"])
def test_the_lower_tail_mirrors_the_upper(method):
    lower = probability(np.negative, NORMAL, -3.5, method, tail="lower", rtol=0.3, rng=1)
    upper = probability(identity, NORMAL, 3.5, method, rtol=0.3, rng=1)
    assert (lower.value, lower.n) == (upper.value, upper.n)
    assert_agrees(lower, special.ndtr(-3.5))


def test_levels_are_in_the_users_units():
    method = ss.rare.Subset(levels=[-2, -1])
    estimate = probability(identity, NORMAL, -3, method, tail="lower", rtol=0.3, rng=1)
    assert estimate.details["levels"].tolist() == [-1, -2]
    with pytest.raises(ValueError, match="above threshold=0"):
        probability(identity, NORMAL, 0, method, tail="lower")


ONE = special.ndtr(-1)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    ("cut_sets", "exact"),
    [
        ("series", 1 - (1 - ONE) ** 3),
        ("parallel", ONE**3),
        ([[0], {1, 2}], 1 - (1 - ONE) * (1 - ONE**2)),
        (np.array([[0, 1], [0, 2]]), ONE * (1 - (1 - ONE) ** 2)),
    ],
)
def test_cut_sets(cut_sets, exact, tail):
    threshold, options = 1 if tail == "upper" else -1, {"tail": tail, "cut_sets": cut_sets}
    estimate = probability(identity, [NORMAL] * 3, threshold, "crude", n=40_000, rng=1, **options)
    assert_agrees(estimate, exact)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("cut_sets", bad) for bad in ("serial", [], [[]], [0, 1], [[-1]], [[0.5]], [[3]], 2)],
        *[("cut_sets", bad) for bad in ([[True, False]], ["01"], {0: [1]}, [[math.nan]])],
        *[("tail", bad) for bad in ("left", None)],
        *[("on_error", bad) for bad in ("ignore", True)],
    ],
)
def test_bad_input(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        probability(identity, [NORMAL] * 3, 3, **{"cut_sets": "series", name: value})
