"""Compiled coefficients take a quicker way, which must give the paths of the ordinary steps."""

import numpy as np
import pytest

import stocsim as ss
from stocsim.processes import Diffusion
from stocsim.processes._diffusions import _numerical_steps


def pull(x):
    return x - 40 * x * x * x  # stiff now and then, so that some steps are made in pieces


def spread(x):
    return 1 + 0.2 * x * x


PULL, SPREAD = ss.compiled(pull), ss.compiled(spread)
TURN = ss.compiled(lambda t, p: (t - p[1], p[0]))


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize(("paths", "steps"), [(1, 3000), (3, 700), (45, 300)])
def test_scalar_paths(scheme, paths, steps, monkeypatch):
    monkeypatch.setattr(_numerical_steps, "_LONG", 3000)  # from which a time loop is compiled
    quick, plain = (
        Diffusion(*model, 0.1, 0.01, scheme).simulate(steps, paths=paths, rng=1)
        for model in [(PULL, SPREAD), (pull, spread)]
    )
    np.testing.assert_array_equal(quick, plain)


@pytest.mark.parametrize("sigma", [0.5, [1, 2], [[1, 2, 3], [0, 1, -1]]])
def test_vector_paths_that_depend_on_time(sigma):
    quick, plain = (
        Diffusion(f, sigma, [1, 0], 0.01, time_dependent=True).simulate(300, paths=5, rng=2)
        for f in [TURN, lambda t, p: np.c_[t - p[:, 1], p[:, 0]]]
    )
    np.testing.assert_array_equal(quick, plain)


def test_a_bad_value_is_still_named():
    process = Diffusion(ss.compiled(lambda p: (1.0, np.sqrt(1 - p[0]))), 0, [0, 0], 0.01)
    with pytest.raises(ValueError, match=r"drift.*nan"):
        process.simulate(200, rng=1)


def test_workers_and_a_checkpoint_give_the_same_paths(tmp_path):
    process = Diffusion(PULL, 1, 0, 0.001)
    first, *others = (
        process.simulate(300, paths=600, rng=3, **options)
        for options in ({}, {"workers": 2}, {"checkpoint": tmp_path / "run"})
    )
    np.testing.assert_array_equal([first, first], others)
