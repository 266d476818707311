"""How steppers turn regions and a guide into the score of a record."""

import numpy as np
import pytest

from stocsim._core.paths.stepper import Region
from stocsim._core.watch import Watch
from stocsim.generator import default_rng
from stocsim.processes import Recurrence
from stocsim.processes._base import dynamics_of


@pytest.mark.parametrize("guide", [None, lambda x: -100 * x])
def test_only_regions_reach_the_barriers(guide):
    dynamics, watch = dynamics_of(Recurrence(lambda x, w: x + 1, 0)), Watch()

    def bound(function):
        return function and dynamics.observed(function, "f", scalar=True).bind(4, watch)

    stepper = dynamics.stepper(4, default_rng(1), watch)
    stepper.observe(bound(guide), 0, 1)
    stepper.fence(Region(bound(lambda x: x - 3), False), Region(bound(lambda x: x < -2), True))
    records = np.c_[np.arange(-5.0, 5), np.zeros((10, 2))]
    for states, scores, _ in stepper.rated(records).T, stepper.move(records, 1).T:
        np.testing.assert_array_equal(scores >= 1, states >= 3)
        np.testing.assert_array_equal(scores <= 0, states < -2)
        assert (scores.min(), scores.max()) == (0, 1)
